//! Names the back ends that a network can run on, and describes what a search of one finds.

/// A family of devices that are driven alike.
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
    pub(super) handle: DeviceHandle,
}

/// What a back end knows a device by.
#[derive(Clone, Debug)]
pub(super) enum DeviceHandle {
    Cpu,
    #[cfg(feature = "cuda")]
    Cuda(usize),
    #[cfg(feature = "wgpu")]
    Wgpu(cubecl::wgpu::WgpuDevice),
}
