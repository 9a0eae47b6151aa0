//! Opens the devices that networks run on, and shares work among them.
//!
//! A device is found and tried before any work is given to it, because cubecl answers a missing one
//! with a panic.

mod backend;
mod collective;
mod copy_check;
#[cfg(feature = "cuda")]
mod cuda;
mod deal;
mod error;
mod failure;
mod finding;
#[cfg(any(feature = "cuda", test))]
mod kernel_cache;
mod list;
mod tree;
#[cfg(feature = "wgpu")]
mod wgpu;
mod work;

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use backend::{Backend, DeviceHandle, FoundDevice};
pub use error::DeviceError;
pub use list::DeviceList;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::cpu::operations::Cpu;
use crate::{ComputeDtype, DeviceCounts, DeviceLink, Tensor};

/// A device that cannot be asked is taken to have the memory of a small GPU.
const ASSUMED_MEMORY_BYTES: u64 = 4 << 30;
const DEVICE_THREAD_STACK_BYTES: usize = 16 << 20;

/// One open device: a GPU, one thread of the CPU, or the CPU as a whole.
#[derive(Debug)]
pub struct Device {
    name: String,
    link: DeviceLink,
    is_gpu: bool,
    /// This much of its memory was free when it was opened, or is assumed to have been.
    memory_bytes: u64,
    /// Only this one thread talks to the device, since a GPU keeps a stream and a memory pool for
    /// each thread it sees. The CPU as a whole has none, and uses every thread.
    thread: Option<ThreadPool>,
    /// This is the cause of the first panic on that thread.
    failure: OnceLock<String>,
    /// This many curves are being sampled here, or wait for that.
    load: AtomicUsize,
}

impl Device {
    fn open(found: &FoundDevice, thread: Option<ThreadPool>) -> Result<Self, String> {
        let name = found.description.clone();
        let (link, memory_bytes) = match &found.handle {
            DeviceHandle::Cpu => (DeviceLink::new(Cpu), ASSUMED_MEMORY_BYTES),
            #[cfg(feature = "cuda")]
            DeviceHandle::Cuda(index) => cuda::open(*index, &name)?,
            #[cfg(feature = "wgpu")]
            DeviceHandle::Wgpu(device) => (wgpu::open(device, &name), ASSUMED_MEMORY_BYTES),
        };
        let is_gpu = !matches!(found.handle, DeviceHandle::Cpu);
        Ok(Self {
            name,
            link,
            is_gpu,
            memory_bytes,
            thread,
            failure: OnceLock::new(),
            load: 0.into(),
        })
    }

    /// Returns the way to its memory and arithmetic, which is for work that it [runs](Self::run).
    pub fn link(&self) -> &DeviceLink {
        &self.link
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
        let found = FoundDevice { description: "cpu".into(), handle: DeviceHandle::Cpu };
        let device = Device::open(&found, None).expect("the CPU is there");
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
        let found = list.find()?;
        if backend != Backend::Cpu {
            tracing::info!("starting {list}");
            failure::watch_gpu_threads();
        }
        let mut all = Vec::new();
        for device in &found {
            let thread = ThreadPoolBuilder::new()
                .num_threads(1)
                .stack_size(DEVICE_THREAD_STACK_BYTES)
                .build()
                .map_err(|cause| missing(cause.to_string()))?;
            all.push(Arc::new(Device::open(device, Some(thread)).map_err(missing)?));
        }

        let mut has_direct_copies = true;
        for pair in tree::rounds(found.len()).into_iter().flatten() {
            has_direct_copies &= connect(pair.map(|place| &found[place].handle));
        }
        let devices = Self { backend, all, has_direct_copies };
        if !devices.is_cpu() {
            devices.probe()?;
        }
        Ok(devices)
    }

    /// Yields each device as a set of its own.
    pub fn each(&self) -> impl Iterator<Item = Self> {
        self.all.iter().map(|device| Self { all: vec![device.clone()], ..*self })
    }

    /// Returns a set of the first `count` devices, which must be from one to all of them.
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
    pub fn has_direct_copies(&self) -> bool {
        self.has_direct_copies
    }

    /// Returns the least memory that any of the devices had free when it was opened.
    pub fn memory_bytes(&self) -> u64 {
        self.all.iter().map(|device| device.memory_bytes).min().unwrap_or_default()
    }

    /// Returns what each device has done since it was opened.
    pub fn counts(&self) -> Vec<DeviceCounts> {
        self.all.iter().map(|device| device.link.counts()).collect()
    }

    /// Fails if a device cannot compute in this type.
    pub fn require(&self, precision: ComputeDtype) -> Result<(), DeviceError> {
        match self.all.iter().find(|device| !device.link.math().supports(precision)) {
            Some(device) => {
                Err(DeviceError::Unsupported { device: device.name.clone(), precision })
            }
            None => Ok(()),
        }
    }

    /// Has each GPU ask `should_stop` before it compiles a kernel. If that is true, the work in
    /// hand ends with [`DeviceError::Stopped`].
    pub fn stop_compiling_when(&self, should_stop: impl Fn() -> bool + Send + Sync + 'static) {
        let should_stop = Arc::new(should_stop);
        for device in &self.all {
            device.link.math().stop_compiling_when(should_stop.clone());
        }
    }

    /// Checks that each device still works, by having it add two numbers once it is free.
    pub fn probe(&self) -> Result<(), DeviceError> {
        let check = |device: &Device, _| {
            let numbers = device.link.upload(&Tensor::vector(vec![1.0, 2.0]));
            let is_right = device.link.total(&numbers) == 3.0;
            if is_right { Ok(()) } else { Err(device.failed("it gives a wrong sum")) }
        };
        self.run_each(0..self.count(), check)?.into_iter().collect()
    }
}

/// Lets two devices copy to each other without the host, and tells whether they can.
fn connect(pair: [&DeviceHandle; 2]) -> bool {
    match pair {
        #[cfg(feature = "cuda")]
        [&DeviceHandle::Cuda(first), &DeviceHandle::Cuda(second)] => cuda::connect(first, second),
        // WebGPU has no copies from one device to another.
        [first, _] => matches!(first, DeviceHandle::Cpu),
    }
}

impl std::fmt::Display for Devices {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let names: Vec<&str> = self.all.iter().map(|device| device.name.as_str()).collect();
        formatter.write_str(&names.join(", "))
    }
}
