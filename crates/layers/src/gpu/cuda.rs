//! Calls NVIDIA's driver itself, above all to copy tensors from one GPU to another.
//!
//! cubecl gives a freed buffer to the next tensor at once, since kernels on its stream run in
//! order. A copy is not on that stream, so it is fenced on all sides:
//!
//! 1. The sender waits until the source has been computed.
//! 2. The receiver waits until no earlier kernel can still use the target's memory.
//! 3. The receiver waits for the copy, and only then lets the source go or uses the target.
//!
//! cubecl's own copies, through NCCL, lack the last two.

use std::time::{Duration, Instant};

use cubecl::cuda::CudaRuntime;
use cudarc::driver::{CudaContext, DriverError, result, sys};

use super::launcher::{Gpu, GpuRuntime, fail};
use crate::math::Parcel;
use crate::{ComputeDtype, Tensor};

/// A copy that has not arrived after this long never will. Some PCIe settings cause that.
const COPY_TIMEOUT: Duration = Duration::from_secs(30);

/// Tells whether the driver's library can be loaded. Any other call panics if it cannot.
pub(crate) fn has_driver() -> bool {
    // SAFETY: Loading NVIDIA's library has no conditions.
    unsafe { sys::is_culib_present() }
}

/// Tells the same of the compiler's library.
pub(crate) fn has_compiler() -> bool {
    // SAFETY: Loading NVIDIA's library has no conditions.
    unsafe { cudarc::nvrtc::sys::is_culib_present() }
}

/// Returns a hash of the kernels' source.
pub(crate) fn source_hash() -> u64 {
    super::kernels::source_hash()
}

impl GpuRuntime for CudaRuntime {
    const HAS_WARPS: bool = true;

    fn send(gpu: &Gpu<Self>, tensor: Tensor) -> Parcel {
        let place = Some((gpu.device.index, address_when_idle(gpu, &tensor)));
        Parcel::OnSender { tensor, place }
    }

    fn receive(gpu: &Gpu<Self>, parcel: Parcel) -> Tensor {
        let Parcel::OnSender { tensor: source, place: Some(from) } = parcel else {
            unreachable!("one GPU has sent it to another")
        };
        let target = gpu.empty(source.shape(), ComputeDtype::F32);
        let to = (gpu.device.index, address_when_idle(gpu, &target));
        match copy(from, to, source.size() * size_of::<f32>()) {
            Ok(true) => target,
            Ok(false) => {
                fail(format!("a copy from GPU {} has not arrived in {COPY_TIMEOUT:?}", from.0))
            }
            Err(DriverError(code)) => {
                fail(format!("a copy from GPU {} ended with {code:?}", from.0))
            }
        }
    }
}

/// Returns a tensor's address, once the GPU has done all that it has been given.
fn address_when_idle(gpu: &Gpu<CudaRuntime>, tensor: &Tensor) -> u64 {
    gpu.wait();
    let resource = gpu.client.get_resource(tensor.handle().clone());
    resource.unwrap_or_else(|cause| fail(cause)).resource().ptr
}

/// Copies between two places, each a GPU's number and an address. It tells whether that ended in
/// time.
fn copy(from: (usize, u64), to: (usize, u64), bytes: usize) -> Result<bool, DriverError> {
    let sender = CudaContext::new(from.0)?;
    let receiver = CudaContext::new(to.0)?;
    // A stream is made in the context that was opened last.
    let stream = result::stream::create(result::stream::StreamKind::NonBlocking)?;
    // SAFETY: Both addresses are of tensors of this size, which the caller holds and does not use.
    // The stream is this function's alone.
    unsafe {
        result::memcpy_peer_async(receiver.cu_ctx(), to.1, sender.cu_ctx(), from.1, bytes, stream)?;
        let start = Instant::now();
        while start.elapsed() < COPY_TIMEOUT {
            match sys::cuStreamQuery(stream) {
                sys::CUresult::CUDA_ERROR_NOT_READY => std::thread::yield_now(),
                ended => return ended.result().and(result::stream::destroy(stream)).map(|()| true),
            }
        }
    }
    Ok(false)
}

/// Lets the GPU `reader` reach the memory of `owner` over NVLink or PCIe. Where that fails, the
/// driver takes their copies through the host by itself.
pub(crate) fn allow_peer_access(reader: usize, owner: usize) -> Result<(), DriverError> {
    let owner = CudaContext::new(owner)?;
    let reader = CudaContext::new(reader)?;
    // SAFETY: Both contexts are alive, and the reader's is current.
    unsafe {
        match sys::cuCtxEnablePeerAccess(owner.cu_ctx(), 0) {
            sys::CUresult::CUDA_ERROR_PEER_ACCESS_ALREADY_ENABLED => {}
            outcome => outcome.result()?,
        }
        // cubecl allocates from the GPU's pool, which has a permission of its own. The descriptor is
        // written as its three words, since the bindings spell it otherwise for each version.
        let access = [
            sys::CUmemLocationType::CU_MEM_LOCATION_TYPE_DEVICE as i32,
            reader.cu_device(),
            sys::CUmemAccess_flags::CU_MEM_ACCESS_FLAGS_PROT_READWRITE as i32,
        ];
        let access = std::mem::transmute::<[i32; 3], sys::CUmemAccessDesc>(access);
        let pool = result::device::get_default_mem_pool(owner.cu_device())?;
        sys::cuMemPoolSetAccess(pool, &access, 1).result()
    }
}
