//! Which threads compute a curve, and how many curves are in hand at once.

use acctl_model::Devices;

/// A curve for each thread, and one more for each GPU, which samples it while the threads fit and
/// summarise the others.
pub fn slots(devices: &Devices) -> usize {
    rayon::current_num_threads() + if devices.are_separate() { devices.count() } else { 0 }
}

/// Runs a curve's work in rayon's pool, unless it waits for a GPU, which would idle one of those threads.
pub fn compute<T: Send>(devices: &Devices, work: impl FnOnce() -> T + Send) -> T {
    if devices.are_separate() { work() } else { rayon::scope(|_| work()) }
}
