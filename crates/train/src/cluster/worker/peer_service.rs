//! Serves the other workers: it takes their calls in a round, and gives them copies of the replica.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use acctl_net::{blocking, describe};
use acctl_proto::training::peer_client::PeerClient;
use acctl_proto::training::{Piece, Version, peer_server};
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::body::Body;
use tonic::server::{Grpc, NamedService};
use tonic::transport::Channel;
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;

use super::exchange::ReduceCall;
use super::exchange::framing::{ChunkReader, REDUCE_PATH, reduce_response};
use super::replica::{HeldReplica, LoadedReplica, TrainingReplica};
use crate::step::shards::split_by_size;
use crate::{TrainConfig, TrainError, checkpoint};

const COPY_PATH: &str = "/acctl.training.v1.Peer/Copy";
/// A replica is sent as a checkpoint file, in pieces of this size.
const PIECE_BYTES: usize = 1 << 20;

/// The queue into which the calls of one round go.
#[derive(Clone)]
pub(super) struct RoundInbox {
    /// The number of the round.
    pub(super) task: u64,
    pub(super) calls: mpsc::Sender<ReduceCall>,
}

/// The handler of the `Peer` service in `training.proto`. It lasts for one membership.
///
/// It routes calls itself, because tonic's generated server would decode those of `Reduce`.
#[derive(Clone)]
pub(super) struct PeerService {
    pub(super) term: u64,
    pub(super) config: Arc<TrainConfig>,
    pub(super) newest_round: watch::Receiver<Option<RoundInbox>>,
    pub(super) replica: watch::Receiver<HeldReplica>,
}

fn round_is_over() -> Status {
    Status::aborted("that round is over")
}

impl PeerService {
    /// Returns the inbox of the round `task`, or refuses if a later round has begun. It waits for a
    /// round that has not begun here yet, because the caller may have had its order first.
    async fn inbox_of(&self, task: u64) -> Result<RoundInbox, Status> {
        let has_begun =
            |newest: &Option<RoundInbox>| newest.as_ref().is_some_and(|inbox| inbox.task >= task);
        let mut rounds = self.newest_round.clone();
        let newest = rounds.wait_for(has_begun).await.map_err(|_| round_is_over())?.clone();
        match newest {
            Some(inbox) if inbox.task == task => Ok(inbox),
            _ => Err(round_is_over()),
        }
    }

    /// Returns the replica if it is of the version `wanted`. It waits while the replica is behind,
    /// because the commit that makes that version may still be on its way here.
    async fn replica_at(&self, wanted: Version) -> Result<Arc<TrainingReplica>, Status> {
        let is_not_behind = |held: &HeldReplica| {
            held.as_ref().is_none_or(|replica| replica.version.step >= wanted.step)
        };
        let mut replicas = self.replica.clone();
        let held = replicas.wait_for(is_not_behind).await.map_err(|_| round_is_over())?.clone();
        match held {
            Some(replica) if replica.version == wanted => Ok(replica),
            _ => Err(Status::aborted("it no longer holds that version")),
        }
    }

    async fn reduce(&self, body: Body) -> Result<http::Response<Body>, Status> {
        let mut parts = ChunkReader::new(body);
        let Some(sender) = parts.next().await?.and_then(|header| header.sender) else {
            return Err(round_is_over());
        };
        if sender.term != self.term {
            return Err(round_is_over());
        }

        let inbox = self.inbox_of(sender.task).await?;
        let (sums, sum_stream) = mpsc::unbounded_channel();
        let call = ReduceCall { rank: sender.rank as usize, parts, sums };
        inbox.calls.send(call).await.map_err(|_| round_is_over())?;
        Ok(reduce_response(UnboundedReceiverStream::new(sum_stream)))
    }

    async fn copy(
        &self,
        version: Version,
    ) -> Result<Response<BoxStream<'static, Result<Piece, Status>>>, Status> {
        let replica = self.replica_at(version).await?;
        let rows = replica.rows.iter().copied().collect();
        let config = self.config.clone();
        let encode = move || -> Result<Vec<u8>, TrainError> {
            let model = &replica.model;
            checkpoint::encode(&config, &model.network, &model.state_on_host()?)
        };
        let encoded = blocking(encode).await;
        let file = Bytes::from(encoded.map_err(|cause| Status::internal(cause.to_string()))?);

