//! Opens the devices that networks run on, and shares work among them.
//!
//! A device is found and tried before any work is given to it, because burn answers a missing one
//! with a panic.

mod backend;
mod collective;
#[cfg(feature = "cuda-untuned")]
mod cuda;
mod deal;
mod error;
mod failure;
mod finding;
#[cfg(any(feature = "cuda-untuned", test))]
mod kernel_cache;
mod list;
mod transfer;
#[cfg(feature = "wgpu")]
mod wgpu;
mod work;

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

pub(crate) use backend::CPU;
use backend::{Backend, DeviceAbilities, FoundDevice};
use burn::tensor::backend::Backend as _;
use burn::{Dispatch, DispatchDevice, Tensor};
pub use error::DeviceError;
pub use list::DeviceList;
use rayon::{ThreadPool, ThreadPoolBuilder};
pub use transfer::DeviceCounts;
pub(crate) use transfer::DeviceLink;

use crate::{ComputeDtype, Vector};

const DEVICE_THREAD_STACK_BYTES: usize = 16 << 20;

/// One open device: a GPU, one thread of the CPU, or the CPU as a whole.
#[derive(Debug)]
pub struct Device {
    name: String,
    pub(crate) link: DeviceLink,
    abilities: DeviceAbilities,
    /// Only this one thread talks to the device, since a GPU keeps a stream and a memory pool for
    /// each thread it sees. The CPU as a whole has none, and uses every thread.
    thread: Option<ThreadPool>,
    /// This is the cause of the first panic on that thread.
    failure: OnceLock<String>,
    /// This many curves are being sampled here, or wait for that.
    load: AtomicUsize,
}

impl Device {
    fn new(
        name: String,
        handle: DispatchDevice,
        abilities: DeviceAbilities,
        thread: Option<ThreadPool>,
    ) -> Self {
        let link = DeviceLink::new(handle);
        Self { name, link, abilities, thread, failure: OnceLock::new(), load: 0.into() }
    }

    /// Copies numbers from the host.
    pub fn upload(&self, values: &[f32]) -> Vector {
        self.link.upload(values, [values.len()])
    }

    /// Copies a tensor's row-major values to the host, once the device has computed them.
    pub fn download<const D: usize>(&self, tensor: Tensor<Dispatch, D>) -> Vec<f32> {
        self.link.download(tensor)
    }

    /// Waits until the device has done all the work that it has been given. Like any other work, it
    /// panics if the device has failed.
    pub fn finish(&self) {
        Dispatch::sync(&self.link.handle).unwrap_or_else(|cause| panic!("{cause}"));
    }
}

/// One or more devices of one back end. Cloning shares them.
#[derive(Clone, Debug)]
pub struct Devices {
    backend: Backend,
    all: Vec<Arc<Device>>,
    /// If this is false, what one device sends to another goes through the host.
    has_direct_copies: bool,
}

impl Devices {
    /// Returns the CPU as a whole.
    pub fn cpu() -> Self {
        let device = Device::new("cpu".into(), CPU, DeviceAbilities::ASSUMED, None);
        Self { backend: Backend::Cpu, all: vec![Arc::new(device)], has_direct_copies: true }
    }

    /// Finds and opens the devices of a list, and has each GPU run a kernel.
    ///
    /// With no numbers, `cuda` is every visible GPU and `wgpu` is the best one. A numbered `cpu`
    /// device is one thread, which is handled as a GPU is.
    pub fn open(list: &DeviceList) -> Result<Self, DeviceError> {
        let backend = list.backend;
        if backend == Backend::Cpu && list.indices.is_empty() {
            return Ok(Self::cpu());
        }

        let missing = |cause: String| list.missing(cause);
        let mut all = Vec::new();
        for FoundDevice { description, handle } in list.find()? {
            let thread = ThreadPoolBuilder::new()
                .num_threads(1)
                .stack_size(DEVICE_THREAD_STACK_BYTES)
                .build()
                .map_err(|cause| missing(cause.to_string()))?;
            let abilities = match &handle {
                #[cfg(feature = "cuda-untuned")]
                DispatchDevice::Cuda(gpu) => cuda::abilities(gpu.index).map_err(missing)?,
                _ => DeviceAbilities::ASSUMED,
            };
            all.push(Arc::new(Device::new(description, handle, abilities, Some(thread))));
        }

        let has_direct_copies = match backend {
            Backend::Cpu => true,
            #[cfg(feature = "cuda-untuned")]
            Backend::Cuda => all.len() == 1 || cuda::has_nccl(),
            // WebGPU has no copies from one device to another.
            _ => false,
        };
        let devices = Self { backend, all, has_direct_copies };
        #[cfg(feature = "cuda-untuned")]
        if backend == Backend::Cuda {
            cuda::use_kernel_cache();
        }
        if !devices.is_cpu() {
            failure::watch_gpu_threads();
            devices.probe()?;
        }
        Ok(devices)
    }

