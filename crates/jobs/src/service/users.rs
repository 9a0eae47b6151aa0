//! Knows the service's users by their certificates, and adds and revokes them.
//!
//! A user is whoever has a signed record in the store. Anyone who can write there could put back an
//! earlier one, so Redis and each replica also remember when each name was last changed or revoked.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use acctl_objects::sha256;
use acctl_proto::jobs::User;
use tonic::Request;

use super::caller::Caller;
use super::queue::Queue;
use crate::JobError;
use crate::clock::now_ms;
use crate::ids::{check_user_name, is_sha256};
use crate::limits::with_default_limits;
use crate::store::ServiceStore;

/// A user's record is read again once it is this old. A revocation waits for as long.
const TRUST_FOR: Duration = Duration::from_secs(1);
/// A heartbeat waits only this long for the store, so that its leases do not run out meanwhile.
const HEARTBEAT_WAITS: Duration = Duration::from_secs(1);

/// The hash of the certificate that a caller has proved to hold.
pub(super) struct CertificateHash(String);

impl CertificateHash {
    pub(super) fn of<T>(request: &Request<T>) -> Self {
        let chain = request.peer_certs().unwrap_or_default();
        Self(chain.first().map(|certificate| sha256(certificate)).unwrap_or_default())
    }
}

/// A user's record, and when the reading of it began.
struct RememberedUser {
    user: User,
    read_at: Instant,
}

/// The users of one service.
pub(super) struct UserRegistry {
    store: Arc<ServiceStore>,
    queue: Arc<Queue>,
    administrator_hash: String,
    /// Each name has the time of its last known change here.
    last_changes: Mutex<HashMap<String, u64>>,
    /// The key is the hash of a certificate.
    remembered: Mutex<HashMap<String, RememberedUser>>,
}

impl UserRegistry {
    /// `own_certificate` is that of the service's access file, in DER form.
    pub(super) fn new(store: Arc<ServiceStore>, queue: Arc<Queue>, own_certificate: &[u8]) -> Self {
        Self {
            store,
            queue,
            administrator_hash: sha256(own_certificate),
            last_changes: Mutex::default(),
            remembered: Mutex::default(),
        }
    }

    /// Notes that a name was changed at this time, and returns the latest time that is known for
    /// it.
    fn note_change(&self, name: &str, changed_ms: u64) -> u64 {
        let mut last_changes = self.last_changes.lock().unwrap_or_else(PoisonError::into_inner);
        let last = last_changes.entry(name.into()).or_default();
        *last = changed_ms.max(*last);
        *last
    }

    /// Returns those of the records that nothing later has replaced, with the bytes that each uses.
    async fn still_valid(&self, records: Vec<User>) -> Result<Vec<User>, JobError> {
        let accounts = self.queue.note_users(&records).await?;
        let mut users = Vec::new();
        for (user, account) in records.into_iter().zip(accounts) {
            if self.note_change(&user.name, account.changed_ms) == user.changed_ms {
                users.push(User { used_bytes: account.used_bytes, ..user });
            }
        }
        Ok(users)
    }

    /// Returns all users in the order of their names, and tells Redis whatever it has lost of them.
    pub(super) async fn list(&self) -> Result<Vec<User>, JobError> {
        let last_changes = self.last_changes.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let change = |(name, changed_ms)| User { name, changed_ms, ..User::default() };
        self.queue.note_users(&last_changes.into_iter().map(change).collect::<Vec<_>>()).await?;
        self.still_valid(self.store.list_users().await?).await
    }

    /// Returns a time for a new change of `name` that is after all others, whatever the clocks say.
    async fn time_of_change(&self, name: &str) -> Result<u64, JobError> {
        let accounts =
            self.queue.note_users(&[User { name: name.into(), ..User::default() }]).await?;
        let known = accounts.first().map_or(0, |account| account.changed_ms);
        Ok(now_ms().max(self.note_change(name, known) + 1))
    }

    fn remembered(&self) -> MutexGuard<'_, HashMap<String, RememberedUser>> {
        self.remembered.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns who holds a certificate, or [`JobError::Revoked`].
    pub(super) async fn identify(&self, certificate: &CertificateHash) -> Result<Caller, JobError> {
        let CertificateHash(hash) = certificate;
        if *hash == self.administrator_hash {
            return Ok(Caller::Administrator);
        }
        if let Some(known) = self.remembered().get(hash)
            && known.read_at.elapsed() < TRUST_FOR
        {
            return Ok(Caller::User(known.user.clone()));
        }

        let read_at = Instant::now();
        let record = self.store.user(hash).await?;
        let Some(user) = self.still_valid(record.into_iter().collect()).await?.pop() else {
            self.remembered().remove(hash);
            return Err(JobError::Revoked);
        };
        self.remembered().insert(hash.clone(), RememberedUser { user: user.clone(), read_at });
        Ok(Caller::User(user))
    }

    /// Works as [`Self::identify`] does, but while the store is away it goes by the last record
    /// that was read. A user's worker can then still hand its curves back, and say what is wrong.
    pub(super) async fn identify_for_heartbeat(
        &self,
        certificate: &CertificateHash,
    ) -> Result<Caller, JobError> {
        match tokio::time::timeout(HEARTBEAT_WAITS, self.identify(certificate)).await {
            Ok(Err(JobError::Store(_))) | Err(_) => {}
            Ok(answer) => return answer,
        }
        let CertificateHash(hash) = certificate;
        let known = self.remembered().get(hash).map(|known| Caller::User(known.user.clone()));
        known.ok_or_else(|| JobError::Unavailable("its store cannot say who is calling".into()))
    }

    /// Adds a user, or changes the limits of one who has this very name and certificate.
    pub(super) async fn add(&self, user: User) -> Result<User, JobError> {
        let mut user = User { added_ms: now_ms(), used_bytes: 0, ..with_default_limits(user) };
        check_user_name(&user.name)?;
        if !is_sha256(&user.certificate_sha256) {
            return Err(JobError::Invalid("a user needs the hash of a certificate".into()));
        }
        for earlier in self.list().await? {
            let has_same_name = earlier.name == user.name;
            let has_same_certificate = earlier.certificate_sha256 == user.certificate_sha256;
            if has_same_name && has_same_certificate {
                user.added_ms = earlier.added_ms;
            } else if has_same_name || has_same_certificate {
                let name = earlier.name;
                return Err(JobError::Refused(format!(
                    "{name} is a user already; for a new file, first run `acctl user revoke {name}`"
                )));
            }
        }
        user.changed_ms = self.time_of_change(&user.name).await?;
        self.store.put_user(&user).await?;
        let user = self.still_valid(vec![user.clone()]).await?.pop().unwrap_or(user);
        // Every replica goes by the new limits once this returns.
        tokio::time::sleep(TRUST_FOR).await;
        Ok(user)
    }

    /// Removes a user, and returns once no replica trusts that certificate any more.
    pub(super) async fn revoke(&self, name: &str) -> Result<User, JobError> {
        // Two administrators who add one name at the same moment leave two records.
        let mut records = self.store.list_users().await?;
        records.retain(|user| user.name == name);
        if check_user_name(name).is_ok() {
            // This holds even with no record, which someone may have hidden to put it back later.
            let changed_ms = self.time_of_change(name).await?;
            self.still_valid(vec![User { name: name.into(), changed_ms, ..User::default() }])
                .await?;
        }
        for user in &records {
            self.store.delete_user(user).await?;
        }
        tokio::time::sleep(TRUST_FOR).await;
        records.pop().ok_or_else(|| {
            JobError::NotFound(format!("there is no user {name:?}; `acctl user list` has them"))
        })
    }
}
