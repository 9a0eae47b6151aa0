//! Sums the members' gradients so that each member ends with the whole sum: an all-reduce.
//!
//! The gradient travels in buckets, each as soon as it has been computed. Each member sums one
//! slice of every bucket for all, chunk by chunk, and sends each sum on as soon as it has it. So
//! each of n members sends and receives 2(n − 1)/n gradients.

pub(super) mod framing;
mod wire;

use std::future::pending;
use std::ops::Range;

use acctl_layers::sum_of_squares_on_one_thread;
use acctl_net::{AccessFile, describe};
use acctl_proto::training::{Broken, Sender, Wire};
use bytes::Bytes;
use futures::future::{join, join_all};
use futures::{Stream, StreamExt};
use tokio::sync::{mpsc, watch};
use tonic::{Code, Status};

use self::framing::{ChunkReader, call_reduce};
use self::wire::{decode, encode, encode_part};
use super::roster::PeerRoster;
use crate::step::gradient::GradientPart;
use crate::step::shards::split_by_size;

/// A message holds this many values, few enough to stay in the cache from decryption to sum.
const CHUNK_VALUES: usize = 1 << 16;

/// Another member's call in a round.
pub(super) struct ReduceCall {
    /// The caller's rank in the roster.
    pub(super) rank: usize,
    /// The caller's part of this member's slices of the gradient.
    pub(super) parts: ChunkReader,
    /// The sums go back through this queue. It needs no bound, because it holds at most this
    /// member's slices, whose bytes all callers share.
    pub(super) sums: mpsc::UnboundedSender<Bytes>,
}

/// The parts of this member's own gradient that have been computed so far.
pub(super) type ComputedParts = watch::Receiver<Vec<GradientPart>>;

/// One round's exchange, as one member sees it.
pub(super) struct GradientExchange<'a, F> {
    pub(super) access: &'a AccessFile,
    pub(super) roster: &'a PeerRoster,
    pub(super) wire: Wire,
    pub(super) term: u64,
    pub(super) task: u64,
    /// The ranges that make up the flat parameter vector, in order. The last is exchanged first,
    /// because the backward pass finishes it first.
    pub(super) buckets: Vec<Range<usize>>,
    pub(super) own_gradient: ComputedParts,
    /// This is called with the member at the other end of a link that has failed, and the cause.
    pub(super) report_broken_link: F,
}

