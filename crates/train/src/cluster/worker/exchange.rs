//! The all-reduce. Each member sums one slice of the gradient for all, chunk by chunk, and sends
//! each sum on as soon as it has it. So a member sends and receives 2(n − 1)/n gradients.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use acctl_net::{AccessFile, describe};
use acctl_proto::training::peer_client::PeerClient;
use acctl_proto::training::{Chunk, Member, Roster, Sender, Wire};
use futures::future::{join, join_all};
use tokio::sync::{OnceCell, mpsc};
use tonic::transport::Channel;
use tonic::{Code, Streaming};

use super::peer::Caller;
use super::wire::{decode, encode, encode_part};
use crate::step::shards::split_by_size;

/// Values in a message: few enough to stay in the cache from decryption to sum.
const CHUNK: usize = 1 << 16;

/// The members of an epoch, with a link to each that is made when first needed.
#[derive(Default)]
pub(super) struct Team {
    members: Vec<(Member, Arc<OnceCell<Channel>>)>,
    rank: usize,
}

pub(super) async fn connect(access: &AccessFile, member: &Member) -> Result<Channel, String> {
    access.connect(&member.address.parse()?).await.map_err(|cause| cause.to_string())
}

impl Team {
    /// Links to members that stay are kept.
    pub(super) fn with(&self, roster: Roster) -> Option<Self> {
        let links: HashMap<_, _> = self.members.iter().map(|(m, link)| (m.id, link)).collect();
        let link = |id| links.get(&id).map_or_else(Arc::default, |&link| link.clone());
        let members: Vec<_> = roster.members.iter().map(|m| (m.clone(), link(m.id))).collect();
        let rank = roster.rank as usize;
        (rank < members.len()).then_some(Self { members, rank })
    }

    pub(super) fn size(&self) -> usize {
        self.members.len()
    }

    /// The part of a gradient that this member sums.
    pub(super) fn own_slice(&self, length: usize) -> Range<usize> {
        self.slice(self.rank, length)
    }

    fn slice(&self, rank: usize, length: usize) -> Range<usize> {
        rank * length / self.size()..(rank + 1) * length / self.size()
    }
}

/// One round's exchange, as one member sees it.
pub(super) struct Exchange<'a, F> {
    pub(super) access: &'a AccessFile,
    pub(super) team: &'a Team,
    pub(super) wire: Wire,
    pub(super) term: u64,
    pub(super) task: u64,
    pub(super) own: &'a Arc<Vec<f32>>,
    /// Called with the member at the other end of a link that failed, and the cause.
    pub(super) blame: F,
}

/// `Err(None)` is a refusal of a round that is over, for which no one is to blame.
type Leg<T> = Result<T, Option<String>>;

fn failed(status: tonic::Status) -> Option<String> {
    (status.code() != Code::Aborted).then(|| describe(&status))
}

/// The messages of a call, each encoded when its turn comes.
fn chunks(
    sender: Sender,
    wire: Wire,
    values: Arc<Vec<f32>>,
    slice: Range<usize>,
) -> impl futures::Stream<Item = Chunk> + Send + 'static {
    let head = Chunk { sender: Some(sender), ..Chunk::default() };
    let chunk = move |part| Chunk { sender: None, values: encode_part(wire, &values, part) };
    futures::stream::iter(
        std::iter::once(head).chain(split_by_size(slice, CHUNK).into_iter().map(chunk)),
    )
}

/// Takes the next chunk of a stream into `values`.
async fn receive(
    stream: &mut Streaming<Chunk>,
    wire: Wire,
    values: &mut [f32],
    take: impl Fn(&mut f32, f32),
) -> Leg<()> {
    let chunk = stream.message().await.map_err(failed)?.ok_or(Some("it broke off".into()))?;
    decode(wire, &chunk.values, values, take).map_err(Some)
}

impl<F: Fn(u64, String)> Exchange<'_, F> {
    /// Leaves the sum of all members' gradients in `sum`. After a failure it never returns, and
    /// keeps its other links open, so that only the links at fault are reported.
    pub(super) async fn run(&self, callers: mpsc::Receiver<Caller>, mut sum: &mut [f32]) {
        let (length, team) = (sum.len(), self.team);
        let split = |rank| {
            (rank, sum.split_off_mut(..team.slice(rank, length).len()).expect("they add up"))
        };
        let mut slices: Vec<(usize, &mut [f32])> = (0..team.size()).map(split).collect();
        let (_, own) = slices.remove(team.rank);
        let mut calls = Vec::new();
        for (rank, sum) in slices {
            calls.push(async move { self.or_hang(rank, self.contribute(rank, sum).await).await });
        }
        join(self.gather(callers, own), join_all(calls)).await;
    }

    async fn or_hang(&self, rank: usize, outcome: Leg<()>) {
        if let Err(cause) = outcome {
            cause.into_iter().for_each(|cause| (self.blame)(self.team.members[rank].0.id, cause));
            std::future::pending().await
        }
    }

    /// Sends this member's part of another's slice, and gets its sum.
    async fn contribute(&self, rank: usize, sum: &mut [f32]) -> Leg<()> {
        let ((member, link), wire) = (&self.team.members[rank], self.wire);
        let channel = link.get_or_try_init(|| connect(self.access, member)).await.map_err(Some)?;
        let sender = Sender { term: self.term, task: self.task, rank: self.team.rank as u32 };
        let chunks = chunks(sender, wire, self.own.clone(), self.team.slice(rank, self.own.len()));
        let mut client = PeerClient::new(channel.clone());
        let mut sums = client.reduce(chunks).await.map_err(failed)?.into_inner();
        for part in sum.chunks_mut(CHUNK) {
            receive(&mut sums, wire, part, |value, new| *value = new).await?;
        }
        sums.message().await.map(drop).map_err(failed)
    }

    /// Sums this member's slice, in the order of ranks.
    async fn gather(&self, mut calls: mpsc::Receiver<Caller>, sum: &mut [f32]) {
        let mut callers: Vec<Option<Caller>> = self.team.members.iter().map(|_| None).collect();
        while callers.iter().flatten().count() + 1 < callers.len() {
            let Some(caller) = calls.recv().await else { return std::future::pending().await };
            if let Some(seat) =
                callers.get_mut(caller.rank).filter(|_| caller.rank != self.team.rank)
            {
                *seat = Some(caller);
            }
        }
        let own = &self.own[self.team.own_slice(self.own.len())];
        for (part, own) in sum.chunks_mut(CHUNK).zip(own.chunks(CHUNK)) {
            part.fill(0.0);
            for (rank, caller) in callers.iter_mut().enumerate() {
                let Some(Caller { parts, .. }) = caller else {
                    part.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
                    continue;
                };
                self.or_hang(rank, receive(parts, self.wire, part, |sum, new| *sum += new).await)
                    .await;
            }
            let values = encode(self.wire, part);
            if self.wire != Wire::F32 {
                // This member must apply the same rounded sum as the others.
                decode(self.wire, &values, part, |value, new| *value = new).expect("just encoded");
            }
            for caller in callers.iter().flatten() {
                // A caller that has gone reports that itself, or is reported by the coordinator.
                let _ = caller.sums.send(Ok(Chunk { sender: None, values: values.clone() }));
            }
        }
    }
}