    /// Yields each device as a set of its own.
    pub fn each(&self) -> impl Iterator<Item = Self> {
        self.all.iter().map(|device| Self { all: vec![device.clone()], ..*self })
    }

    /// Returns a set of the first `count` devices, which must be from one to all of them.
    #[doc(hidden)]
    pub fn leading(&self, count: usize) -> Self {
        Self { all: self.all[..count].to_vec(), ..*self }
    }

    /// Returns the number of devices. The CPU as a whole counts as one.
    pub fn count(&self) -> usize {
        self.all.len()
    }

    /// Returns the name of the back end: `cpu`, `cuda` or `wgpu`.
    pub fn backend(&self) -> &'static str {
        self.backend.name()
    }

    /// Tells whether these are the CPU, as a whole or as numbered threads.
    pub fn is_cpu(&self) -> bool {
        self.backend == Backend::Cpu
    }

    /// Tells whether the devices have threads of their own, which leaves rayon's pool free for
    /// other work.
    pub fn are_separate(&self) -> bool {
        self.all[0].thread.is_some()
    }

    /// Tells whether one device can send to another without going through the host.
    #[doc(hidden)]
    pub fn has_direct_copies(&self) -> bool {
        self.has_direct_copies
    }

    /// Returns the least memory that any of the devices had free when it was opened.
    #[doc(hidden)]
    pub fn memory_bytes(&self) -> u64 {
        self.all.iter().map(|device| device.abilities.memory_bytes).min().unwrap_or_default()
    }

    /// Returns what each device has done through burn since it was opened.
    #[doc(hidden)]
    pub fn counts(&self) -> Vec<DeviceCounts> {
        self.all.iter().map(|device| device.link.counts()).collect()
    }

    /// Fails if a device cannot compute in this type.
    pub fn require(&self, compute_dtype: ComputeDtype) -> Result<(), DeviceError> {
        self.check_each(|device| {
            let is_listed =
                Dispatch::supports_dtype(&device.link.handle, compute_dtype.burn_dtype().into());
            let lacks_bf16 = compute_dtype == ComputeDtype::Bf16 && !device.abilities.may_have_bf16;
            if !is_listed || lacks_bf16 {
                let device = device.name.clone();
                return Err(DeviceError::Unsupported { device, arithmetic: compute_dtype });
            }
            Ok(())
        })
    }

    /// Checks that each device still works, by having it add two numbers once it is free.
    #[doc(hidden)]
    pub fn probe(&self) -> Result<(), DeviceError> {
        self.check_each(|device| {
            if device.download(device.upload(&[1.0, 2.0]).sum()) != [3.0] {
                return Err(device.failed("it gives a wrong sum"));
            }
            Ok(())
        })
    }

    /// Runs `check` once on each device's own thread, and returns the first error.
    fn check_each(
        &self,
        check: impl Fn(&Device) -> Result<(), DeviceError> + Sync,
    ) -> Result<(), DeviceError> {
        self.run_each(0..self.count(), |device, _| check(device))?.into_iter().collect()
    }
}

impl std::fmt::Display for Devices {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let names: Vec<&str> = self.all.iter().map(|device| device.name.as_str()).collect();
        formatter.write_str(&names.join(", "))
    }
}
