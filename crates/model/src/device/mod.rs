//! Where networks run. A device is found and tried before any work is given to it, because burn
//! answers a missing one with a panic.

#[cfg(feature = "cuda")]
mod cuda;
mod list;
#[cfg(feature = "wgpu")]
mod wgpu;

use std::any::Any;
use std::sync::Arc;

use burn::backend::flex::FlexDevice;
use burn::tensor::backend::Backend as _;
use burn::{Dispatch, DispatchDevice};
use list::Backend;
pub use list::DeviceList;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::ComputeDtype;

pub(crate) const CPU: DispatchDevice = DispatchDevice::Flex(FlexDevice);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceError {
    #[error("this acctl was built without {0}; build it with `--features {0}`")]
    NotBuilt(&'static str),
    #[error("cannot use {devices}: {cause}")]
    Missing { devices: String, cause: String },
    #[error("{device} cannot compute in {arithmetic}")]
    Unsupported { device: String, arithmetic: ComputeDtype },
    #[error("{device} failed: {cause}")]
    Failed { device: String, cause: String },
}

#[derive(Debug)]
pub struct Device {
    name: String,
    pub(crate) handle: DispatchDevice,
    /// The one thread that talks to the device, since a GPU keeps a stream and a memory pool for
    /// each thread it sees. `None` for the CPU as a whole, which uses every thread.
    thread: Option<ThreadPool>,
}

/// One or more devices of one back end. Cloning shares them.
#[derive(Clone, Debug)]
pub struct Devices {
    backend: Backend,
    all: Vec<Arc<Device>>,
}

/// What a back end has, in the order of its numbering: descriptions and handles.
type Found = Vec<(String, DispatchDevice)>;

impl Devices {
    /// The CPU as a whole.
    pub fn cpu() -> Self {
        let device = Device { name: "cpu".into(), handle: CPU, thread: None };
        Self { backend: Backend::Cpu, all: vec![Arc::new(device)] }
    }

    /// With no numbers, `cuda` is every visible GPU and `wgpu` is the best one. A numbered `cpu`
    /// device is one thread, which is handled as a GPU is.
    pub fn open(list: &DeviceList) -> Result<Self, DeviceError> {
        let DeviceList { backend, indices } = list;
        let missing = |cause: String| DeviceError::Missing { devices: list.to_string(), cause };
        let found: Found = match (backend, indices.iter().max()) {
            (Backend::Cpu, None) => return Ok(Self::cpu()),
            (Backend::Cpu, Some(last)) => vec![("one thread".into(), CPU); last + 1],
            #[cfg(feature = "cuda")]
            (Backend::Cuda, _) => cuda::find().map_err(missing)?,
            #[cfg(feature = "wgpu")]
            (Backend::Wgpu, _) => wgpu::find().map_err(missing)?,
            #[allow(unreachable_patterns, reason = "it is reached only if a feature is off")]
            _ => return Err(DeviceError::NotBuilt(backend.name())),
        };
        let name = |index: usize| format!("{}:{index} ({})", backend.name(), found[index].0);
        let open = |index: usize| {
            let Some((_, handle)) = found.get(index) else {
                let all: Vec<String> = (0..found.len()).map(name).collect();
                return Err(missing(format!("there is only {}", all.join(", "))));
            };
            let thread = ThreadPoolBuilder::new().num_threads(1).stack_size(16 << 20).build();
            let thread = Some(thread.map_err(|cause| missing(cause.to_string()))?);
            Ok(Arc::new(Device { name: name(index), handle: handle.clone(), thread }))
        };
        let all: Result<_, _> = match backend {
            _ if !indices.is_empty() => indices.iter().copied().map(open).collect(),
            Backend::Cuda => (0..found.len()).map(open).collect(),
            _ => (0..1).map(open).collect(),
        };
        Ok(Self { backend: *backend, all: all? })
    }

    /// Each device by itself.
    pub fn each(&self) -> impl Iterator<Item = Self> {
        self.all.iter().map(|device| Self { backend: self.backend, all: vec![device.clone()] })
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    /// `cpu`, `cuda` or `wgpu`.
    pub fn backend(&self) -> &'static str {
        self.backend.name()
    }

    pub fn is_cpu(&self) -> bool {
        self.backend == Backend::Cpu
    }

    /// Whether the devices work beside the pool of threads, which is then free for other things.
    pub fn are_separate(&self) -> bool {
        self.all[0].thread.is_some()
    }

    /// Refuses an arithmetic that a device lacks.
    pub fn require(&self, arithmetic: ComputeDtype) -> Result<(), DeviceError> {
        let check = |_, device: &Device, _: &[()]| {
            let supported = Dispatch::supports_dtype(&device.handle, arithmetic.dtype().into());
            let device = device.name.clone();
            if supported { Ok(()) } else { Err(DeviceError::Unsupported { device, arithmetic }) }
        };
        self.share(&vec![(); self.count()], check)?.into_iter().collect()
    }

    /// Has each device add two numbers, once it is free.
    #[doc(hidden)]
    pub fn probe(&self) -> Result<(), DeviceError> {
        let add = |_, device: &Device, _: &[()]| {
            let sum = burn::Tensor::<Dispatch, 1>::from_floats([1.0, 2.0], &device.handle).sum();
            let is_right = sum.into_data().iter::<f32>().eq([3.0]);
            let (device, cause) = (device.name.clone(), "it gives a wrong sum".into());
            if is_right { Ok(()) } else { Err(DeviceError::Failed { device, cause }) }
        };
        self.share(&vec![(); self.count()], add)?.into_iter().collect()
    }

    /// Splits `items` into even runs, and has each device `work` on its run at the same time; it is
    /// given the device's place in the list. Inside `work`, rayon has the device's own threads.
    /// Results come in order, with none from a device that got no item.
    pub fn share<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(usize, &Device, &[I]) -> T + Sync,
    ) -> Result<Vec<T>, DeviceError> {
        let runs = items.chunks(items.len().div_ceil(self.count()).max(1));
        let (jobs, work) = (self.all.iter().enumerate().zip(runs), &work);
        if !self.are_separate() {
            return Ok(jobs.map(|((index, device), run)| work(index, device, run)).collect());
        }
        std::thread::scope(|scope| {
            let mut running = Vec::new();
            for ((index, device), run) in jobs {
                let thread = device.thread.as_ref().expect("all are separate if one is");
                let job = move || thread.install(|| work(index, device, run));
                running.push((device, scope.spawn(job)));
            }
            // Join them all first: a panic that is left unjoined would be raised again.
            let ended: Vec<_> = running.into_iter().map(|(on, job)| (on, job.join())).collect();
            let result = |(device, ended): (&Arc<Device>, Result<T, _>)| {
                let device = device.name.clone();
                ended.map_err(|panic| DeviceError::Failed { device, cause: message(panic) })
            };
            ended.into_iter().map(result).collect()
        })
    }
}

