//! Opens the devices that networks run on, and shares work among them.
//!
//! A device is found and tried before any work is given to it, because burn answers a missing one
//! with a panic.

mod backend;
#[cfg(feature = "cuda-untuned")]
mod cuda;
mod deal;
mod error;
mod list;
#[cfg(feature = "wgpu")]
mod wgpu;

use std::any::Any;
use std::sync::Arc;

pub(crate) use backend::CPU;
use backend::{Backend, FoundDevice};
use burn::tensor::backend::Backend as _;
use burn::{Dispatch, DispatchDevice};
pub use error::DeviceError;
pub use list::DeviceList;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::ComputeDtype;

const DEVICE_THREAD_STACK_BYTES: usize = 16 << 20;

/// One open device: a GPU, one thread of the CPU, or the CPU as a whole.
#[derive(Debug)]
pub struct Device {
    name: String,
    pub(crate) handle: DispatchDevice,
    /// Only this one thread talks to the device, since a GPU keeps a stream and a memory pool for
    /// each thread it sees. The CPU as a whole has none, and uses every thread.
    thread: Option<ThreadPool>,
}

/// One or more devices of one back end. Cloning shares them.
#[derive(Clone, Debug)]
pub struct Devices {
    backend: Backend,
    all: Vec<Arc<Device>>,
}

impl Devices {
    /// Returns the CPU as a whole.
    pub fn cpu() -> Self {
        let device = Device { name: "cpu".into(), handle: CPU, thread: None };
        Self { backend: Backend::Cpu, all: vec![Arc::new(device)] }
    }

    /// Finds and opens the devices of a list.
    ///
    /// With no numbers, `cuda` is every visible GPU and `wgpu` is the best one. A numbered `cpu`
    /// device is one thread, which is handled as a GPU is.
    pub fn open(list: &DeviceList) -> Result<Self, DeviceError> {
        let DeviceList { backend, indices } = list;
        let missing = |cause: String| DeviceError::Missing { devices: list.to_string(), cause };
        // A device's number is its place in this list.
        let found: Vec<FoundDevice> = match (backend, indices.iter().max()) {
            (Backend::Cpu, None) => return Ok(Self::cpu()),
            (Backend::Cpu, Some(last)) => {
                vec![FoundDevice { description: "one thread".into(), handle: CPU }; last + 1]
            }
            #[cfg(feature = "cuda-untuned")]
            (Backend::Cuda, _) => cuda::find().map_err(missing)?,
            #[cfg(feature = "wgpu")]
            (Backend::Wgpu, _) => wgpu::find().map_err(missing)?,
            #[allow(unreachable_patterns, reason = "it is reached only if a feature is off")]
            _ => return Err(DeviceError::NotBuilt(backend.name())),
        };
        let chosen: Vec<usize> = if !indices.is_empty() {
            indices.clone()
        } else if *backend == Backend::Cuda {
            (0..found.len()).collect()
        } else {
            vec![0]
        };

        let name =
            |index: usize| format!("{}:{index} ({})", backend.name(), found[index].description);
        let mut all = Vec::new();
        for index in chosen {
            let Some(FoundDevice { handle, .. }) = found.get(index) else {
                let names: Vec<String> = (0..found.len()).map(name).collect();
                return Err(missing(format!("there is only {}", names.join(", "))));
            };
            let thread = ThreadPoolBuilder::new()
                .num_threads(1)
                .stack_size(DEVICE_THREAD_STACK_BYTES)
                .build()
                .map_err(|cause| missing(cause.to_string()))?;
            let device = Device { name: name(index), handle: handle.clone(), thread: Some(thread) };
            all.push(Arc::new(device));
        }
        Ok(Self { backend: *backend, all })
    }

