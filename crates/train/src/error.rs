//! What can go wrong in training.

use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TrainError {
    #[error("{}: {cause}", path.display())]
    Config { path: PathBuf, cause: String },
    #[error(
        "the output directory holds a run with other settings ({key} was {before}, and is now \
         {now}); restore the setting, or train into another directory"
    )]
    OtherRun { key: String, before: String, now: String },
    #[error(
        "the output directory holds {0}, but no checkpoint to resume from; \
         move it away, or train into another directory"
    )]
    Occupied(String),
    #[error("another process is training into {}", .0.display())]
    Busy(PathBuf),
    #[error("the run is already at step {reached}, past the {asked} steps asked for")]
    Past { reached: u64, asked: u64 },
    #[error(
        "training diverged: {count} steps in a row, up to step {step}, had gradients that were \
         not finite; lower optimiser.learning_rate"
    )]
    Diverged { step: u64, count: u32 },
    #[error("the coordinator at {address} is leading the run in {place}; stop it first")]
    Led { place: String, address: String },
    #[error(
        "{} belongs to the coordinator at {address}, which is running; give each run its own \
         access file",
        path.display()
    )]
    AccessInUse { path: PathBuf, address: String },
    #[error("another coordinator has taken over the run in {0}")]
    Superseded(String),
    #[error("stopped before step {0} was saved; the run resumes from its last checkpoint")]
    Unsaved(u64),
    #[error("the coordinator turned this worker away: {0}")]
    Refused(String),
    #[error("the coordinator does not answer: {0}")]
    Silent(String),
    #[error(transparent)]
    Net(#[from] acctl_net::NetError),
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: std::io::Error },
    #[error(transparent)]
    Read(#[from] acctl_formats::ReadError),
    #[error(transparent)]
    Model(#[from] acctl_model::ModelError),
    #[error(transparent)]
    Device(#[from] acctl_model::DeviceError),
    #[error(transparent)]
    Store(#[from] acctl_objects::StoreError),
}

impl TrainError {
    pub(crate) fn io(path: &std::path::Path) -> impl Fn(std::io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }
}
