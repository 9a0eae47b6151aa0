//! The errors of finding and using a device.

use crate::ComputeDtype;

/// Why a device cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceError {
    /// The cargo feature of this back end was off when acctl was built.
    #[error("this acctl was built without {0}; build it with `--features {0}`")]
    NotBuilt(&'static str),
    /// The devices that were asked for, or the software that drives them, are not there.
    #[error("cannot use {devices}: {cause}")]
    Missing { devices: String, cause: String },
    /// The device cannot multiply matrices in this type.
    #[error("{device} cannot compute in {precision}")]
    Unsupported { device: String, precision: ComputeDtype },
    /// The caller has asked for a stop, and the device was still compiling kernels. It is sound.
    #[error("stopped while kernels were being compiled")]
    Stopped,
    /// The device was opened, but did not do its work, or did it wrongly.
    #[error("{device} failed: {cause}")]
    Failed { device: String, cause: String },
}
