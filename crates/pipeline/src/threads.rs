//! Decides how many curves are in progress at once, and on which threads each is computed.
//!
//! A job keeps [`slots`] curves in progress, each on a thread of its own that passes the work to
//! [`compute`]. The parallel parts of all those curves share rayon's pool.

use acctl_model::Devices;
use rayon::ThreadPool;

/// Returns how many curves should be in progress at once.
///
/// That is one for each of rayon's threads, and one more for each device with a thread of its own,
/// such as a GPU. The device samples its curve while the pool fits and summarises the others.
pub fn slots(devices: &Devices) -> usize {
    let separate_devices = if devices.are_separate() { devices.count() } else { 0 };
    rayon::current_num_threads() + separate_devices
}

/// Runs `work`, which computes one curve on `devices`, and blocks until it is done.
///
/// If the network runs on the CPU, all of `work` runs in this `pool`, or else in rayon's global
/// one, so that no more threads are busy than that has. If the devices have threads of their own,
/// as GPUs do, `work` stays on the calling thread: it waits for its samples, which would idle a
/// thread of the pool. Its parallel parts use the pool either way.
pub fn compute<T: Send>(
    pool: Option<&ThreadPool>,
    devices: &Devices,
    work: impl FnOnce() -> T + Send,
) -> T {
    match pool {
        _ if devices.are_separate() => work(),
        Some(pool) => pool.install(work),
        None => rayon::scope(|_| work()),
    }
}

/// Runs `work` so that its parallel parts use this `pool`, or else rayon's global one.
pub(crate) fn within<T: Send>(pool: Option<&ThreadPool>, work: impl FnOnce() -> T + Send) -> T {
    match pool {
        Some(pool) => pool.install(work),
        None => work(),
    }
}