        let rows_piece = Piece { bytes: Bytes::new(), rows };
        let file_pieces = split_by_size(0..file.len(), PIECE_BYTES)
            .into_iter()
            .map(move |part| Piece { bytes: file.slice(part), rows: Vec::new() });
        let pieces = std::iter::once(rows_piece).chain(file_pieces);
        Ok(Response::new(Box::pin(tokio_stream::iter(pieces.map(Ok)))))
    }

    async fn route(self, request: http::Request<Body>) -> http::Response<Body> {
        match request.uri().path() {
            REDUCE_PATH => self.reduce(request.into_body()).await.unwrap_or_else(Status::into_http),
            COPY_PATH => {
                let copy = |request: Request<Version>| self.copy(request.into_inner());
                let mut grpc = Grpc::new(ProstCodec::default());
                grpc.server_streaming(tower::service_fn(copy), request).await
            }
            _ => Status::unimplemented("a worker has no such call").into_http(),
        }
    }
}

impl NamedService for PeerService {
    const NAME: &str = peer_server::SERVICE_NAME;
}

impl tower::Service<http::Request<Body>> for PeerService {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let service = self.clone();
        Box::pin(async { Ok(service.route(request).await) })
    }
}

/// Copies the replica of this `version` from the peer service at the other end of `source`.
pub(super) async fn fetch_replica(
    source: Channel,
    version: Version,
    config: Arc<TrainConfig>,
) -> Result<LoadedReplica, String> {
    let failed = |status| describe(&status);
    let mut file = Vec::new();
    let mut rows = Vec::new();
    let mut pieces = PeerClient::new(source).copy(version).await.map_err(failed)?.into_inner();
    while let Some(piece) = pieces.message().await.map_err(failed)? {
        file.extend_from_slice(&piece.bytes);
        rows.extend(piece.rows);
    }

    let decoded = blocking(move || checkpoint::decode(&file, &config)).await;
    let (network, state) = decoded.map_err(|cause| cause.to_string())?;
    Ok(LoadedReplica { network, state, version, rows: rows.into() })
}

#[cfg(test)]
mod tests {
    use acctl_net::{AccessFile, Listener};
    use acctl_proto::training::{Chunk, Sender};
    use tonic::Code;
    use tonic::service::Routes;

    use super::*;
    use crate::config::test_configs::tiny_configs;

    #[tokio::test]
    async fn a_call_of_an_old_round_or_another_term_is_refused_and_values_pass_both_ways() {
        let scratch = tempfile::tempdir().unwrap();
        let access = AccessFile::read_or_create(&scratch.path().join("access"), None).unwrap();
        let (call_sender, mut calls) = mpsc::channel(4);
        let (_round_sender, newest_round) =
            watch::channel(Some(RoundInbox { task: 7, calls: call_sender }));
        let (_replica_sender, replica) = watch::channel(None);
        let [config, ..] = tiny_configs().map(Arc::new);
        let service = PeerService { term: 2, config, newest_round, replica };
        let listener = Listener::bind(&"127.0.0.1:0".parse().unwrap(), None).unwrap();
        let address = listener.address().clone();
        let _server = listener.spawn(&access, Routes::new(service)).unwrap();

        let mut client = PeerClient::new(access.connect(&address).await.unwrap());
        for (term, task, is_taken) in [(2, 6, false), (1, 7, false), (3, 7, false), (2, 7, true)] {
            let header = Chunk { sender: Some(Sender { term, task, rank: 1 }), ..Chunk::default() };
            let values = Bytes::from(vec![7; 300_000]);
            let chunk = Chunk { sender: None, values: values.clone() };
            let answer = client.reduce(tokio_stream::iter([header, chunk.clone()])).await;
            if !is_taken {
                assert_eq!(answer.unwrap_err().code(), Code::Aborted);
                assert!(calls.try_recv().is_err());
                continue;
            }

            let mut call = calls.try_recv().unwrap();
            assert_eq!(call.parts.next().await.unwrap().as_ref(), Some(&chunk));
            call.sums.send(values).unwrap();
            drop(call);
            let mut sums = answer.unwrap().into_inner();
            assert_eq!(sums.message().await.unwrap(), Some(chunk));
            assert_eq!(sums.message().await.unwrap(), None);
        }
    }
}
