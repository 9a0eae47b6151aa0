//! Holds one GPU's client, makes its buffers, and counts and announces the kernels that it runs.

use std::any::type_name;
use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use cubecl::ir::{ElemType, FloatKind, StorageType};
use cubecl::prelude::*;

use crate::math::{KernelCounts, Parcel, StopCheck};
use crate::{ComputeDtype, Tensor};

/// A kernel that needs no other number has this many threads in a block.
pub(super) const BLOCK_THREADS: usize = 256;
/// WebGPU allows no more blocks than this along one axis.
const MAX_BLOCKS_IN_ROW: usize = 65_535;
/// Kernels count places in 32 bits, and may look a little past an end before they check it.
const MAX_VALUES: usize = 1 << 31;
/// Opening a GPU takes this many kernels. Compiling is announced when its real work begins.
const KERNELS_OF_A_PROBE: usize = 2;
/// While kernels are compiled, progress is logged this often.
const REPORT_INTERVAL: Duration = Duration::from_secs(5);

/// A device's thread unwinds with this when it has been told to compile no more kernels.
pub(crate) struct CompilationStopped;

/// Ends the work in hand, which its device reports as an error. Unlike a panic, it prints nothing.
pub(super) fn fail(cause: impl ToString) -> ! {
    std::panic::resume_unwind(Box::new(cause.to_string()))
}

/// What differs between the back ends, beyond what cubecl covers.
pub(crate) trait GpuRuntime: Runtime {
    /// If this is true, 32 threads run as one and can exchange values, and a thread can move 16
    /// bytes of any array at once.
    const HAS_WARPS: bool;

    /// Does the work of [`Math::send`](crate::math::Math::send).
    fn send(gpu: &Gpu<Self>, tensor: Tensor) -> Parcel {
        Parcel::OnHost(gpu.read(&tensor))
    }

    /// Does the work of [`Math::receive`](crate::math::Math::receive).
    fn receive(gpu: &Gpu<Self>, parcel: Parcel) -> Tensor {
        let Parcel::OnHost(tensor) = parcel else { unreachable!("it was sent through the host") };
        gpu.write(&tensor)
    }
}

#[cfg(feature = "wgpu")]
impl GpuRuntime for cubecl::wgpu::WgpuRuntime {
    const HAS_WARPS: bool = false;
}

/// One GPU.
pub(crate) struct Gpu<R: Runtime> {
    pub(super) client: ComputeClient<R>,
    #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
    pub(super) device: R::Device,
    name: String,
    /// This is true if its warps multiply 16 × 16 by 16 × 8 matrices of a half type in one step.
    pub(super) has_tensor_cores: bool,
    launches: AtomicU64,
    compilation: Mutex<Compilation>,
}

#[derive(Default)]
struct Compilation {
    /// These are the hashes of the plans of all kernels that have been launched.
    known: HashSet<u64>,
    /// This much time has gone into compiling since it was last mentioned.
    unreported: Duration,
    should_stop: Option<StopCheck>,
}

impl<R: Runtime> std::fmt::Debug for Gpu<R> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.name)
    }
}

pub(super) fn storage_type(dtype: ComputeDtype) -> StorageType {
    let kind = match dtype {
        ComputeDtype::F32 => FloatKind::F32,
        ComputeDtype::F16 => FloatKind::F16,
        ComputeDtype::Bf16 => FloatKind::BF16,
    };
    ElemType::Float(kind).into()
}

/// Passes a tensor to a kernel.
pub(super) fn array<R: Runtime>(tensor: &Tensor) -> ArrayArg<R> {
    // SAFETY: A tensor's buffer is made for this many values.
    unsafe { ArrayArg::from_raw_parts(tensor.handle().clone(), tensor.size()) }
}

impl<R: Runtime> Gpu<R> {
    pub(crate) fn open(device: R::Device, name: &str, has_tensor_cores: bool) -> Self {
        Self {
            client: R::client(&device),
            device,
            name: name.into(),
            has_tensor_cores,
            launches: 0.into(),
            compilation: Mutex::default(),
        }
    }