/// A chunk of the summed gradient, which is still to be filled in.
struct SumChunk<'a> {
    /// Its place in the flat parameter vector.
    range: Range<usize>,
    values: &'a mut [f32],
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
    /// Leaves the sum of all members' gradients in `sum`, and returns the sum of its squares over
    /// this member's slices. The others' `calls` bring their parts of those slices.
    ///
    /// After a failure it never returns, and keeps its other links open, so that only the links at
    /// fault are reported. The coordinator's next order ends it.
    pub(super) async fn run(&self, calls: mpsc::Receiver<ReduceCall>, sum: &mut [f32]) -> f64 {
        let mut own_chunks = Vec::new();
        let mut contributions = Vec::new();
        for (rank, chunks) in self.chunks_by_owner(sum).into_iter().enumerate() {
            if rank == self.roster.own_rank() {
                own_chunks = chunks;
            } else {
                contributions.push(async move {
                    if let Err(error) = self.contribute(rank, chunks).await {
                        self.report_and_hang(rank, error).await;
                    }
                });
            }
        }
        let (squares, _) =
            join(self.sum_own_chunks(calls, own_chunks), join_all(contributions)).await;
        squares
    }

    /// Cuts `sum` into the chunks that each member sums, in the order in which they travel.
    fn chunks_by_owner<'s>(&self, mut sum: &'s mut [f32]) -> Vec<Vec<SumChunk<'s>>> {
        let size = self.roster.size();
        let mut by_owner: Vec<Vec<SumChunk>> = (0..size).map(|_| Vec::new()).collect();
        for bucket in self.buckets.iter().rev() {
            let mut rest = sum.split_off_mut(bucket.start..).expect("the buckets fill the vector");
            let edge = |rank: usize| bucket.start + rank * bucket.len() / size;
            for (rank, chunks) in by_owner.iter_mut().enumerate() {
                for range in split_by_size(edge(rank)..edge(rank + 1), CHUNK_VALUES) {
                    let values = rest.split_off_mut(..range.len()).expect("the slices add up");
                    chunks.push(SumChunk { range, values });
                }
            }
        }
        by_owner
    }

    /// Reports the link to the member `rank` if it is at fault, and then never returns.
    async fn report_and_hang(&self, rank: usize, error: PeerError) {
        if let PeerError::LinkBroken(cause) = error {
            (self.report_broken_link)(Broken { member: self.roster.member_id(rank), cause });
        }
        pending().await
    }

    /// Sends the member `rank` this member's part of its `chunks`, and receives their sums.
    async fn contribute(&self, rank: usize, chunks: Vec<SumChunk<'_>>) -> Result<(), PeerError> {
        let channel =
            self.roster.channel(self.access, rank).await.map_err(PeerError::LinkBroken)?;
        let sender =
            Sender { term: self.term, task: self.task, rank: self.roster.own_rank() as u32 };
        let ranges = chunks.iter().map(|chunk| chunk.range.clone()).collect();
        let outgoing = encoded_chunks(self.wire, self.own_gradient.clone(), ranges);

        let mut incoming = call_reduce(channel, sender, outgoing).await?;
        for chunk in chunks {
            let bytes = receive_chunk(&mut incoming).await?;
            decode(self.wire, &bytes, chunk.values.iter_mut(), |value, new| *value = new)
                .map_err(PeerError::LinkBroken)?;
        }
        // One more read reaches the end of the call, and its status.
        incoming.next().await?;
        Ok(())
    }

    /// Sums this member's `chunks`, sends each sum to the others, and returns the sum of squares.
    async fn sum_own_chunks(
        &self,
        mut calls: mpsc::Receiver<ReduceCall>,
        chunks: Vec<SumChunk<'_>>,
    ) -> f64 {
        let mut calls = self.wait_for_all_calls(&mut calls).await;
        let mut squares = 0.0;
        for SumChunk { range, values: sums } in chunks {
            let Some(own) = part_with(self.own_gradient.clone(), &range).await else {
                return pending().await;
            };
            // The first addition reads this member's own values, which saves copying them.
            let mut own_values = own.get(range);
            for call in &mut calls {
                if let Err(error) = self.add_chunk(call, own_values.take(), sums).await {
                    self.report_and_hang(call.rank, error).await;
                }
            }

            let bytes = encode(self.wire, sums);
            if self.wire != Wire::F32 {
                // This member must apply the same rounded sum as the others.
                decode(self.wire, &bytes, sums.iter_mut(), |value, new| *value = new)
                    .expect("just encoded");
            }
            squares += sum_of_squares_on_one_thread(sums);
            for call in &calls {
                // A caller that has gone reports that itself, or is reported by the coordinator.
                let _ = call.sums.send(bytes.clone());
            }
        }
        squares
    }

    /// Receives the caller's next chunk. If `terms` are given, `sums` becomes `terms` + chunk, and
    /// otherwise `sums` + chunk.
    async fn add_chunk(
        &self,
        call: &mut ReduceCall,
        terms: Option<&[f32]>,
        sums: &mut [f32],
    ) -> Result<(), PeerError> {
        let bytes = receive_chunk(&mut call.parts).await?;
        let added = match terms {
            Some(terms) => {
                let pairs = sums.iter_mut().zip(terms);
                decode(self.wire, &bytes, pairs, |(sum, term), new| *sum = term + new)
            }
            None => decode(self.wire, &bytes, sums.iter_mut(), |sum, new| *sum += new),
        };
        added.map_err(PeerError::LinkBroken)
    }

    /// Waits for a call from each other member, and returns them in the order of their ranks. If a
    /// newer round has closed `calls`, it never returns.
    async fn wait_for_all_calls(&self, calls: &mut mpsc::Receiver<ReduceCall>) -> Vec<ReduceCall> {
        let size = self.roster.size();
        let mut by_rank: Vec<Option<ReduceCall>> = (0..size).map(|_| None).collect();
        while by_rank.iter().flatten().count() + 1 < size {
            let Some(call) = calls.recv().await else { return pending().await };
            let rank = call.rank;
            if rank < size && rank != self.roster.own_rank() {
                by_rank[rank] = Some(call);
            }
        }
        by_rank.into_iter().flatten().collect()
    }
}

/// Waits for the part of the gradient that holds `range`. Returns `None` if that will never come.
async fn part_with(mut computed: ComputedParts, range: &Range<usize>) -> Option<GradientPart> {
    let holds_range = |part: &GradientPart| part.get(range.clone()).is_some();
    let parts = computed.wait_for(|parts| parts.iter().any(holds_range)).await.ok()?;
    parts.iter().find(|part| holds_range(part)).cloned()
}

/// Yields the values in each of `ranges`, which are encoded when they have been computed and their
/// turn has come.
fn encoded_chunks(
    wire: Wire,
    computed: ComputedParts,
    ranges: Vec<Range<usize>>,
) -> impl Stream<Item = Bytes> + Send + 'static {
    futures::stream::iter(ranges).filter_map(move |range| {
        let computed = computed.clone();
        async move { Some(encode_part(wire, part_with(computed, &range).await?, range)) }
    })
}

/// Returns the values of the next chunk of `reader`, which must have one.
async fn receive_chunk(reader: &mut ChunkReader) -> Result<Bytes, PeerError> {
    let chunk = reader.next().await?.ok_or_else(|| PeerError::LinkBroken("it broke off".into()))?;
    Ok(chunk.values)
}
