//! Defines the options with which a worker is started.

use std::path::PathBuf;
use std::time::Duration;

use acctl_net::Endpoint;
use acctl_objects::Credentials;

use crate::TrainConfig;

/// How a worker finds its run, and how the other workers reach it.
pub struct TrainWorkerOptions {
    /// The run's access file, which names the coordinator.
    pub access: PathBuf,
    /// The source of the credentials for the run's store, if that is a bucket.
    pub credentials: Credentials,
    /// If this is given, a run with other settings is refused.
    pub config: Option<TrainConfig>,
    /// The address on which to listen for the other workers. The default is a free port on the
    /// interface that leads to the coordinator.
    pub listen: Option<Endpoint>,
    /// The address that the other workers are to connect to, if it is not the one listened on.
    pub advertise: Option<Endpoint>,
    /// The longest time to wait for a coordinator.
    pub patience: Duration,
}
