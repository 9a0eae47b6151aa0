//! The kinds of server that an access file can name.

use std::fmt;

/// A kind of server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ServerRole {
    /// It leads a distributed training run.
    Coordinator,
    /// It queues curves for sampling workers.
    JobService,
}

impl ServerRole {
    /// Returns the commands that start such a server, for use in a message.
    pub(crate) fn start_commands(self) -> &'static str {
        match self {
            Self::Coordinator => "`acctl coordinator`",
            Self::JobService => "`acctl up` or `acctl serve`",
        }
    }
}

impl fmt::Display for ServerRole {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Coordinator => "coordinator",
            Self::JobService => "job service",
        })
    }
}
