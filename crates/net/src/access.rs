//! The access file, which holds one certificate with its key, and the addresses of the servers that
//! accept it. A server's own certificate is self-signed, and a user's is signed with its key.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::access_contents::{AccessContents, Servers, directory_of};
use crate::endpoint::Endpoint;
use crate::error::NetError;
use crate::role::ServerRole;

/// The file keeps this many addresses of job services, counting replicas and their predecessors.
const MAX_JOB_SERVICE_ADDRESSES: usize = 8;

/// An access file, as it was when read. It has no `Debug`, to keep the key out of logs.
#[derive(Clone)]
pub struct AccessFile {
    path: PathBuf,
    pub(crate) contents: AccessContents,
}

/// Returns the path of `acctl/access.toml` in the user's configuration directory.
pub fn default_access_path() -> PathBuf {
    let configuration = match std::env::var_os("XDG_CONFIG_HOME") {
        Some(path) if !path.is_empty() => PathBuf::from(path),
        _ => std::env::home_dir().unwrap_or_default().join(".config"),
    };
    configuration.join("acctl/access.toml")
}

impl AccessFile {
    /// Reads the file for a client. It fails unless the file names a server of this role that has
    /// not finished.
    pub fn read(path: &Path, role: ServerRole) -> Result<Self, NetError> {
        let unusable = |cause| NetError::Access { path: path.into(), cause };
        let not_started = || NetError::NotStarted { path: path.into(), role };
        let contents = AccessContents::read(path).map_err(unusable)?.ok_or_else(not_started)?;

        let servers = contents.servers(role);
        if servers.finished {
            return Err(NetError::Finished { path: path.into(), role });
        }
        if servers.addresses.is_empty() {
            return Err(not_started());
        }
        Ok(Self { path: path.into(), contents })
    }

    /// Reads the file for a server. If it is missing, it is written with new credentials for the
    /// host of `advertise`, or else for this host.
    pub fn read_or_create(path: &Path, advertise: Option<&Endpoint>) -> Result<Self, NetError> {
        let contents = AccessContents::read_or_generate(path, advertise)
            .map_err(|cause| NetError::Access { path: path.into(), cause })?;
        let file = Self { path: path.into(), contents };
        file.refuse_a_users_file("start a server; give --access another path")?;
        Ok(file)
    }

    fn refuse_a_users_file(&self, action: &str) -> Result<(), NetError> {
        let Some(user) = &self.contents.user else { return Ok(()) };
        let cause = format!("it is the file of the user {:?}, and cannot {action}", user.name);
        Err(NetError::Access { path: self.path.clone(), cause })
    }

    /// Writes a new file at `path` for one user of the job service, and returns it. The service
    /// accepts the user only once the new certificate has been registered with it.
    #[doc(hidden)]
    pub fn write_for_user(&self, name: &str, path: &Path) -> Result<Self, NetError> {
        self.refuse_a_users_file("add users; that takes the service's own access file")?;
        let unusable = |cause| NetError::Access { path: path.into(), cause };
        let contents = self.contents.for_user(name).map_err(unusable)?;
        contents.write_new(path).map_err(unusable)?;
        Ok(Self { path: path.into(), contents })
    }

    /// Returns the file's certificate in DER form, which is how a server sees a caller's.
    #[doc(hidden)]
    pub fn certificate(&self) -> Result<Vec<u8>, NetError> {
        self.contents
            .certificate_der()
            .map_err(|cause| NetError::Access { path: self.path.clone(), cause })
    }

    /// Returns the file's private key, from which a job service derives that of its signatures.
    pub fn secret(&self) -> Result<Vec<u8>, NetError> {
        self.contents.key_der().map_err(|cause| NetError::Access { path: self.path.clone(), cause })
    }

    /// Returns whether the file says that its key has signed a store.
    pub fn has_signed_store(&self) -> bool {
        self.contents.has_signed_store
    }

    /// Records in the file on disk that its key has signed a store.
    pub fn record_signed_store(&self) -> Result<(), NetError> {
        self.try_edit(|contents| contents.has_signed_store = true)
            .map_err(|cause| NetError::Access { path: self.path.clone(), cause: cause.to_string() })
    }

