//! Names the back ends that a network can run on, and describes what a search of one finds.

use burn::DispatchDevice;
use burn::backend::flex::FlexDevice;

/// This is burn's handle for the CPU.
pub(crate) const CPU: DispatchDevice = DispatchDevice::Flex(FlexDevice);

/// A family of devices that one of burn's back ends drives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Backend {
    #[default]
    Cpu,
    Cuda,
    Wgpu,
}

impl Backend {
    pub(super) const ALL: [Self; 3] = [Self::Cpu, Self::Cuda, Self::Wgpu];

    /// Returns the name that users write, which for a GPU is also the name of the cargo feature.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Cpu => "cpu",
            Self::Cuda => "cuda",
            Self::Wgpu => "wgpu",
        }
    }
}

/// A device that a back end has, before it is opened.
#[derive(Clone)]
pub(super) struct FoundDevice {
    /// This is shown to the user. For a GPU it is the name that the driver gives.
    pub(super) description: String,
    pub(super) handle: DispatchDevice,
}

/// What a device offers, as far as burn does not tell.
#[derive(Clone, Copy, Debug)]
pub(super) struct DeviceAbilities {
    /// This much of its memory is free, or is assumed to be.
    pub(super) memory_bytes: u64,
    /// This is false if the device lacks bf16 although burn says that it has it.
    pub(super) may_have_bf16: bool,
}

impl DeviceAbilities {
    /// These are assumed where the back end cannot be asked. The memory is that of a small GPU.
    pub(super) const ASSUMED: Self = Self { memory_bytes: 4 << 30, may_have_bf16: true };
}
