//! Keeps users within their limits, and models from being deleted while something needs them.

use std::time::Duration;

use acctl_proto::jobs::User;
use bytesize::ByteSize;
use serde::Serialize;
use serde_json::json;

use super::Queue;
use crate::JobError;
use crate::ids::random_id;
use crate::limits::MAX_UNFINISHED_JOBS;
use crate::service::caller::Caller;

/// This stands in for a model's hash in the claim on all published names.
pub(crate) const NAMES: &str = "names";
/// A reservation is renewed this often, which is a third of its term in `accounts.lua`.
const RENEW_EVERY: Duration = Duration::from_secs(20);

/// What a call is about to add to the queue and the store.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Room {
    /// The curves belong to the job with this id.
    pub(crate) job: String,
    pub(crate) curves: u32,
    pub(crate) bytes: u64,
    /// The model with this hash must stay.
    pub(crate) model: String,
}

impl Room {
    pub(crate) fn for_model(hash: &str) -> Self {
        Self { model: hash.into(), ..Self::default() }
    }
}

/// Says which jobs keep their model from being deleted.
#[derive(PartialEq)]
pub(crate) enum JobsThatCount {
    All,
    Unfinished,
}

/// What the queue knows of a user.
pub(crate) struct Account {
    /// A record that was changed before this time no longer holds.
    pub(crate) changed_ms: u64,
    pub(crate) used_bytes: u64,
}

/// Room that counts as taken until the call has used it, so that concurrent calls cannot pass a
/// limit together.
pub(crate) struct Reservation<'a> {
    queue: &'a Queue,
    caller: &'a Caller,
    token: String,
    room: tokio::sync::Mutex<Room>,
}

impl Reservation<'_> {
    /// Takes the `room`, or says which of the caller's limits it would pass.
    async fn take(&self, room: &Room, limits: Option<&User>) -> Result<(), JobError> {
        let limits_json = limits.map(|user| {
            let User { max_queued, max_bytes, .. } = user;
            json!({ "curves": max_queued, "jobs": MAX_UNFINISHED_JOBS, "bytes": max_bytes })
        });
        let arguments = json!({
            "owner": self.caller.name(),
            "token": self.token,
            "room": room,
            "limits": limits_json,
        });
        let taken: Option<(u64, u32, u64)> = self.queue.run("reserve", arguments).await?;
        let Some(((curves, jobs, bytes), user)) = taken.zip(limits) else { return Ok(()) };

        let advice = "wait, cancel a job, or submit fewer";
        Err(JobError::TooLarge(if room.bytes > 0 && bytes + room.bytes > user.max_bytes {
            let [more, used, limit] = [room.bytes, bytes, user.max_bytes].map(ByteSize);
            format!(
                "{more} more beside your {used} in the store would pass your limit of {limit}; \
                 free some with `acctl remove` or `acctl model remove`"
            )
        } else if jobs >= MAX_UNFINISHED_JOBS {
            format!("you have {jobs} unfinished jobs, which is the limit; {advice}")
        } else {
            let Room { curves: more, .. } = room;
            let limit = user.max_queued;
            format!(
                "{more} more curves beside your {curves} would pass your limit of {limit}; {advice}"
            )
        }))
    }

    /// Makes sure that at least this many bytes are reserved.
    pub(crate) async fn cover(&self, bytes: u64) -> Result<(), JobError> {
        let mut room = self.room.lock().await;
        if bytes <= room.bytes {
            return Ok(());
        }
        room.bytes = bytes;
        self.take(&room, self.caller.user()).await
    }

    /// Checks the reservation against the limits again, as the queue may have lost it.
    pub(crate) async fn confirm(&self) -> Result<(), JobError> {
        self.take(&*self.room.lock().await, self.caller.user()).await
    }

    /// Awaits `work` and renews the reservation meanwhile, and then ends it.
    pub(crate) async fn during<T>(
        &self,
        work: impl Future<Output = Result<T, JobError>>,
    ) -> Result<T, JobError> {
        let keep_renewing = async {
            loop {
                tokio::time::sleep(RENEW_EVERY).await;
                let _ = self.take(&*self.room.lock().await, None).await;
            }
        };
        let outcome = tokio::select! {
            outcome = work => outcome,
            never = keep_renewing => never,
        };
        // If this fails, the reservation runs out by itself.
        let arguments = json!({ "owner": self.caller.name(), "token": self.token });
        let _ = self.queue.run::<()>("end_reservation", arguments).await;
        outcome
    }
}

impl Queue {
    /// Reserves `room` for the caller, or says which limit it would pass. Use it with
    /// [`Reservation::during`].
    pub(crate) async fn reserve<'a>(
        &'a self,
        caller: &'a Caller,
        room: Room,
    ) -> Result<Reservation<'a>, JobError> {
        let reservation =
            Reservation { queue: self, caller, token: random_id(), room: room.into() };
        reservation.confirm().await?;
        Ok(reservation)
    }

    /// Keeps all from using a model until [`Self::end_claim`]. If something uses it already, there
    /// is no claim, and this says what does.
    pub(crate) async fn claim_model(
        &self,
        hash: &str,
        jobs: JobsThatCount,
    ) -> Result<Option<String>, JobError> {
        let unfinished_only = jobs == JobsThatCount::Unfinished;
        self.run("claim_model", json!({ "model": hash, "unfinished_only": unfinished_only })).await
    }

    /// Keeps all others from publishing a name until [`Self::end_claim`] of [`NAMES`].
    pub(crate) async fn claim_names(&self) -> Result<(), JobError> {
        self.run("claim_names", json!({ "model": NAMES })).await
    }

    /// Ends a claim. If this fails, the claim runs out by itself.
    pub(crate) async fn end_claim(&self, hash: &str) {
        let _ = self.run::<()>("end_claim", json!({ "model": hash })).await;
    }

    /// Counts the `bytes` of a model towards the limit of its `owner` alone.
    pub(crate) async fn count_model(
        &self,
        hash: &str,
        owner: &str,
        bytes: u64,
    ) -> Result<(), JobError> {
        self.run("count_model", json!({ "model": hash, "owner": owner, "bytes": bytes })).await
    }

    /// Tells the queue of these users' records, unless it knows later ones, and returns their
    /// accounts. A record with no limits only says when its user was changed.
    pub(crate) async fn note_users(&self, users: &[User]) -> Result<Vec<Account>, JobError> {
        let accounts: Vec<(u64, u64)> = self.run("note_users", json!({ "users": users })).await?;
        Ok(accounts
            .into_iter()
            .map(|(changed_ms, used_bytes)| Account { changed_ms, used_bytes })
            .collect())
    }
}