    /// Yields each device as a set of its own.
    pub fn each(&self) -> impl Iterator<Item = Self> {
        self.all.iter().map(|device| Self { backend: self.backend, all: vec![device.clone()] })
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

    /// Fails if a device cannot compute in this type.
    pub fn require(&self, compute_dtype: ComputeDtype) -> Result<(), DeviceError> {
        self.check_each(|device| {
            if !Dispatch::supports_dtype(&device.handle, compute_dtype.burn_dtype().into()) {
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
            let sum = burn::Tensor::<Dispatch, 1>::from_floats([1.0, 2.0], &device.handle).sum();
            let is_right = sum.into_data().iter::<f32>().eq([3.0]);
            if !is_right {
                let cause = "it gives a wrong sum".into();
                return Err(DeviceError::Failed { device: device.name.clone(), cause });
            }
            Ok(())
        })
    }

    /// Runs `check` once on each device's own thread, and returns the first error.
    fn check_each(
        &self,
        check: impl Fn(&Device) -> Result<(), DeviceError> + Sync,
    ) -> Result<(), DeviceError> {
        let one_item_each = vec![(); self.count()];
        let results = self.share(&one_item_each, |_, device, _| check(device))?;
        results.into_iter().collect()
    }

    /// Splits `items` into even runs, and has each device `work` on its run at the same time.
    ///
    /// `work` is given the device's place in the list, the device and the run. Inside it, rayon has
    /// the device's own threads. Results come in order, with none from a device that got no item.
    /// A panic on a device's own thread becomes [`DeviceError::Failed`].
    pub fn share<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(usize, &Device, &[I]) -> T + Sync,
    ) -> Result<Vec<T>, DeviceError> {
        let runs = items.chunks(items.len().div_ceil(self.count()).max(1));
        let assignments = self.all.iter().enumerate().zip(runs);
        if !self.are_separate() {
            return Ok(assignments
                .map(|((index, device), run)| work(index, device, run))
                .collect());
        }

        let work = &work;
        std::thread::scope(|scope| {
            let mut running = Vec::new();
            for ((index, device), run) in assignments {
                let thread = device.thread.as_ref().expect("all are separate if one is");
                let job = move || thread.install(|| work(index, device, run));
                running.push((device, scope.spawn(job)));
            }

            // All are joined before any error is returned: an unjoined panic would be raised again.
            let mut results = Vec::new();
            for (device, job) in running {
                results.push(job.join().map_err(|panic| DeviceError::Failed {
                    device: device.name.clone(),
                    cause: panic_message(panic),
                }));
            }
            results.into_iter().collect()
        })
    }
}

impl std::fmt::Display for Devices {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let names: Vec<&str> = self.all.iter().map(|device| device.name.as_str()).collect();
        formatter.write_str(&names.join(", "))
    }
}

fn panic_message(panic: Box<dyn Any + Send>) -> String {
    if let Some(text) = panic.downcast_ref::<String>() {
        text.clone()
    } else if let Some(text) = panic.downcast_ref::<&str>() {
        text.to_string()
    } else {
        "no cause was given".into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn three_threads() -> Devices {
        Devices::open(&"cpu:0,1,2".parse().unwrap()).unwrap()
    }

    #[test]
    fn work_is_shared_in_order_and_each_device_keeps_its_one_thread() {
        let devices = three_threads();
        let items = [1, 2, 3, 4, 5];
        let runs = devices.share(&items, |index, _, run| (index, run.to_vec())).unwrap();
        assert_eq!(runs, [(0, vec![1, 2]), (1, vec![3, 4]), (2, vec![5])]);
        let threads = || devices.share(&items, |_, _, _| std::thread::current().id()).unwrap();
        assert_eq!(threads(), threads());
        assert_ne!(threads()[0], threads()[1]);
    }

    #[test]
    fn a_device_that_fails_is_named_in_an_error() {
        let failing = |index, _: &Device, _: &[u8]| assert!(index == 0, "out of memory");
        let error = three_threads().share(&[0; 3], failing).unwrap_err().to_string();
        assert_eq!(error, "cpu:1 (one thread) failed: out of memory");
    }
}
