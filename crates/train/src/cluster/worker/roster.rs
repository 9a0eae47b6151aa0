//! Keeps the list of members that a worker exchanges gradients with, and its links to them.

use std::collections::HashMap;
use std::sync::Arc;

use acctl_net::AccessFile;
use acctl_proto::training::{Member, Roster};
use tokio::sync::OnceCell;
use tonic::transport::Channel;

/// The members of the current rounds, this one included. A member's *rank* is its index here.
#[derive(Default)]
pub(super) struct PeerRoster {
    peers: Vec<PeerLink>,
    own_rank: usize,
    overlaps: bool,
}

/// A member, with a link to it that is made when it is first needed.
struct PeerLink {
    member: Member,
    channel: Arc<OnceCell<Channel>>,
}

/// Opens a new link to a member's peer service.
pub(super) async fn connect_to_peer(
    access: &AccessFile,
    member: &Member,
) -> Result<Channel, String> {
    access.connect(&member.address.parse()?).await.map_err(|cause| cause.to_string())
}

impl PeerRoster {
    /// Returns the roster in the coordinator's `order`, with the links to members that stay. It
    /// returns `None` if this worker's rank is not in the list.
    pub(super) fn updated(&self, order: Roster) -> Option<Self> {
        let own_rank = order.rank as usize;
        if own_rank >= order.members.len() {
            return None;
        }
        let known: HashMap<u64, &PeerLink> =
            self.peers.iter().map(|peer| (peer.member.id, peer)).collect();
        let mut peers = Vec::new();
        for member in order.members {
            let channel =
                known.get(&member.id).map(|peer| peer.channel.clone()).unwrap_or_default();
            peers.push(PeerLink { member, channel });
        }
        Some(Self { peers, own_rank, overlaps: order.overlaps })
    }

    pub(super) fn size(&self) -> usize {
        self.peers.len()
    }

    pub(super) fn own_rank(&self) -> usize {
        self.own_rank
    }

    pub(super) fn member_id(&self, rank: usize) -> u64 {
        self.peers[rank].member.id
    }

    /// Returns the link to a member, and connects if there is none yet.
    pub(super) async fn channel(
        &self,
        access: &AccessFile,
        rank: usize,
    ) -> Result<Channel, String> {
        let PeerLink { member, channel } = &self.peers[rank];
        channel.get_or_try_init(|| connect_to_peer(access, member)).await.cloned()
    }

    /// Tells whether the members exchange while they compute.
    pub(super) fn overlaps(&self) -> bool {
        self.overlaps
    }
}
