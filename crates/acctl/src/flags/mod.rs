//! This module holds the groups of flags that commands share, and the parsers of flags' values.
//!
//! clap makes a flag's name from its field's name, and its help from the field's doc comment. It
//! also makes an argument group named after each struct, so the structs that one command flattens
//! need different names. A help heading lasts until the next one, so their order matters too.

mod connection;
mod curve;
mod device;
mod input;
mod job_client;
mod monitor;
pub(crate) mod parse;
mod reading;
mod sampling;
mod spectrum;
mod training;
mod usage_error;
mod window;

pub(crate) use connection::{AccessFlag, CredentialsFlag, ListenFlags};
pub(crate) use curve::CurveFlags;
pub(crate) use device::DeviceFlag;
pub(crate) use input::InputFlags;
pub(crate) use job_client::JobClientFlags;
pub(crate) use monitor::{MONITOR_VARIABLE, MonitorFlag};
pub(crate) use sampling::SamplingFlags;
pub(crate) use spectrum::SpectrumFlags;
pub(crate) use training::{TrainingFlags, UnattendedFlags};
pub(crate) use usage_error::{UsageError, is_usage_error};