    /// Makes a tensor whose values are still to be written.
    pub(super) fn empty(&self, shape: [usize; 2], dtype: ComputeDtype) -> Tensor {
        let size = shape[0] * shape[1];
        if size >= MAX_VALUES {
            fail(format!("a matrix of {shape:?} is too large for its kernels"));
        }
        Tensor::on_gpu(self.client.empty(size * storage_type(dtype).size()), dtype, shape)
    }

    pub(super) fn write(&self, on_host: &Tensor) -> Tensor {
        let handle = self.client.create_from_slice(bytemuck::cast_slice(on_host.values()));
        Tensor::on_gpu(handle, ComputeDtype::F32, on_host.shape())
    }

    /// Copies whole numbers from the host, for a kernel to read.
    pub(super) fn indices(&self, indices: &[u32]) -> ArrayArg<R> {
        let handle = self.client.create_from_slice(bytemuck::cast_slice(indices));
        // SAFETY: The buffer has just been made of this many values.
        unsafe { ArrayArg::from_raw_parts(handle, indices.len()) }
    }

    pub(super) fn read(&self, tensor: &Tensor) -> Tensor {
        assert_eq!(tensor.dtype(), ComputeDtype::F32, "only results in f32 are read");
        let bytes = self.client.read_one(tensor.handle().clone());
        let bytes = bytes.unwrap_or_else(|cause| fail(cause));
        let values: Vec<f32> = bytemuck::pod_collect_to_vec(&bytes[..4 * tensor.size()]);
        Tensor::new(values, tensor.shape())
    }

    pub(super) fn wait(&self) {
        pollster::block_on(self.client.sync()).unwrap_or_else(|cause| fail(cause));
    }

    /// Has `start` launch at least this many `blocks` of `threads`, of the kernel that `plan` and
    /// its type identify. A block must end at once if its number is not below `blocks`.
    pub(super) fn launch<Plan: Hash>(
        &self,
        plan: &Plan,
        [blocks, threads]: [usize; 2],
        start: impl FnOnce(&ComputeClient<R>, CubeCount, CubeDim),
    ) {
        let rows = blocks.div_ceil(MAX_BLOCKS_IN_ROW);
        let grid = CubeCount::Static(blocks.div_ceil(rows) as u32, rows as u32, 1);
        let start = || start(&self.client, grid, CubeDim::new_1d(threads as u32));
        self.launches.fetch_add(1, Relaxed);

        let mut hasher = DefaultHasher::new();
        (type_name::<Plan>(), plan, threads).hash(&mut hasher);
        let key = hasher.finish();
        if self.compilation().known.contains(&key) {
            return start();
        }

        if self.compilation().should_stop.as_ref().is_some_and(|should_stop| should_stop()) {
            std::panic::resume_unwind(Box::new(CompilationStopped));
        }
        if self.compilation().known.len() == KERNELS_OF_A_PROBE {
            tracing::info!("{} is compiling kernels, or loading them from its cache", self.name);
        }
        // Waiting for a new kernel shows at once if it fails, and lets a stop come between two.
        let began = Instant::now();
        start();
        self.wait();
        let mut compilation = self.compilation();
        compilation.known.insert(key);
        compilation.unreported += began.elapsed();
        if compilation.unreported > REPORT_INTERVAL {
            compilation.unreported = Duration::ZERO;
            tracing::info!("{} has compiled {} kernels so far", self.name, compilation.known.len());
        }
    }

    fn compilation(&self) -> std::sync::MutexGuard<'_, Compilation> {
        self.compilation.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn counts(&self) -> KernelCounts {
        let distinct = self.compilation().known.len() as u64;
        KernelCounts { launches: self.launches.load(Relaxed), distinct }
    }

    pub(super) fn set_stop_check(&self, should_stop: StopCheck) {
        self.compilation().should_stop = Some(should_stop);
    }
}
