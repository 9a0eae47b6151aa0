//! Writes and reads the gRPC messages of a `Reduce` call without copying their values.
//!
//! On the wire they are ordinary messages. tonic's own codec would copy each one into a buffer when
//! it is sent, and again when it arrives.

use acctl_proto::training::{Chunk, Sender};
use bytes::{Buf, BufMut, Bytes, BytesMut};
use bytes_utils::SegmentedBuf;
use futures::{Stream, StreamExt, stream};
use http::header::{CONTENT_TYPE, TE};
use http::{HeaderMap, Request, Response};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint};
use tonic::body::Body;
use tonic::metadata::GRPC_CONTENT_TYPE;
use tonic::transport::Channel;
use tonic::{Code, Status};
use tower::ServiceExt;

pub(crate) const REDUCE_PATH: &str = "/acctl.training.v1.Peer/Reduce";
/// Each message follows a byte that says whether it is compressed, and four that give its length.
const PREFIX_BYTES: usize = 5;
const MAX_MESSAGE_BYTES: usize = 4 << 20;
/// The field number of `Chunk.values` in `training.proto`.
const VALUES_FIELD: u32 = 2;

/// Returns a message's gRPC prefix followed by `start`, its first bytes. The length in the prefix
/// also counts `rest_bytes`, which the caller sends in a later frame.
fn prefixed(start: &[u8], rest_bytes: usize) -> Bytes {
    let mut bytes = BytesMut::with_capacity(PREFIX_BYTES + start.len());
    bytes.put_u8(0);
    bytes.put_u32((start.len() + rest_bytes) as u32);
    bytes.put_slice(start);
    bytes.freeze()
}

/// Turns each item of `values` into the two frames of a chunk: its first bytes, and the item
/// itself.
fn value_frames(values: impl Stream<Item = Bytes>) -> impl Stream<Item = Frame<Bytes>> {
    values.flat_map(|values| {
        let mut field = Vec::new();
        encode_key(VALUES_FIELD, WireType::LengthDelimited, &mut field);
        encode_varint(values.len() as u64, &mut field);
        stream::iter([prefixed(&field, values.len()), values].map(Frame::data))
    })
}

fn body_of(frames: impl Stream<Item = Frame<Bytes>> + Send + 'static) -> Body {
    Body::new(StreamBody::new(frames.map(Ok::<_, Status>)))
}

/// Fails with the status in these headers or trailers, if they have one and it is not OK.
fn check_status(headers: &HeaderMap) -> Result<(), Status> {
    Status::from_header_map(headers).filter(|status| status.code() != Code::Ok).map_or(Ok(()), Err)
}

/// Calls `Reduce` with a chunk that names the `sender`, and then one for each item of `values`.
pub(super) async fn call_reduce(
    channel: Channel,
    sender: Sender,
    values: impl Stream<Item = Bytes> + Send + 'static,
) -> Result<ChunkReader, Status> {
    let header = Chunk { sender: Some(sender), ..Chunk::default() }.encode_to_vec();
    let frames = stream::iter([Frame::data(prefixed(&header, 0))]).chain(value_frames(values));
    let request = Request::post(REDUCE_PATH)
        .version(http::Version::HTTP_2)
        .header(CONTENT_TYPE, GRPC_CONTENT_TYPE)
        .header(TE, "trailers")
        .body(body_of(frames))
        .expect("the path and the headers are valid");

    let sent = channel.oneshot(request).await;
    let response = sent.map_err(|cause| Status::from_error(cause.into()))?;
    check_status(response.headers())?;
    Ok(ChunkReader::new(response.into_body()))
}

/// Returns the answer to a `Reduce` call, with a chunk for each item of `sums`.
pub(crate) fn reduce_response(sums: impl Stream<Item = Bytes> + Send + 'static) -> Response<Body> {
    let mut trailers = HeaderMap::new();
    Status::ok("").add_header(&mut trailers).expect("the status is valid");
    let frames = value_frames(sums).chain(stream::iter([Frame::trailers(trailers)]));
    let mut response = Response::new(body_of(frames));
    response.headers_mut().insert(CONTENT_TYPE, GRPC_CONTENT_TYPE);
    response
}

/// The incoming half of a `Reduce` call.
pub(crate) struct ChunkReader {
    body: Body,
    /// These frames have arrived, and have not been read yet.
    received: SegmentedBuf<Bytes>,
}

impl ChunkReader {
    pub(crate) fn new(body: Body) -> Self {
        Self { body, received: SegmentedBuf::new() }
    }

    /// Returns the next chunk, or `None` if the call ends before all of one has come. The values
    /// are copied only if they have come in several frames.
    pub(crate) async fn next(&mut self) -> Result<Option<Chunk>, Status> {
        if !self.receive(PREFIX_BYTES).await? {
            return Ok(None);
        }
        let is_compressed = self.received.get_u8() != 0;
        let length = self.received.get_u32() as usize;
        if is_compressed || length > MAX_MESSAGE_BYTES {
            return Err(Status::invalid_argument("a chunk is compressed, or larger than 4 MiB"));
        }
        if !self.receive(length).await? {
            return Ok(None);
        }
        let chunk = Chunk::decode((&mut self.received).take(length));
        chunk.map(Some).map_err(|cause| Status::invalid_argument(cause.to_string()))
    }

    /// Waits until this many bytes can be read, and returns false if the call ends first.
    async fn receive(&mut self, bytes: usize) -> Result<bool, Status> {
        while self.received.remaining() < bytes {
            let Some(frame) = self.body.frame().await.transpose()? else { return Ok(false) };
            match frame.into_data() {
                Ok(data) => self.received.push(data),
                Err(other) => other.trailers_ref().map_or(Ok(()), check_status)?,
            }
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn chunks_are_read_however_frames_cut_them_and_a_cut_off_or_huge_one_is_not() {
        let chunk = Chunk { sender: None, values: (0..200).collect() };
        let message = chunk.encode_to_vec();
        let bytes = [&[0, 0, 0, 0, message.len() as u8], &message[..]].concat().repeat(2);
        let reader_of = |bytes: &[u8], frame_bytes| {
            let frames = bytes.chunks(frame_bytes).map(|part| Frame::data(part.to_vec().into()));
            ChunkReader::new(body_of(stream::iter(frames.collect::<Vec<_>>())))
        };
        for frame_bytes in [1, 7, 1000] {
            let mut reader = reader_of(&bytes[..bytes.len() - 1], frame_bytes);
            assert_eq!(reader.next().await.unwrap(), Some(chunk.clone()));
            assert_eq!(reader.next().await.unwrap(), None);
        }
        assert!(reader_of(&[0, 1, 0, 0, 0], 5).next().await.is_err());
    }
}
