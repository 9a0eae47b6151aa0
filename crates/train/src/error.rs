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
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: std::io::Error },
    #[error(transparent)]
    Model(#[from] acctl_model::ModelError),
    #[error(transparent)]
    Device(#[from] acctl_model::DeviceError),
    #[error(transparent)]
    Store(#[from] acctl_store::StoreError),
}

impl TrainError {
    pub(crate) fn io(path: &std::path::Path) -> impl Fn(std::io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }
}
