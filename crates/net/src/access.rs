//! The access file, which holds one self-signed certificate with its key, and the addresses of the
//! servers that use them.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, Server, ServerTlsConfig};

use crate::endpoint::{Endpoint, hostname};
use crate::error::{NetError, root_cause};
use crate::role::ServerRole;
use crate::transport::ANSWER_WITHIN;

const FORMAT_VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 1 << 16;
/// The file keeps this many addresses of job services, counting replicas and their predecessors.
const MAX_JOB_SERVICE_ADDRESSES: usize = 8;
/// acctl checks the certificate for this name, because holding the key is the whole identity. Other
/// gRPC clients check the host, so the certificate names the servers' hosts too.
const CERTIFICATE_NAME: &str = "acctl";
const FIRST_LINE: &str =
    "# acctl's access file. Whoever can read it can use the servers that it names.\n";
/// These bits of a file's mode let every user read or write it.
const OPEN_TO_ALL_USERS: u32 = 0o006;
/// A message of the TOML parser that is this long may quote the key, and is left out.
const SUSPICIOUS_MESSAGE_BYTES: usize = 120;

/// What the file says about the servers of one role.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Servers {
    /// The newest address comes first.
    addresses: Vec<Endpoint>,
    /// The server has done its work, and will not come back.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    finished: bool,
}

impl Servers {
    /// Makes `address` the newest of at most `limit` addresses.
    fn record(&mut self, address: &Endpoint, limit: usize) {
        if self.addresses.first() != Some(address) {
            self.addresses.retain(|known| known != address);
            self.addresses.insert(0, address.clone());
            self.addresses.truncate(limit);
        }
        self.finished = false;
    }
}

/// The TOML document in an access file. The certificate and the key are in PEM form.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct AccessContents {
    format_version: u32,
    certificate: String,
    key: String,
    #[serde(default)]
    coordinator: Servers,
    #[serde(default)]
    job_service: Servers,
}

/// An access file, as it was when read. It has no `Debug`, to keep the key out of logs.
#[derive(Clone)]
pub struct AccessFile {
    path: PathBuf,
    contents: AccessContents,
}

/// Returns the path of `acctl/access.toml` in the user's configuration directory.
pub fn default_access_path() -> PathBuf {
    let configuration = match std::env::var_os("XDG_CONFIG_HOME") {
        Some(path) if !path.is_empty() => PathBuf::from(path),
        _ => std::env::home_dir().unwrap_or_default().join(".config"),
    };
    configuration.join("acctl/access.toml")
}

/// Returns the directory that holds a file. Unlike [`Path::parent`], it is never empty.
fn directory_of(path: &Path) -> PathBuf {
    Path::new(".").join(path.with_file_name(""))
}

/// Says where `text` is malformed. The parser's own report would quote the line, which may be part
/// of the key.
fn describe_parse_error(text: &str, error: &toml::de::Error) -> String {
    let offset = error.span().map_or(0, |span| span.start);
    let line = 1 + text.as_bytes()[..offset].iter().filter(|&&byte| byte == b'\n').count();
    let cause = if error.message().len() < SUSPICIOUS_MESSAGE_BYTES { error.message() } else { "" };
    format!("line {line}: it is not a valid access file: {cause}")
}

// The errors here are the `cause` of a `NetError::Access`, which adds the path.
impl AccessContents {
    /// Makes a new key, with a certificate that is valid for `hosts` and for the local host.
    fn generate(hosts: &[&str]) -> Result<Self, String> {
        let names: Vec<String> = [CERTIFICATE_NAME, "localhost", "127.0.0.1"]
            .iter()
            .chain(hosts)
            .filter(|name| name.is_ascii())
            .map(|&name| name.into())
            .collect();
        let made = rcgen::generate_simple_self_signed(names).map_err(|cause| cause.to_string())?;
        Ok(Self {
            format_version: FORMAT_VERSION,
            certificate: made.cert.pem(),
            key: made.signing_key.serialize_pem(),
            coordinator: Servers::default(),
            job_service: Servers::default(),
        })
    }

    /// Reads and checks the file. Returns `None` if there is no such file.
    fn read(path: &Path) -> Result<Option<Self>, String> {
        let file = match File::open(path) {
            Ok(file) => file,
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
            Err(cause) => return Err(cause.to_string()),
        };
        let mode = file.metadata().map_err(|cause| cause.to_string())?.mode();

        let mut text = String::new();
        file.take(MAX_FILE_BYTES + 1)
            .read_to_string(&mut text)
            .map_err(|cause| cause.to_string())?;
        if text.len() as u64 > MAX_FILE_BYTES {
            return Err("it is over 64 KiB, so it is not an access file".into());
        }

        let contents = Self::parse(&text)?;
        if mode & OPEN_TO_ALL_USERS != 0 {
            return Err("it holds a key, but is open to all users; run `chmod 600` on it".into());
        }
        Ok(Some(contents))
    }

