//! Copies numbers between the host and a device, and counts them. No tensor crosses elsewhere.

use std::sync::{Arc, Mutex, PoisonError};

use burn::tensor::{Tensor, TensorData};
use burn::{Dispatch, DispatchDevice};

/// What a device has done since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DeviceCounts {
    /// The number of training and validation examples that it has run through a network.
    pub examples: u64,
    pub bytes_from_host: u64,
    pub bytes_to_host: u64,
    /// These bytes came straight from other devices, without passing through the host.
    pub bytes_from_devices: u64,
}

impl DeviceCounts {
    /// Returns what has been added to the `earlier` counts of the same device.
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            examples: self.examples - earlier.examples,
            bytes_from_host: self.bytes_from_host - earlier.bytes_from_host,
            bytes_to_host: self.bytes_to_host - earlier.bytes_to_host,
            bytes_from_devices: self.bytes_from_devices - earlier.bytes_from_devices,
        }
    }
}

/// Makes tensors on one device, and reads them back. Clones share the counts.
#[derive(Clone, Debug)]
pub(crate) struct DeviceLink {
    pub(crate) handle: DispatchDevice,
    counts: Arc<Mutex<DeviceCounts>>,
}

impl DeviceLink {
    pub(crate) fn new(handle: DispatchDevice) -> Self {
        Self { handle, counts: Arc::default() }
    }

    /// Returns a link to the same device whose tensors can take part in an autodiff graph.
    pub(crate) fn with_autodiff(&self) -> Self {
        Self { handle: DispatchDevice::autodiff(self.handle.clone()), counts: self.counts.clone() }
    }

    pub(crate) fn counts(&self) -> DeviceCounts {
        *self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn count(&self, change: impl FnOnce(&mut DeviceCounts)) {
        change(&mut self.counts.lock().unwrap_or_else(PoisonError::into_inner));
    }

    /// Makes a tensor of this `shape` from row-major values.
    pub(crate) fn upload<const D: usize>(
        &self,
        values: &[f32],
        shape: [usize; D],
    ) -> Tensor<Dispatch, D> {
        self.count(|counts| counts.bytes_from_host += size_of_val(values) as u64);
        Tensor::from_data(TensorData::new(values.to_vec(), shape), &self.handle)
    }

    /// Returns a tensor's row-major values, once the device has computed them.
    pub(crate) fn download<const D: usize>(&self, tensor: Tensor<Dispatch, D>) -> Vec<f32> {
        let values: Vec<f32> = tensor.into_data().into_vec().expect("results are in f32");
        self.count(|counts| counts.bytes_to_host += size_of_val(values.as_slice()) as u64);
        values
    }
}
