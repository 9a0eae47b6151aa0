//! Trains a model on this machine, or across workers that a coordinator leads.

mod checkpoint;
mod checkup;
mod cluster;
mod config;
mod deprecated;
mod error;
mod feed;
mod metrics;
mod optimiser;
mod presets;
mod prior;
mod scaling;
mod settings;
mod start;
mod step;
mod trace;
mod trainer;

pub use burn::train::Interrupter;
pub use checkup::{DeviceCheck, DeviceDeviation};
pub use deprecated::*;
// For the command only.
#[doc(hidden)]
pub use cluster::{
    Coordinator, CoordinatorOptions, TrainWorkerOptions, TrainWorkerSummary, status, work,
};
pub use config::TrainConfig;
pub use error::TrainError;
#[doc(hidden)]
pub use presets::PRESETS;
pub use trace::NetworkTrace;
pub use trainer::{TrainProgress, Trainer};
