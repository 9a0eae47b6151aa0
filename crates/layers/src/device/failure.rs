//! Notices a failure on the threads on which cubecl drives the GPUs.
//!
//! cubecl catches a panic there, as when a GPU's memory runs out, and only logs it. Later kernels
//! then read buffers that were never written. So a panic hook keeps the first such panic, and no
//! result of any GPU is used after it.

use std::panic;
use std::sync::{Once, OnceLock};

/// The names of cubecl's threads begin with one of these, by their stage.
const THREAD_PREFIXES: [&str; 2] = ["DSU-", "DSD-"];

static FIRST_FAILURE: OnceLock<String> = OnceLock::new();

/// Starts to watch cubecl's threads. Panics on other threads go to the hook that was there before.
pub(super) fn watch_gpu_threads() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let earlier_hook = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if is_gpu_thread() {
                let cause = panic.payload_as_str().unwrap_or("no cause was given");
                FIRST_FAILURE.get_or_init(|| plain(cause).into());
            } else {
                earlier_hook(panic);
            }
        }));
    });
}

/// Leaves out what Rust and cubecl put around a cause: the words of `unwrap`, and a backtrace.
fn plain(cause: &str) -> &str {
    let cause = cause.trim_start_matches("called `Result::unwrap()` on an `Err` value: ");
    ["\nNo backtrace", "\n   0:"]
        .iter()
        .fold(cause, |rest, mark| rest.split(mark).next().unwrap_or(rest))
}

fn is_gpu_thread() -> bool {
    let thread = std::thread::current();
    let name = thread.name().unwrap_or_default();
    THREAD_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

/// Returns the cause of the first failure on any of cubecl's threads.
///
/// Those threads work in order. So once a result has been read, this knows of every failure that
/// could have changed it.
pub(super) fn gpu_failure() -> Option<&'static str> {
    FIRST_FAILURE.get().map(String::as_str)
}