impl std::fmt::Display for Devices {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let names: Vec<&str> = self.all.iter().map(|device| &*device.name).collect();
        formatter.write_str(&names.join(", "))
    }
}

fn message(panic: Box<dyn Any + Send>) -> String {
    let text = panic.downcast_ref::<String>().map(|text| &**text);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause was given").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn three() -> Devices {
        Devices::open(&"cpu:0,1,2".parse().unwrap()).unwrap()
    }

    #[test]
    fn work_is_shared_in_order_and_each_device_keeps_its_one_thread() {
        let (devices, items) = (three(), [1, 2, 3, 4, 5]);
        let runs = devices.share(&items, |index, _, run| (index, run.to_vec())).unwrap();
        assert_eq!(runs, [(0, vec![1, 2]), (1, vec![3, 4]), (2, vec![5])]);
        let threads = || devices.share(&items, |_, _, _| std::thread::current().id()).unwrap();
        assert!(threads() == threads() && threads()[0] != threads()[1]);
    }

    #[test]
    fn a_device_that_fails_is_named_in_an_error() {
        let failing = |index, _: &Device, _: &[u8]| assert!(index == 0, "out of memory");
        let error = three().share(&[0; 3], failing).unwrap_err().to_string();
        assert_eq!(error, "cpu:1 (one thread) failed: out of memory");
    }
}
