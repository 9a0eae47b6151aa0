//! Keeps released names working after they have been replaced. Nothing in acctl uses them.

#[deprecated(note = "renamed to `DeviceCheck`")]
pub use crate::DeviceCheck as Checkup;
#[deprecated(note = "renamed to `DeviceDeviation`")]
pub use crate::DeviceDeviation as Finding;
#[deprecated(note = "renamed to `NetworkTrace`")]
pub use crate::NetworkTrace as Trace;
#[deprecated(note = "renamed to `TrainConfig`")]
pub use crate::TrainConfig as Config;
#[deprecated(note = "renamed to `TrainProgress`")]
pub use crate::TrainProgress as Progress;
