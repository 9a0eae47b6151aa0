//! Finds NVIDIA GPUs, checks that kernels can be compiled for them, and asks what they offer.

use std::panic::{self, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use burn::DispatchDevice;
use burn::backend::cuda::CudaDevice;
use cubecl_runtime::config::cache::CacheConfig;
use cubecl_runtime::config::{CubeClRuntimeConfig, RuntimeConfig};
use cudarc::driver::{CudaContext, DriverError, result, sys};

use super::backend::{DeviceAbilities, FoundDevice};
use super::kernel_cache::KernelCache;

/// GPUs multiply in bf16 from this major compute capability on, which is Ampere's.
const FIRST_CAPABILITY_WITH_BF16: i32 = 8;
/// These are where burn looks for the toolkit when `CUDA_PATH` is not set.
const DEFAULT_TOOLKIT_ROOTS: [&str; 3] = ["/usr/local/cuda", "/opt/cuda", "/usr"];

/// Returns `None` if `call` panics, which is how cudarc reports a library that it cannot load. The
/// panic prints nothing.
fn if_loadable<T>(call: impl FnOnce() -> T + UnwindSafe) -> Option<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let returned = panic::catch_unwind(call);
    panic::set_hook(hook);
    returned.ok()
}

/// Lists the GPUs, or says why none can be used.
///
/// The driver itself applies `CUDA_VISIBLE_DEVICES`, and numbers what is left from 0.
pub(super) fn find() -> Result<Vec<FoundDevice>, String> {
    let count = if_loadable(CudaContext::device_count).ok_or(
        "no NVIDIA driver (libcuda) is installed here; go to a GPU node, or use --devices cpu",
    )?;
    let count = match count {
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
    let handle = DispatchDevice::Cuda(CudaDevice { index: index as usize });
    Ok(FoundDevice { description, handle })
}

/// Checks for the headers and the compiler that burn needs to build its kernels at run time.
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

    let compiled = if_loadable(|| cudarc::nvrtc::compile_ptx("__global__ void probe() {}"));
    let compiled = compiled.ok_or(
        "kernels are compiled at run time, with libnvrtc; add the CUDA toolkit's library \
         directory to LD_LIBRARY_PATH",
    )?;
    match compiled {
        Ok(_) => Ok(()),
        Err(cause) => Err(format!("libnvrtc cannot compile a kernel: {cause}")),
    }
}

/// Asks the GPU of this `index` for its free memory and its number types.
pub(super) fn abilities(index: usize) -> Result<DeviceAbilities, String> {
    let ask = || {
        let context = CudaContext::new(index)?;
        let (free_bytes, _) = context.mem_get_info()?;
        let (major, _) = context.compute_capability()?;
        let may_have_bf16 = major >= FIRST_CAPABILITY_WITH_BF16;
        Ok(DeviceAbilities { memory_bytes: free_bytes as u64, may_have_bf16 })
    };
    ask().map_err(|DriverError(code)| format!("GPU {index} answers {code:?}"))
}

/// Tells whether NCCL is installed, without which burn cannot copy from one GPU to another.
pub(super) fn has_nccl() -> bool {
    if_loadable(cudarc::nccl::result::get_nccl_version).is_some_and(|version| version.is_ok())
}

/// Has cubecl keep its kernels and their tuning in a cache for the visible GPUs. It changes nothing
/// if cubecl has started already, or if the user's `cubecl.toml` chooses a cache.
pub(super) fn use_kernel_cache() {
    // The lock is held until the process ends.
    static CACHE: OnceLock<KernelCache> = OnceLock::new();
    let mut settings = CubeClRuntimeConfig::storage().lock();
    if settings.is_some() {
        return;
    }
    let mut config = CubeClRuntimeConfig::from_current_dir().override_from_env();
    if !matches!(config.autotune.cache, CacheConfig::Target) || config.compilation.cache.is_some() {
        return;
    }

    let count = CudaContext::device_count().unwrap_or_default();
    let mut models: Vec<String> = (0..count)
        .filter_map(|index| describe_gpu(index).ok())
        .map(|gpu| gpu.description)
        .collect();
    // cubecl keeps the tuning by a GPU's number, but the compiled kernels of all GPUs together.
    let are_alike = models.iter().all(|model| *model == models[0]);
    if are_alike {
        models.truncate(1);
    }
    let description = format!("CUDA {} {}", sys::CUDA_VERSION, models.join(" "));
    let directory = match lock_cache(&description) {
        Ok(cache) => CACHE.get_or_init(|| cache).directory.clone(),
        Err(cause) => {
            tracing::warn!("kernels cannot be cached, and so are compiled and tuned anew: {cause}");
            std::env::temp_dir().join(format!("acctl-kernels-{}", std::process::id()))
        }
    };
    config.autotune.cache = CacheConfig::File(directory.clone());
    config.compilation.cache = are_alike.then_some(CacheConfig::File(directory));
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
