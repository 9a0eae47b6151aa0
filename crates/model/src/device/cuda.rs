//! Finds NVIDIA GPUs, and checks that kernels can be compiled for them.

use std::panic::{self, UnwindSafe};
use std::path::Path;

use burn::DispatchDevice;
use burn::backend::cuda::CudaDevice;
use cudarc::driver::{CudaContext, DriverError, result, sys};

use super::backend::FoundDevice;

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
