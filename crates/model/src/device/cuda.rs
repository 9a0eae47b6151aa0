//! Finds NVIDIA GPUs, and checks that kernels can be compiled for them.

use std::panic::{self, UnwindSafe};
use std::path::Path;

use burn::DispatchDevice;
use burn::backend::cuda::CudaDevice;
use cudarc::driver::{CudaContext, DriverError, result, sys};

use super::Found;

/// Where burn looks for the toolkit when `CUDA_PATH` is not set.
const TOOLKITS: [&str; 3] = ["/usr/local/cuda", "/opt/cuda", "/usr"];

/// `None` if `call` panics, which is how cudarc reports a library that it cannot load.
fn if_loadable<T>(call: impl FnOnce() -> T + UnwindSafe) -> Option<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let outcome = panic::catch_unwind(call);
    panic::set_hook(hook);
    outcome.ok()
}

/// The driver itself applies `CUDA_VISIBLE_DEVICES`, and numbers what is left from 0.
pub(super) fn find() -> Result<Found, String> {
    let count = if_loadable(CudaContext::device_count).ok_or(
        "no NVIDIA driver (libcuda) is installed here; go to a GPU node, or use --devices cpu",
    )?;
    let count = match count {
        Ok(0) | Err(DriverError(sys::CUresult::CUDA_ERROR_NO_DEVICE)) => {
            let visible = std::env::var("CUDA_VISIBLE_DEVICES");
            let visible = visible.map(|list| format!(" (CUDA_VISIBLE_DEVICES is {list:?})"));
            return Err(format!("the driver sees no GPU{}", visible.unwrap_or_default()));
        }
        Err(DriverError(code)) => return Err(format!("the NVIDIA driver answers {code:?}")),
        Ok(count) => count,
    };
    toolkit()?;
    let describe = |index: i32| {
        let name = result::device::get(index).and_then(result::device::get_name);
        let handle = DispatchDevice::Cuda(CudaDevice { index: index as usize });
        Ok((name.map_err(|DriverError(code)| format!("GPU {index} answers {code:?}"))?, handle))
    };
    (0..count).map(describe).collect()
}

fn toolkit() -> Result<(), String> {
    let has_headers = |root: &Path| root.join("include/cuda_runtime.h").exists();
    let found = match std::env::var_os("CUDA_PATH") {
        Some(root) => has_headers(root.as_ref()),
        None => TOOLKITS.iter().any(|root| has_headers(root.as_ref())),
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
    compiled.map(drop).map_err(|cause| format!("libnvrtc cannot compile a kernel: {cause}"))
}
