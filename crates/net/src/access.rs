//! The access file: one self-signed certificate with its key, and where the servers are.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tonic::transport::{Certificate, ClientTlsConfig, Identity, Server, ServerTlsConfig};

use crate::error::root_cause;
use crate::{ANSWER_WITHIN, Endpoint, NetError};

const FORMAT_VERSION: u32 = 1;
const MAX_BYTES: u64 = 1 << 16;
/// Of replicas, and of their predecessors.
const MAX_ADDRESSES: usize = 8;
/// The name that acctl checks in the certificate: holding the key is the whole identity. Other gRPC
/// clients check the host, so the certificate names the servers' hosts too.
const NAME: &str = "acctl";
const NOTICE: &str =
    "# acctl's access file. Whoever can read it can use the servers that it names.\n";

/// A kind of server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ServerRole {
    Coordinator,
    JobService,
}

impl ServerRole {
    pub(crate) fn commands(self) -> &'static str {
        match self {
            Self::Coordinator => "`acctl coordinator`",
            Self::JobService => "`acctl up` or `acctl serve`",
        }
    }
}

impl std::fmt::Display for ServerRole {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Coordinator => "coordinator",
            Self::JobService => "job service",
        })
    }
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Servers {
    /// Newest first.
    addresses: Vec<Endpoint>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    finished: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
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
    contents: Contents,
}

/// `acctl/access.toml` in the user's configuration directory.
pub fn default_access_path() -> PathBuf {
    let configured = std::env::var_os("XDG_CONFIG_HOME").filter(|path| !path.is_empty());
    let home = || std::env::home_dir().unwrap_or_default().join(".config");
    configured.map_or_else(home, PathBuf::from).join("acctl/access.toml")
}

impl Contents {
    fn generate(hosts: &[&str]) -> Result<Self, String> {
        let names = [NAME, "localhost", "127.0.0.1"].iter().chain(hosts).filter(|n| n.is_ascii());
        let names: Vec<String> = names.map(|&name| name.into()).collect();
        let made = rcgen::generate_simple_self_signed(names).map_err(|cause| cause.to_string())?;
        Ok(Self {
            format_version: FORMAT_VERSION,
            certificate: made.cert.pem(),
            key: made.signing_key.serialize_pem(),
            coordinator: Servers::default(),
            job_service: Servers::default(),
        })
    }

    /// `None` if there is no such file.
    fn read(path: &Path) -> Result<Option<Self>, String> {
        let file = match File::open(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
            file => file.map_err(|cause| cause.to_string())?,
        };
        let mode = file.metadata().map_err(|cause| cause.to_string())?.mode();
        let mut text = String::new();
        file.take(MAX_BYTES + 1).read_to_string(&mut text).map_err(|cause| cause.to_string())?;
        if text.len() as u64 > MAX_BYTES {
            return Err("it is over 64 KiB, so it is not an access file".into());
        }
        let contents = Self::parse(&text)?;
        if mode & 0o006 != 0 {
            return Err("it holds a key, but is open to all users; run `chmod 600` on it".into());
        }
        Ok(Some(contents))
    }

    fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        // The parser's own report would quote the line, which may be part of the key.
        let damaged = |error: toml::de::Error| {
            let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
            let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
            let cause = Some(error.message()).filter(|cause| cause.len() < 120).unwrap_or("");
            format!("line {line}: it is not a valid access file: {cause}")
        };
        let Versioned { format_version } = toml::from_str(text).map_err(damaged)?;
        if format_version > FORMAT_VERSION {
            return Err(format!("it has format version {format_version}; upgrade acctl"));
        }
        let contents: Self = toml::from_str(text).map_err(damaged)?;
        Server::builder().tls_config(contents.server_tls()).map_err(|cause| {
            format!("its key or certificate is damaged: {}", root_cause(&cause))
        })?;
        Ok(contents)
    }

    /// A file beside `path` that only its owner can read.
    fn staged(&self, path: &Path) -> std::io::Result<tempfile::NamedTempFile> {
        let mut file = tempfile::NamedTempFile::new_in(directory(path))?;
        write!(file, "{NOTICE}{}", toml::to_string(self).map_err(std::io::Error::other)?)?;
        file.as_file().sync_all()?;
        Ok(file)
    }

    fn write_new(&self, path: &Path) -> Result<(), String> {
        let write = || {
            std::fs::create_dir_all(directory(path))?;
            self.staged(path)?.persist_noclobber(path).map_err(|failure| failure.error)
        };
        write().map(drop).map_err(|cause| match path.exists() {
            true => "it exists; delete it first if you mean to change the key".into(),
            false => format!("cannot write it: {cause}"),
        })
    }

    fn servers(&mut self, role: ServerRole) -> &mut Servers {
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

fn directory(path: &Path) -> PathBuf {
    Path::new(".").join(path.with_file_name(""))
}

impl AccessFile {
    /// Reads the file as a client of `role`.
    pub fn read(path: &Path, role: ServerRole) -> Result<Self, NetError> {
        let failed = |cause| NetError::Access { path: path.into(), cause };
        let absent = || NetError::NotStarted { path: path.into(), role };
        let mut contents = Contents::read(path).map_err(failed)?.ok_or_else(absent)?;
        match contents.servers(role) {
            Servers { finished: true, .. } => Err(NetError::Finished { path: path.into(), role }),
            Servers { addresses, .. } if addresses.is_empty() => Err(absent()),
            _ => Ok(Self { path: path.into(), contents }),
        }
    }

    /// Reads the file as a server, which makes new credentials if it is missing.
    pub fn read_or_create(path: &Path, advertise: Option<&Endpoint>) -> Result<Self, NetError> {
        let create = || {
            let own = crate::hostname();
            // Another server may have been quicker.
            let written =
                Contents::generate(&[advertise.map_or(&own, |given| &given.host)])?.write_new(path);
            Contents::read(path)?.ok_or_else(|| written.err().unwrap_or("it vanished".into()))
        };
        let contents = Contents::read(path).and_then(|found| found.map_or_else(create, Ok));
        let contents = contents.map_err(|cause| NetError::Access { path: path.into(), cause })?;
        Ok(Self { path: path.into(), contents })
    }

    /// Writes a new file for servers that will not be able to record their own addresses.
    pub fn create(path: &Path, servers: &[(ServerRole, Endpoint)]) -> Result<(), NetError> {
        let create = || {
            let hosts: Vec<&str> = servers.iter().map(|(_, address)| &*address.host).collect();
            let mut contents = Contents::generate(&hosts)?;
            for (role, address) in servers {
                contents.servers(*role).addresses.push(address.clone());
            }
            contents.write_new(path)
        };
        create().map_err(|cause| NetError::Access { path: path.into(), cause })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Newest first.
    pub fn addresses(&self, role: ServerRole) -> &[Endpoint] {
        match role {
            ServerRole::Coordinator => &self.contents.coordinator.addresses,
            ServerRole::JobService => &self.contents.job_service.addresses,
        }
    }

    /// Records a server's address. A coordinator's replaces the last; job services add up.
    pub fn announce(&self, role: ServerRole, address: &Endpoint) {
        self.edit(role, |Servers { addresses, finished }| {
            if addresses.first() != Some(address) {
                addresses.retain(|known| known != address);
                addresses.insert(0, address.clone());
                addresses.truncate(if role == ServerRole::Coordinator { 1 } else { MAX_ADDRESSES });
            }
            *finished = false;
        });
    }

    /// Tells workers that start late not to wait for this server.
    pub fn announce_finished(&self, role: ServerRole) {
        self.edit(role, |servers| servers.finished = true);
    }

    /// A file that cannot be written, such as a mounted secret, is its owner's to keep right.
    fn edit(&self, role: ServerRole, change: impl FnOnce(&mut Servers)) {
        let edit = || -> Result<(), Box<dyn std::error::Error>> {
            let path = self.path.canonicalize()?;
            let lock = File::open(directory(&path))?;
            // Without locks, replicas that start at the same instant may lose one address.
            let _ = lock.lock();
            let before = Contents::read(&path)?.ok_or("it is gone")?;
            let mut after = before.clone();
            change(after.servers(role));
            if after != before {
                let (file, old) = (after.staged(&path)?, path.metadata()?);
                if std::os::unix::fs::chown(&file, None, Some(old.gid())).is_ok() {
                    std::fs::set_permissions(&file, old.permissions())?;
                }
                file.persist(&path)?;
            }
            Ok(())
        };
        if let Err(cause) = edit() {
            tracing::warn!("cannot update the address in {}: {cause}", self.path.display());
        }
    }

    pub(crate) fn server_tls(&self) -> ServerTlsConfig {
        self.contents.server_tls()
    }

    pub(crate) fn client_tls(&self) -> ClientTlsConfig {
        let Contents { certificate, key, .. } = &self.contents;
        ClientTlsConfig::new()
            .domain_name(NAME)
            .identity(Identity::from_pem(certificate, key))
            .ca_certificate(Certificate::from_pem(certificate))
            .timeout(ANSWER_WITHIN)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn error(path: &Path) -> String {
        AccessFile::read(path, ServerRole::JobService).err().unwrap().to_string()
    }

    #[test]
    fn a_new_file_is_private_and_keeps_its_key_and_mode_as_servers_come() {
        let scratch = tempfile::tempdir().unwrap();
        let path = &scratch.path().join("new/access.toml");
        let (first, mode) =
            (AccessFile::read_or_create(path, None).unwrap(), || path.metadata().unwrap().mode());
        assert!(mode() & 0o777 == 0o600 && error(path).contains("names no job service"));
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o640)).unwrap();
        let [a, b]: [Endpoint; 2] = ["a:1", "b:2"].map(|text| text.parse().unwrap());
        for role in [ServerRole::JobService, ServerRole::Coordinator] {
            for address in [&a, &b] {
                AccessFile::read_or_create(path, None).unwrap().announce(role, address);
            }
        }
        let last = AccessFile::read(path, ServerRole::JobService).unwrap();
        assert!(last.contents.key == first.contents.key && mode() & 0o777 == 0o640);
        assert_eq!(last.addresses(ServerRole::JobService), [b.clone(), a]);
        assert_eq!(last.addresses(ServerRole::Coordinator), [b]);
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o644)).unwrap();
        assert!(error(path).contains("chmod 600"));
    }

    #[test]
    fn no_cut_of_the_file_puts_its_key_in_a_message() {
        let contents = Contents::generate(&[]).unwrap();
        let (text, secret) = (toml::to_string(&contents).unwrap(), &contents.key[80..90]);
        for place in 0..text.len() {
            for damaged in
                [text[..place].into(), format!("{}\"\"\"{}", &text[..place], &text[place..])]
            {
                assert!(!Contents::parse(&damaged).err().unwrap_or_default().contains(secret));
            }
        }
        let other = Contents { key: Contents::generate(&[]).unwrap().key, ..contents };
        let error = Contents::parse(&toml::to_string(&other).unwrap()).err().unwrap();
        assert!(error.contains("damaged"), "{error}");
        assert!(Contents::parse("format_version = 2\nnew = 1").err().unwrap().contains("upgrade"));
    }
}
