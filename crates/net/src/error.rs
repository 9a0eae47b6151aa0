//! What can go wrong with a link.

use std::error::Error;
use std::path::PathBuf;

use crate::role::ServerRole;

/// Why a link could not be made, or a server could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NetError {
    /// The access file cannot be read, written or trusted.
    #[error("{}: {cause}", path.display())]
    Access { path: PathBuf, cause: String },
    /// The access file is missing, or has no address for this role.
    #[error(
        "{} names no {role}; {} writes it there, and --access or ACCTL_ACCESS names \
         another file",
        path.display(), role.start_commands()
    )]
    NotStarted { path: PathBuf, role: ServerRole },
    /// The access file says that the server has ended for good.
    #[error("the {role} of {} has finished its work", path.display())]
    Finished { path: PathBuf, role: ServerRole },
    /// A port cannot be bound or served.
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: String, cause: std::io::Error },
    /// No connection to the server could be made.
    #[error("cannot reach {address}: {cause}")]
    Unreachable { address: String, cause: String },
    /// The server answers, but does not hold the key of this access file.
    #[error(
        "the server at {address} has other credentials than {}; use the access file that it was \
         started with",
        path.display()
    )]
    Credentials { address: String, path: PathBuf },
    /// The server is of a release with another protocol.
    #[error("the server at {address} is of another release: {cause}")]
    Protocol { address: String, cause: String },
    /// The async runtime or the recorder of metrics cannot be started.
    #[error("cannot start threads: {0}")]
    Runtime(std::io::Error),
}

/// Returns the innermost cause, which is the only part of a transport error that says anything.
pub(crate) fn root_cause(error: &dyn Error) -> String {
    match error.source() {
        Some(source) => root_cause(source),
        None => error.to_string(),
    }
}

/// Says in words why a call failed.
pub fn describe(status: &tonic::Status) -> String {
    match status.source() {
        Some(source) => root_cause(source),
        None => status.message().into(),
    }
}
