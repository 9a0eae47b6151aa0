//! Trains a model on this machine, or across workers that a coordinator leads.
//!
//! To train on one machine, read a [`TrainConfig`], open a [`Trainer`] on a directory, and run it.
//! In the source, `config` reads the settings, `step` computes a gradient and applies it, and
//! `cluster` spreads the steps over several processes. `docs/training.md` is the user's guide.

mod benchmark;
mod checkpoint;
mod cluster;
mod config;
mod dashboard;
mod device_check;
mod error;
mod metrics_log;
mod priority;
mod step;
mod trace;
mod trainer;

pub use burn::train::Interrupter;
// The hidden items are exported only for the `acctl` command.
#[doc(hidden)]
pub use benchmark::{SamplingTimes, TrainingTimes, time_sampling, time_training};
#[doc(hidden)]
pub use cluster::{
    Coordinator, CoordinatorOptions, TrainWorkerOptions, TrainWorkerSummary, status, work,
};
#[doc(hidden)]
pub use config::PRESETS;
pub use config::TrainConfig;
#[doc(hidden)]
pub use dashboard::TrainingDashboard;
pub use device_check::{DeviceCheck, DeviceDeviation};
pub use error::TrainError;
pub use trace::NetworkTrace;
pub use trainer::{TrainProgress, Trainer};
