//! Finds the devices that a list names, without opening them.

use super::backend::{Backend, DeviceHandle, FoundDevice};
use super::{DeviceError, DeviceList};

impl DeviceList {
    /// Returns the devices of the list, each described by its full name.
    pub(super) fn find(&self) -> Result<Vec<FoundDevice>, DeviceError> {
        let Self { backend, indices } = self;
        // A device's number is its place in this list.
        let mut found: Vec<FoundDevice> = match backend {
            Backend::Cpu => {
                let count = indices.iter().max().map_or(1, |last| last + 1);
                vec![
                    FoundDevice { description: "one thread".into(), handle: DeviceHandle::Cpu };
                    count
                ]
            }
            #[cfg(feature = "cuda")]
            Backend::Cuda => super::cuda::find().map_err(|cause| self.missing(cause))?,
            #[cfg(feature = "wgpu")]
            Backend::Wgpu => super::wgpu::find().map_err(|cause| self.missing(cause))?,
            #[allow(unreachable_patterns, reason = "it is reached only if a feature is off")]
            _ => return Err(DeviceError::NotBuilt(backend.name())),
        };
        for (index, device) in found.iter_mut().enumerate() {
            device.description = format!("{}:{index} ({})", backend.name(), device.description);
        }

        if indices.is_empty() {
            if *backend != Backend::Cuda {
                found.truncate(1);
            }
            return Ok(found);
        }
        let chosen: Option<Vec<FoundDevice>> =
            indices.iter().map(|&index| found.get(index).cloned()).collect();
        chosen.ok_or_else(|| {
            let names: Vec<&str> = found.iter().map(|device| device.description.as_str()).collect();
            self.missing(format!("there is only {}", names.join(", ")))
        })
    }

    pub(super) fn missing(&self, cause: String) -> DeviceError {
        DeviceError::Missing { devices: self.to_string(), cause }
    }
}
