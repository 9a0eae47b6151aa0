//! Defines the errors of training.

use std::path::{Path, PathBuf};

/// The reason why a run could not start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TrainError {
    /// A config, or a file of spectra that it names, cannot be used.
    #[error("{}: {cause}", path.display())]
    Config { path: PathBuf, cause: String },
    /// The checkpoint was trained with another value of the setting `key`.
    #[error(
        "the output directory holds a run with other settings ({key} was {before}, and is now \
         {now}); restore the setting, or train into another directory"
    )]
    OtherRun { key: String, before: String, now: String },
    /// The config's batch for each device is too large for so many devices.
    #[error(
        "{per_device} examples for each of {devices} devices are more than the 65536 that a step \
         may have; lower optimiser.batch_per_device"
    )]
    BatchTooLarge { per_device: usize, devices: usize },
    /// The output holds a model or damaged checkpoints, which a new run would overwrite.
    #[error(
        "the output directory holds {0}, but no checkpoint to resume from; \
         move it away, or train into another directory"
    )]
    Occupied(String),
    /// Another process holds the lock on this output directory.
    #[error("another process is training into {}", .0.display())]
    Busy(PathBuf),
    /// The run has already gone beyond the step at which it was asked to stop.
    #[error("the run is already at step {reached}, past the {asked} steps asked for")]
    Past { reached: u64, asked: u64 },
    /// Too many steps in a row were skipped because their gradients were not finite.
    #[error(
        "training diverged: {count} steps in a row, up to step {step}, had gradients that were \
         not finite; lower optimiser.learning_rate, and start again with another --out"
    )]
    Diverged { step: u64, count: u32 },
    /// A live coordinator holds the lease on the run in `place`.
    #[error("the coordinator at {address} is leading the run in {place}; stop it first")]
    Led { place: String, address: String },
    /// A live coordinator already answers at the address in the access file.
    #[error(
        "{} belongs to the coordinator at {address}, which is running; give each run its own \
         access file",
        path.display()
    )]
    AccessInUse { path: PathBuf, address: String },
    /// A later coordinator has taken the lease on the run in this place.
    #[error("another coordinator has taken over the run in {0}")]
    Superseded(String),
    /// The time allowed for stopping ran out before this step was saved.
    #[error("stopped before step {0} was saved; the run resumes from its last checkpoint")]
    Unsaved(u64),
    /// This worker may not take part in the run, for the reason given.
    #[error("the coordinator turned this worker away: {0}")]
    Refused(String),
    /// A worker's link to the coordinator failed, for the reason given.
    #[error("the coordinator does not answer: {0}")]
    Silent(String),
    /// The access file or a network connection could not be set up.
    #[error(transparent)]
    Net(#[from] acctl_net::NetError),
    /// A local file could not be read or written.
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: std::io::Error },
    /// A file of spectra could not be read.
    #[error(transparent)]
    Read(#[from] acctl_formats::ReadError),
    /// A model or a checkpoint could not be built, read or encoded.
    #[error(transparent)]
    Model(#[from] acctl_model::ModelError),
    /// A device failed, or lacks the precision that the run needs.
    #[error(transparent)]
    Device(#[from] acctl_model::DeviceError),
    /// The directory or bucket of the run could not be used.
    #[error(transparent)]
    Store(#[from] acctl_objects::StoreError),
}

impl TrainError {
    /// Returns a function for `map_err` that adds `path` to an I/O error.
    pub(crate) fn io(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }
}
