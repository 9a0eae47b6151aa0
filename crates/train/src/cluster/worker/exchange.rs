//! Sums the members' gradients so that each member ends with the whole sum: an all-reduce.
//!
//! Each member sums one slice of the gradient for all, chunk by chunk, and sends each sum on as
//! soon as it has it. So each of n members sends and receives 2(n − 1)/n gradients.

use std::future::pending;
use std::ops::Range;
use std::sync::Arc;

use acctl_net::{AccessFile, describe};
use acctl_proto::training::peer_client::PeerClient;
use acctl_proto::training::{Broken, Chunk, Sender, Wire};
use futures::future::{join, join_all};
use tokio::sync::mpsc;
use tonic::{Code, Status, Streaming};

use super::peer_service::ReduceCall;
use super::roster::PeerRoster;
use super::wire::{decode, encode, encode_part};
use crate::step::shards::split_by_size;

/// A message holds this many values, few enough to stay in the cache from decryption to sum.
const CHUNK_VALUES: usize = 1 << 16;

/// One round's exchange, as one member sees it.
pub(super) struct GradientExchange<'a, F> {
    pub(super) access: &'a AccessFile,
    pub(super) roster: &'a PeerRoster,
    pub(super) wire: Wire,
    pub(super) term: u64,
    pub(super) task: u64,
    pub(super) own_gradient: &'a Arc<Vec<f32>>,
    /// This is called with the member at the other end of a link that has failed, and the cause.
    pub(super) report_broken_link: F,
}

/// The reason why the exchange with one other member cannot go on.
enum PeerError {
    /// The other member refused a round that is over, for which no one is to blame.
    RoundOver,
    LinkBroken(String),
}

impl From<Status> for PeerError {
    fn from(status: Status) -> Self {
        if status.code() == Code::Aborted {
            Self::RoundOver
        } else {
            Self::LinkBroken(describe(&status))
        }
    }
}

impl<F: Fn(Broken)> GradientExchange<'_, F> {
    /// Leaves the sum of all members' gradients in `sum`. The others' `calls` bring their parts of
    /// this member's slice.
    ///
    /// After a failure it never returns, and keeps its other links open, so that only the links at
    /// fault are reported. The coordinator's next order ends it.
    pub(super) async fn run(&self, calls: mpsc::Receiver<ReduceCall>, sum: &mut [f32]) {
        let length = sum.len();
        let mut rest = sum;
        let mut own_slice: &mut [f32] = &mut [];
        let mut contributions = Vec::new();
        for rank in 0..self.roster.size() {
            let slice_length = self.roster.slice(rank, length).len();
            let slice = rest.split_off_mut(..slice_length).expect("they add up");
            if rank == self.roster.own_rank() {
                own_slice = slice;
            } else {
                contributions.push(async move {
                    if let Err(error) = self.contribute(rank, slice).await {
                        self.report_and_hang(rank, error).await;
                    }
                });
            }
        }
        join(self.sum_own_slice(calls, own_slice), join_all(contributions)).await;
    }

    /// Reports the link to the member `rank` if it is at fault, and then never returns.
    async fn report_and_hang(&self, rank: usize, error: PeerError) {
        if let PeerError::LinkBroken(cause) = error {
            (self.report_broken_link)(Broken { member: self.roster.member_id(rank), cause });
        }
        pending().await
    }

    /// Sends the member `rank` this member's part of its slice, and receives that slice's `sum`.
    async fn contribute(&self, rank: usize, sum: &mut [f32]) -> Result<(), PeerError> {
        let channel =
            self.roster.channel(self.access, rank).await.map_err(PeerError::LinkBroken)?;
        let sender =
            Sender { term: self.term, task: self.task, rank: self.roster.own_rank() as u32 };
        let slice = self.roster.slice(rank, self.own_gradient.len());
        let outgoing = chunk_stream(sender, self.wire, self.own_gradient.clone(), slice);

        let mut client = PeerClient::new(channel);
        let mut incoming = client.reduce(outgoing).await?.into_inner();
        for chunk in sum.chunks_mut(CHUNK_VALUES) {
            receive_chunk(&mut incoming, self.wire, chunk, |value, new| *value = new).await?;
        }
        // One more read reaches the end of the call, and its status.
        incoming.message().await?;
        Ok(())
    }

    /// Sums this member's slice in the order of ranks, and sends each chunk's sum to the others.
    async fn sum_own_slice(&self, mut calls: mpsc::Receiver<ReduceCall>, sum: &mut [f32]) {
        let mut calls_by_rank = self.wait_for_all_calls(&mut calls).await;
        let own_part = &self.own_gradient[self.roster.own_slice(self.own_gradient.len())];
        for (chunk, own_chunk) in sum.chunks_mut(CHUNK_VALUES).zip(own_part.chunks(CHUNK_VALUES)) {
            chunk.fill(0.0);
            for (rank, call) in calls_by_rank.iter_mut().enumerate() {
                let Some(call) = call else {
                    add_into(chunk, own_chunk);
                    continue;
                };
                let add = |sum: &mut f32, new| *sum += new;
                if let Err(error) = receive_chunk(&mut call.parts, self.wire, chunk, add).await {
                    self.report_and_hang(rank, error).await;
                }
            }

            let values = encode(self.wire, chunk);
            if self.wire != Wire::F32 {
                // This member must apply the same rounded sum as the others.
                decode(self.wire, &values, chunk, |value, new| *value = new).expect("just encoded");
            }
            for call in calls_by_rank.iter().flatten() {
                // A caller that has gone reports that itself, or is reported by the coordinator.
                let _ = call.sums.send(Ok(Chunk { sender: None, values: values.clone() }));
            }
        }
    }

    /// Waits for a call from each other member, and returns them by rank. This member's own rank
    /// has `None`. If a newer round has closed `calls`, it never returns.
    async fn wait_for_all_calls(
        &self,
        calls: &mut mpsc::Receiver<ReduceCall>,
    ) -> Vec<Option<ReduceCall>> {
        let size = self.roster.size();
        let mut by_rank: Vec<Option<ReduceCall>> = (0..size).map(|_| None).collect();
        while by_rank.iter().flatten().count() + 1 < size {
            let Some(call) = calls.recv().await else { return pending().await };
            let rank = call.rank;
            if rank < size && rank != self.roster.own_rank() {
                by_rank[rank] = Some(call);
            }
        }
        by_rank
    }
}

fn add_into(sums: &mut [f32], terms: &[f32]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += term;
    }
}

/// Returns the messages of a call: a header that names the `sender`, and then `values[slice]` in
/// chunks, each of which is encoded when its turn comes.
fn chunk_stream(
    sender: Sender,
    wire: Wire,
    values: Arc<Vec<f32>>,
    slice: Range<usize>,
) -> impl futures::Stream<Item = Chunk> + Send + 'static {
    let header = Chunk { sender: Some(sender), ..Chunk::default() };
    let chunks = split_by_size(slice, CHUNK_VALUES)
        .into_iter()
        .map(move |part| Chunk { sender: None, values: encode_part(wire, &values, part) });
    futures::stream::iter(std::iter::once(header).chain(chunks))
}

/// Reads the next chunk of `stream`, and calls `combine` with each of `values` and its counterpart.
async fn receive_chunk(
    stream: &mut Streaming<Chunk>,
    wire: Wire,
    values: &mut [f32],
    combine: impl Fn(&mut f32, f32),
) -> Result<(), PeerError> {
    let Some(chunk) = stream.message().await? else {
        return Err(PeerError::LinkBroken("it broke off".into()));
    };
    decode(wire, &chunk.values, values, combine).map_err(PeerError::LinkBroken)
}
