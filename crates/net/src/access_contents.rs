//! What an access file holds, and how it is read and written.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, Server, ServerTlsConfig};

use crate::endpoint::{Endpoint, hostname};
use crate::error::root_cause;
use crate::role::ServerRole;
use crate::transport::ANSWER_WITHIN;
use crate::user_certificate;

/// Version 2 added the `user` table, and version 3 `has_signed_store`.
const FORMAT_VERSION: u32 = 3;
const MAX_FILE_BYTES: u64 = 1 << 16;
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
pub(crate) struct Servers {
    /// The newest address comes first.
    pub(crate) addresses: Vec<Endpoint>,
    /// The server has done its work, and will not come back.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) finished: bool,
}

impl Servers {
    /// Makes `address` the newest of at most `limit` addresses.
    pub(crate) fn record(&mut self, address: &Endpoint, limit: usize) {
        if self.addresses.first() != Some(address) {
            self.addresses.retain(|known| known != address);
            self.addresses.insert(0, address.clone());
            self.addresses.truncate(limit);
        }
        self.finished = false;
    }
}

/// What a user's file has beside that user's own certificate and key.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct UserDetails {
    pub(crate) name: String,
    service_certificate: String,
}

/// The TOML document in an access file. The certificate and the key are in PEM form.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AccessContents {
    format_version: u32,
    certificate: String,
    key: String,
    /// The key has signed the records of a job service's store.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_signed_store: bool,
    /// Only the file of one of a job service's users has this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) user: Option<UserDetails>,
    #[serde(default)]
    coordinator: Servers,
    #[serde(default)]
    job_service: Servers,
}

/// Returns the directory that holds a file. Unlike [`Path::parent`], it is never empty.
pub(crate) fn directory_of(path: &Path) -> PathBuf {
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
    pub(crate) fn generate(hosts: &[&str]) -> Result<Self, String> {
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
            has_signed_store: false,
            user: None,
            coordinator: Servers::default(),
            job_service: Servers::default(),
        })
    }

    /// Makes the contents of a file for one user of the job service, with a new key.
    pub(crate) fn for_user(&self, name: &str) -> Result<Self, String> {
        let issued = user_certificate::issue(name, &self.key).map_err(|cause| cause.to_string())?;
        let service_certificate = self.certificate.clone();
        Ok(Self {
            format_version: FORMAT_VERSION,
            certificate: issued.certificate.pem(),
            key: issued.key_pem,
            has_signed_store: false,
            user: Some(UserDetails { name: name.into(), service_certificate }),
            coordinator: Servers::default(),
            job_service: self.job_service.clone(),
        })
    }

    /// Returns the certificate as a server sees it, in DER form.
    pub(crate) fn certificate_der(&self) -> Result<Vec<u8>, String> {
        pem::parse(&self.certificate)
            .map(pem::Pem::into_contents)
            .map_err(|cause| cause.to_string())
    }

    /// Returns the key in DER form, which does not depend on how the file's lines end.
    pub(crate) fn key_der(&self) -> Result<Vec<u8>, String> {
        pem::parse(&self.key).map(pem::Pem::into_contents).map_err(|_| "its key is damaged".into())
    }

    /// Reads and checks the file. Returns `None` if there is no such file.
    pub(crate) fn read(path: &Path) -> Result<Option<Self>, String> {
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
    pub(crate) fn read_or_generate(
        path: &Path,
        advertise: Option<&Endpoint>,
    ) -> Result<Self, String> {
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
    pub(crate) fn write_beside(&self, path: &Path) -> io::Result<NamedTempFile> {
        let mut file = NamedTempFile::new_in(directory_of(path))?;
        let newest = Self { format_version: FORMAT_VERSION, ..self.clone() };
        let text = toml::to_string(&newest).map_err(io::Error::other)?;
        write!(file, "{FIRST_LINE}{text}")?;
        file.as_file().sync_all()?;
        Ok(file)
    }

    /// Writes the file in one step, and never replaces one that exists.
    pub(crate) fn write_new(&self, path: &Path) -> Result<(), String> {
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

    pub(crate) fn servers(&self, role: ServerRole) -> &Servers {
        match role {
            ServerRole::Coordinator => &self.coordinator,
            ServerRole::JobService => &self.job_service,
        }
    }

    pub(crate) fn servers_mut(&mut self, role: ServerRole) -> &mut Servers {
        match role {
            ServerRole::Coordinator => &mut self.coordinator,
            ServerRole::JobService => &mut self.job_service,
        }
    }

    pub(crate) fn server_tls(&self) -> ServerTlsConfig {
        ServerTlsConfig::new()
            .identity(Identity::from_pem(&self.certificate, &self.key))
            .client_ca_root(Certificate::from_pem(&self.certificate))
            .timeout(ANSWER_WITHIN)
    }

    /// Returns the settings of a server that also lets in every user's key that this file's key has
    /// ever issued. Whether one has been revoked is for each call to check.
    pub(crate) fn server_tls_with_users(&self) -> Result<ServerTlsConfig, rcgen::Error> {
        let issuer = user_certificate::issuer_certificate(&self.key)?;
        let roots = format!("{}\n{issuer}", self.certificate);
        Ok(self.server_tls().client_ca_root(Certificate::from_pem(roots)))
    }

    pub(crate) fn client_tls(&self) -> ClientTlsConfig {
        let trusted =
            self.user.as_ref().map_or(&self.certificate, |user| &user.service_certificate);
        ClientTlsConfig::new()
            .domain_name(CERTIFICATE_NAME)
            .identity(Identity::from_pem(&self.certificate, &self.key))
            .ca_certificate(Certificate::from_pem(trusted))
            .timeout(ANSWER_WITHIN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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

        let error = AccessContents::parse("format_version = 99\nnew = 1").err().unwrap();
        assert!(error.contains("upgrade"));
    }
}