    /// Reads the file, after writing it with a new key if it is missing.
    fn read_or_generate(path: &Path, advertise: Option<&Endpoint>) -> Result<Self, String> {
        if let Some(contents) = Self::read(path)? {
            return Ok(contents);
        }
        let own_name = hostname();
        let host = advertise.map_or(&own_name, |given| &given.host);
        let written = Self::generate(&[host])?.write_new(path);

        // Another server may have been quicker, so a failed write matters only if there is no file.
        if let Some(contents) = Self::read(path)? {
            return Ok(contents);
        }
        written?;
        Err("it vanished".into())
    }

    fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        let damaged = |error| describe_parse_error(text, &error);

        // The version is read alone first, since a later format may have fields unknown here.
        let Versioned { format_version } = toml::from_str(text).map_err(damaged)?;
        if format_version > FORMAT_VERSION {
            return Err(format!("it has format version {format_version}; upgrade acctl"));
        }

        let contents: Self = toml::from_str(text).map_err(damaged)?;
        if let Err(cause) = Server::builder().tls_config(contents.server_tls()) {
            return Err(format!("its key or certificate is damaged: {}", root_cause(&cause)));
        }
        Ok(contents)
    }

    /// Writes the contents to a temporary file beside `path` that only its owner can read.
    fn write_beside(&self, path: &Path) -> io::Result<NamedTempFile> {
        let mut file = NamedTempFile::new_in(directory_of(path))?;
        let text = toml::to_string(self).map_err(io::Error::other)?;
        write!(file, "{FIRST_LINE}{text}")?;
        file.as_file().sync_all()?;
        Ok(file)
    }

    /// Writes the file in one step, and never replaces one that exists.
    fn write_new(&self, path: &Path) -> Result<(), String> {
        let write = || -> io::Result<()> {
            std::fs::create_dir_all(directory_of(path))?;
            self.write_beside(path)?.persist_noclobber(path).map_err(|failure| failure.error)?;
            Ok(())
        };
        write().map_err(|cause| {
            if path.exists() {
                "it exists; delete it first if you mean to change the key".into()
            } else {
                format!("cannot write it: {cause}")
            }
        })
    }

    fn servers(&self, role: ServerRole) -> &Servers {
        match role {
            ServerRole::Coordinator => &self.coordinator,
            ServerRole::JobService => &self.job_service,
        }
    }

    fn servers_mut(&mut self, role: ServerRole) -> &mut Servers {
        match role {
            ServerRole::Coordinator => &mut self.coordinator,
            ServerRole::JobService => &mut self.job_service,
        }
    }

    fn server_tls(&self) -> ServerTlsConfig {
        ServerTlsConfig::new()
            .identity(Identity::from_pem(&self.certificate, &self.key))
            .client_ca_root(Certificate::from_pem(&self.certificate))
            .timeout(ANSWER_WITHIN)
    }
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
        Ok(Self { path: path.into(), contents })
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
        if let Err(cause) = self.try_edit(role, change) {
            tracing::warn!("cannot update the address in {}: {cause}", self.path.display());
        }
    }

    fn try_edit(
        &self,
        role: ServerRole,
        change: impl FnOnce(&mut Servers),
    ) -> Result<(), Box<dyn std::error::Error>> {
        let path = self.path.canonicalize()?;
        // The lock is on the directory, because the file itself is replaced. On a file system
        // without locks, replicas that start at the same instant may lose one address.
        let directory = File::open(directory_of(&path))?;
        let _ = directory.lock();

        let before = AccessContents::read(&path)?.ok_or("it is gone")?;
        let mut after = before.clone();
        change(after.servers_mut(role));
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

    pub(crate) fn server_tls(&self) -> ServerTlsConfig {
        self.contents.server_tls()
    }

    pub(crate) fn client_tls(&self) -> ClientTlsConfig {
        let AccessContents { certificate, key, .. } = &self.contents;
        ClientTlsConfig::new()
            .domain_name(CERTIFICATE_NAME)
            .identity(Identity::from_pem(certificate, key))
            .ca_certificate(Certificate::from_pem(certificate))
            .timeout(ANSWER_WITHIN)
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
        assert!(last.contents.key == first.contents.key);
        assert_eq!(mode(path), 0o640);
        assert_eq!(last.addresses(ServerRole::JobService), [newer.clone(), older]);
        assert_eq!(last.addresses(ServerRole::Coordinator), [newer]);

        set_mode(path, 0o644);
        assert!(read_error(path).contains("chmod 600"));
    }

    #[test]
    fn no_cut_of_the_file_puts_its_key_in_a_message() {
        let contents = AccessContents::generate(&[]).unwrap();
        let text = toml::to_string(&contents).unwrap();
        let secret = &contents.key[80..90];
        for cut in 0..text.len() {
            let (head, tail) = text.split_at(cut);
            let with_stray_quotes = format!("{head}\"\"\"{tail}");
            for damaged in [head, &with_stray_quotes] {
                let error = AccessContents::parse(damaged).err().unwrap_or_default();
                assert!(!error.contains(secret));
            }
        }

        let other_key = AccessContents::generate(&[]).unwrap().key;
        let mismatched = AccessContents { key: other_key, ..contents };
        let error = AccessContents::parse(&toml::to_string(&mismatched).unwrap()).err().unwrap();
        assert!(error.contains("damaged"), "{error}");

        let error = AccessContents::parse("format_version = 2\nnew = 1").err().unwrap();
        assert!(error.contains("upgrade"));
    }
}
