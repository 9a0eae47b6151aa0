//! What a worker serves to the others: its slice of each round, and copies of its replica.

use std::sync::Arc;

use acctl_net::{blocking, describe};
use acctl_proto::training::peer_client::PeerClient;
use acctl_proto::training::peer_server::Peer;
use acctl_proto::training::{Chunk, Piece, Version};
use bytes::Bytes;
use futures::stream::BoxStream;
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Channel;
use tonic::{Request, Response, Status, Streaming};

use super::replica::{Held, Replica};
use crate::step::shards::split_by_size;
use crate::{TrainConfig, checkpoint};

const PIECE_BYTES: usize = 1 << 20;

/// Another member's call in a round.
pub(super) struct Caller {
    pub(super) rank: usize,
    pub(super) parts: Streaming<Chunk>,
    /// It holds one slice at most, whose bytes all callers share.
    pub(super) sums: mpsc::UnboundedSender<Result<Chunk, Status>>,
}

/// The newest round's task, and where its callers go.
pub(super) type Gate = Option<(u64, mpsc::Sender<Caller>)>;

pub(super) struct Service {
    pub(super) term: u64,
    pub(super) config: Arc<TrainConfig>,
    pub(super) gate: watch::Receiver<Gate>,
    pub(super) held: watch::Receiver<Held>,
}

fn over<E>(_: E) -> Status {
    Status::aborted("that round is over")
}

#[tonic::async_trait]
impl Peer for Service {
    type ReduceStream = UnboundedReceiverStream<Result<Chunk, Status>>;

    async fn reduce(
        &self,
        request: Request<Streaming<Chunk>>,
    ) -> Result<Response<Self::ReduceStream>, Status> {
        let mut parts = request.into_inner();
        let sender = parts.message().await?.and_then(|first| first.sender);
        let sender = sender.filter(|sender| sender.term == self.term).ok_or_else(|| over(()))?;
        // The caller may have had its order first.
        let has_begun = |gate: &Gate| gate.as_ref().is_some_and(|gate| gate.0 >= sender.task);
        let gate = self.gate.clone().wait_for(has_begun).await.map_err(over)?.clone();
        let (_, callers) = gate.filter(|gate| gate.0 == sender.task).ok_or_else(|| over(()))?;
        let (sums, stream) = mpsc::unbounded_channel();
        callers.send(Caller { rank: sender.rank as usize, parts, sums }).await.map_err(over)?;
        Ok(Response::new(stream.into()))
    }

    type CopyStream = BoxStream<'static, Result<Piece, Status>>;

    async fn copy(&self, request: Request<Version>) -> Result<Response<Self::CopyStream>, Status> {
        let wanted = request.into_inner();
        // The commit that makes this version may still be on its way here.
        let is_there =
            |held: &Held| held.as_ref().is_none_or(|held| held.version.step >= wanted.step);
        let held = self.held.clone().wait_for(is_there).await.map_err(over)?.clone();
        let replica = held.filter(|replica| replica.version == wanted);
        let replica = replica.ok_or_else(|| Status::aborted("it no longer holds that version"))?;
        let (config, rows) = (self.config.clone(), replica.rows.iter().copied().collect());
        let file = blocking(move || checkpoint::encode(&config, &replica.network, &replica.state));
        let file = Bytes::from(file.await.map_err(|cause| Status::internal(cause.to_string()))?);
        let pieces = split_by_size(0..file.len(), PIECE_BYTES).into_iter();
        let pieces = pieces.map(move |part| Piece { bytes: file.slice(part), rows: Vec::new() });
        let pieces = std::iter::once(Piece { bytes: Bytes::new(), rows }).chain(pieces);
        Ok(Response::new(Box::pin(tokio_stream::iter(pieces.map(Ok)))))
    }
}

/// Copies another worker's replica.
pub(super) async fn copy(
    source: Channel,
    version: Version,
    config: Arc<TrainConfig>,
) -> Result<Replica, String> {
    let (mut file, mut rows, failed) = (Vec::new(), Vec::new(), |status| describe(&status));
    let mut pieces = PeerClient::new(source).copy(version).await.map_err(failed)?.into_inner();
    while let Some(piece) = pieces.message().await.map_err(failed)? {
        file.extend_from_slice(&piece.bytes);
        rows.extend(piece.rows);
    }
    let decoded = blocking(move || checkpoint::decode(&file, &config)).await;
    let (network, state) = decoded.map_err(|cause| cause.to_string())?;
    Ok(Replica { network: network.into(), state, version, rows: rows.into() })
}

#[cfg(test)]
mod tests {
    use acctl_net::{AccessFile, Listener};
    use acctl_proto::training::Sender;
    use acctl_proto::training::peer_server::PeerServer;

    use super::*;

    #[tokio::test]
    async fn a_call_of_an_old_round_or_another_term_is_refused() {
        let scratch = tempfile::tempdir().unwrap();
        let access = AccessFile::read_or_create(&scratch.path().join("access"), None).unwrap();
        let (callers, mut calls) = mpsc::channel(4);
        let (gate, held) = (watch::channel(Some((7, callers))), watch::channel(None));
        let [config, ..] = crate::config::test_configs::tiny_configs().map(Arc::new);
        let service = PeerServer::new(Service { term: 2, config, gate: gate.1, held: held.1 });
        let listener = Listener::bind(&"127.0.0.1:0".parse().unwrap(), None).unwrap();
        let address = listener.address().clone();
        let _server = listener.spawn(&access, tonic::service::Routes::new(service)).unwrap();

        let mut client = PeerClient::new(access.connect(&address).await.unwrap());
        for (term, task, is_taken) in [(2, 6, false), (1, 7, false), (3, 7, false), (2, 7, true)] {
            let head = Chunk { sender: Some(Sender { term, task, rank: 1 }), ..Chunk::default() };
            let refusal = client.reduce(tokio_stream::iter([head])).await.err().map(|e| e.code());
            assert_eq!(refusal, (!is_taken).then_some(tonic::Code::Aborted));
            assert_eq!(calls.try_recv().is_ok(), is_taken);
        }
    }
}
