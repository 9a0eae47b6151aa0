//! Finds NVIDIA GPUs, checks that kernels can be compiled for them, and opens them.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use cubecl::cuda::{CudaDevice, CudaRuntime};
use cubecl_runtime::config::cache::CacheConfig;
use cubecl_runtime::config::{CubeClRuntimeConfig, RuntimeConfig};
use cudarc::driver::{CudaContext, DriverError, result, sys};

use super::backend::{DeviceHandle, FoundDevice};
use super::kernel_cache::KernelCache;
use crate::DeviceLink;
use crate::gpu::Gpu;
use crate::gpu::cuda::{allow_peer_access, has_compiler, has_driver, source_hash};

/// GPUs have the tensor cores that the kernels use from this major compute capability on, which is
/// Ampere's.
const FIRST_CAPABILITY_WITH_TENSOR_CORES: i32 = 8;
/// These are where cubecl looks for the toolkit when `CUDA_PATH` is not set.
const DEFAULT_TOOLKIT_ROOTS: [&str; 3] = ["/usr/local/cuda", "/opt/cuda", "/usr"];

/// Lists the GPUs, or says why none can be used.
///
/// The driver itself applies `CUDA_VISIBLE_DEVICES`, and numbers what is left from 0.
pub(super) fn find() -> Result<Vec<FoundDevice>, String> {
    if !has_driver() {
        return Err(
            "no NVIDIA driver (libcuda) is installed here; go to a GPU node, or use --devices cpu"
                .into(),
        );
    }
    let count = match CudaContext::device_count() {
        Ok(0) | Err(DriverError(sys::CUresult::CUDA_ERROR_NO_DEVICE)) => {
            let hint = match std::env::var("CUDA_VISIBLE_DEVICES") {
                Ok(list) => format!(" (CUDA_VISIBLE_DEVICES is {list:?})"),
                Err(_) => String::new(),
            };
            return Err(format!("the driver sees no GPU{hint}"));
        }
        Err(DriverError(code)) => return Err(format!("the NVIDIA driver answers {code:?}")),
        Ok(count) => count,
    };
    check_toolkit()?;
    (0..count).map(describe_gpu).collect()
}

fn describe_gpu(index: i32) -> Result<FoundDevice, String> {
    let description = result::device::get(index)
        .and_then(result::device::get_name)
        .map_err(|DriverError(code)| format!("GPU {index} answers {code:?}"))?;
    let handle = DeviceHandle::Cuda(index as usize);
    Ok(FoundDevice { description, handle })
}

/// Checks for the headers and the compiler that cubecl needs to build its kernels at run time.
fn check_toolkit() -> Result<(), String> {
    let has_headers = |root: &Path| root.join("include/cuda_runtime.h").exists();
    let found = match std::env::var_os("CUDA_PATH") {
        Some(root) => has_headers(root.as_ref()),
        None => DEFAULT_TOOLKIT_ROOTS.iter().any(|root| has_headers(root.as_ref())),
    };
    if !found {
        return Err("kernels are compiled at run time, with the CUDA toolkit's headers; set \
                    CUDA_PATH to the directory that holds include/cuda_runtime.h"
            .into());
    }

    if !has_compiler() {
        return Err("kernels are compiled at run time, with libnvrtc; add the CUDA toolkit's \
                    library directory to LD_LIBRARY_PATH"
            .into());
    }
    match cudarc::nvrtc::compile_ptx("__global__ void probe() {}") {
        Ok(_) => Ok(()),
        Err(cause) => Err(format!("libnvrtc cannot compile a kernel: {cause}")),
    }
}

/// Opens the GPU of this `index`, and returns it with its free memory in bytes.
pub(super) fn open(index: usize, name: &str) -> Result<(DeviceLink, u64), String> {
    use_kernel_cache();
    let open = || {
        let context = CudaContext::new(index)?;
        let (free_bytes, _) = context.mem_get_info()?;
        let (major, _) = context.compute_capability()?;
        let has_tensor_cores = major >= FIRST_CAPABILITY_WITH_TENSOR_CORES;
        let gpu = Gpu::<CudaRuntime>::open(CudaDevice { index }, name, has_tensor_cores);
        Ok((DeviceLink::new(gpu), free_bytes as u64))
    };
    open().map_err(|DriverError(code)| format!("GPU {index} answers {code:?}"))
}

/// Lets these two GPUs copy to each other without the host, and tells whether they can.
pub(super) fn connect(first: usize, second: usize) -> bool {
    allow_peer_access(first, second).and_then(|()| allow_peer_access(second, first)).is_ok()
}

/// Has cubecl keep its compiled kernels in a cache for the visible GPUs. It changes nothing
/// if cubecl has started already, or if the user's `cubecl.toml` chooses a cache.
fn use_kernel_cache() {
    // The lock is held until the process ends.
    static CACHE: OnceLock<KernelCache> = OnceLock::new();
    let mut settings = CubeClRuntimeConfig::storage().lock();
    if settings.is_some() {
        return;
    }
    let mut config = CubeClRuntimeConfig::from_current_dir().override_from_env();
    if config.compilation.cache.is_some() {
        return;
    }

    let count = CudaContext::device_count().unwrap_or_default();
    let mut models: Vec<String> = (0..count)
        .filter_map(|index| describe_gpu(index).ok())
        .map(|gpu| gpu.description)
        .collect();
    models.dedup();
    // cubecl keeps the compiled kernels of all GPUs together, so unlike GPUs can have no cache.
    let [model] = &models[..] else { return };
    match lock_cache(&format!("CUDA {} {model} {:016x}", sys::CUDA_VERSION, source_hash())) {
        Ok(cache) => {
            let directory = CACHE.get_or_init(|| cache).directory.clone();
            config.compilation.cache = Some(CacheConfig::File(directory));
        }
        Err(cause) => tracing::warn!("kernels cannot be cached, and so are compiled anew: {cause}"),
    }
    *settings = Some(Arc::new(config));
}

/// Takes a cache in the user's cache directory, or says why that cannot be done.
fn lock_cache(description: &str) -> Result<KernelCache, String> {
    let chosen = std::env::var_os("XDG_CACHE_HOME").filter(|path| !path.is_empty());
    let usual = || std::env::home_dir().map(|home| home.join(".cache"));
    let caches = chosen.map(PathBuf::from).or_else(usual).ok_or("there is no home directory")?;
    let root = caches.join("acctl/kernels");
    KernelCache::lock(&root, description).map_err(|cause| {
        format!("{}: {cause}; set XDG_CACHE_HOME to a place that has file locks", root.display())
    })
}
