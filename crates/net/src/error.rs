//! What can go wrong with a link.

use std::path::PathBuf;

use crate::ServerRole;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NetError {
    #[error("{}: {cause}", path.display())]
    Access { path: PathBuf, cause: String },
    #[error(
        "{} names no {role}; {} writes it there, and --access or ACCTL_ACCESS names \
         another file",
        path.display(), role.commands()
    )]
    NotStarted { path: PathBuf, role: ServerRole },
    #[error("the {role} of {} has finished its work", path.display())]
    Finished { path: PathBuf, role: ServerRole },
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: String, cause: std::io::Error },
    #[error("cannot reach {address}: {cause}")]
    Unreachable { address: String, cause: String },
    #[error(
        "the server at {address} has other credentials than {}; use the access file that it was \
         started with",
        path.display()
    )]
    Credentials { address: String, path: PathBuf },
    #[error("cannot start threads: {0}")]
    Runtime(std::io::Error),
}

/// The innermost cause, which is the only part of a transport error that says anything.
pub(crate) fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// A failed call, in words.
pub fn describe(status: &tonic::Status) -> String {
    std::error::Error::source(status).map_or_else(|| status.message().into(), root_cause)
}