    /// Writes a new file for servers that will not be able to record their own addresses.
    pub fn create(path: &Path, servers: &[(ServerRole, Endpoint)]) -> Result<(), NetError> {
        let unusable = |cause| NetError::Access { path: path.into(), cause };
        let hosts: Vec<&str> = servers.iter().map(|(_, address)| address.host.as_str()).collect();
        let mut contents = AccessContents::generate(&hosts).map_err(unusable)?;
        for (role, address) in servers {
            contents.servers_mut(*role).addresses.push(address.clone());
        }
        contents.write_new(path).map_err(unusable)
    }

    /// Returns the path that the file was read from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns the addresses of the servers of this role, newest first.
    pub fn addresses(&self, role: ServerRole) -> &[Endpoint] {
        &self.contents.servers(role).addresses
    }

    /// Records a server's address in the file on disk. A coordinator's address replaces the last
    /// one, while that of a job service is added to those of its replicas.
    pub fn announce(&self, role: ServerRole, address: &Endpoint) {
        let limit = match role {
            ServerRole::Coordinator => 1,
            ServerRole::JobService => MAX_JOB_SERVICE_ADDRESSES,
        };
        self.edit(role, |servers| servers.record(address, limit));
    }

    /// Tells workers that start late not to wait for this server.
    pub fn announce_finished(&self, role: ServerRole) {
        self.edit(role, |servers| servers.finished = true);
    }

    /// Changes the file on disk. A failure is only logged, because a file that cannot be written,
    /// such as a mounted secret, is kept up to date by its owner.
    fn edit(&self, role: ServerRole, change: impl FnOnce(&mut Servers)) {
        if let Err(cause) = self.try_edit(|contents| change(contents.servers_mut(role))) {
            tracing::warn!("cannot update the address in {}: {cause}", self.path.display());
        }
    }

    fn try_edit(
        &self,
        change: impl FnOnce(&mut AccessContents),
    ) -> Result<(), Box<dyn std::error::Error>> {
        let path = self.path.canonicalize()?;
        // The lock is on the directory, because the file itself is replaced. On a file system
        // without locks, replicas that start at the same instant may lose one address.
        let directory = File::open(directory_of(&path))?;
        let _ = directory.lock();

        let before = AccessContents::read(&path)?.ok_or("it is gone")?;
        let mut after = before.clone();
        change(&mut after);
        if after == before {
            return Ok(());
        }

        let new_file = after.write_beside(&path)?;
        let old_metadata = path.metadata()?;
        // The old mode is copied only along with the old group, or another group would get the key.
        if std::os::unix::fs::chown(&new_file, None, Some(old_metadata.gid())).is_ok() {
            std::fs::set_permissions(&new_file, old_metadata.permissions())?;
        }
        new_file.persist(&path)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn read_error(path: &Path) -> String {
        AccessFile::read(path, ServerRole::JobService).err().unwrap().to_string()
    }

    fn mode(path: &Path) -> u32 {
        path.metadata().unwrap().mode() & 0o777
    }

    fn set_mode(path: &Path, mode: u32) {
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    }

    #[test]
    fn a_new_file_is_private_and_keeps_its_key_and_mode_as_servers_come() {
        let scratch = tempfile::tempdir().unwrap();
        let path = &scratch.path().join("new/access.toml");
        let first = AccessFile::read_or_create(path, None).unwrap();
        assert_eq!(mode(path), 0o600);
        assert!(read_error(path).contains("names no job service"));

        set_mode(path, 0o640);
        let older: Endpoint = "a:1".parse().unwrap();
        let newer: Endpoint = "b:2".parse().unwrap();
        for role in [ServerRole::JobService, ServerRole::Coordinator] {
            for address in [&older, &newer] {
                AccessFile::read_or_create(path, None).unwrap().announce(role, address);
            }
        }
        let last = AccessFile::read(path, ServerRole::JobService).unwrap();
        assert!(last.certificate().unwrap() == first.certificate().unwrap());
        assert_eq!(mode(path), 0o640);
        assert_eq!(last.addresses(ServerRole::JobService), [newer.clone(), older]);
        assert_eq!(last.addresses(ServerRole::Coordinator), [newer]);

        set_mode(path, 0o644);
        assert!(read_error(path).contains("chmod 600"));
    }
}
