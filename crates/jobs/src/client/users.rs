//! Adds, changes, lists and revokes the service's users.

use std::path::Path;

use acctl_net::{AccessFile, ServerRole};
use acctl_objects::sha256;
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{ListRequest, User};

use super::job_client::JobClient;
use crate::JobError;
use crate::ids::check_user_name;
use crate::link::unary_call;

impl JobClient {
    /// Writes a new access file for `user` at `out`, and has the service take it. The user's key is
    /// made here, and never reaches the service.
    pub fn add_user(&self, user: User, out: &Path) -> Result<User, JobError> {
        check_user_name(&user.name)?;
        let own_file = AccessFile::read(&self.access, ServerRole::JobService)?;
        let certificate = own_file.write_for_user(&user.name, out)?.certificate()?;

        let added = self.put_user(User { certificate_sha256: sha256(&certificate), ..user });
        if added.is_err() {
            // A file that is left would only be refused by the service.
            let _ = std::fs::remove_file(out);
        }
        added
    }

    /// Stores a user's record, in place of any with that name and certificate.
    pub fn put_user(&self, user: User) -> Result<User, JobError> {
        self.runtime.block_on(async { unary_call!(self.link, JobsClient.add_user(user)) })
    }

    /// Shuts a user out. The user's jobs stay.
    pub fn revoke_user(&self, name: &str) -> Result<User, JobError> {
        let user = User { name: name.into(), ..User::default() };
        self.runtime.block_on(async { unary_call!(self.link, JobsClient.revoke_user(user)) })
    }

    /// Returns the users, in the order of their names.
    pub fn users(&self) -> Result<Vec<User>, JobError> {
        let call = async { unary_call!(self.link, JobsClient.list_users(ListRequest::default())) };
        Ok(self.runtime.block_on(call)?.users)
    }
}
