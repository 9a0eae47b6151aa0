//! Trains a model on this machine.

mod checkpoint;
mod checkup;
mod config;
mod error;
mod metrics;
mod optimiser;
mod scaling;
mod step;
mod trace;
mod trainer;

pub use burn::train::Interrupter;
pub use checkup::{Checkup, Finding};
pub use config::Config;
pub use error::TrainError;
pub use trace::Trace;
pub use trainer::{Progress, Trainer};
