//! Knows the service's users by their certificates, and adds and revokes them.
//!
//! The store alone says who is a user, so a Redis that comes back with an old state revives no one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use acctl_objects::sha256;
use acctl_proto::jobs::User;
use tonic::Request;

use super::caller::Caller;
use crate::JobError;
use crate::ids::{check_user_name, is_sha256};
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
    administrator_hash: String,
    /// The key is the hash of a certificate.
    remembered: Mutex<HashMap<String, RememberedUser>>,
}

impl UserRegistry {
    /// `own_certificate` is that of the service's access file, in DER form.
    pub(super) fn new(store: Arc<ServiceStore>, own_certificate: &[u8]) -> Self {
        Self { store, administrator_hash: sha256(own_certificate), remembered: Mutex::default() }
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
        let Some(user) = self.store.user(hash).await? else {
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
    pub(super) async fn add(&self, mut user: User) -> Result<User, JobError> {
        check_user_name(&user.name)?;
        if !is_sha256(&user.certificate_sha256) {
            return Err(JobError::Invalid("a user needs the hash of a certificate".into()));
        }
        for earlier in self.store.list_users().await? {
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
        self.store.put_user(&user).await?;
        // Every replica goes by the new limits once this returns.
        tokio::time::sleep(TRUST_FOR).await;
        Ok(user)
    }

    /// Removes a user, and returns once no replica trusts that certificate any more.
    pub(super) async fn revoke(&self, name: &str) -> Result<User, JobError> {
        // Two administrators who add one name at the same moment leave two records.
        let mut records = self.store.list_users().await?;
        records.retain(|user| user.name == name);
        for user in &records {
            self.store.delete_user(user).await?;
        }
        tokio::time::sleep(TRUST_FOR).await;
        records.pop().ok_or_else(|| {
            JobError::NotFound(format!("there is no user {name:?}; `acctl user list` has them"))
        })
    }
}
