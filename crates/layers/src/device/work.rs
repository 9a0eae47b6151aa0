//! Runs work on the devices' own threads, and turns any failure there into an error.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};

use super::failure::gpu_failure;
use super::{Device, DeviceError, Devices};

impl Device {
    /// Fails if anything has gone wrong on this device. What it holds cannot be trusted after that.
    fn require_sound(&self) -> Result<(), DeviceError> {
        let on_gpu_thread = if self.is_gpu { gpu_failure() } else { None };
        match on_gpu_thread.or(self.failure.get().map(String::as_str)) {
            Some(cause) => Err(self.failed(cause)),
            None => Ok(()),
        }
    }

    pub(super) fn failed(&self, cause: &str) -> DeviceError {
        DeviceError::Failed { device: self.name.clone(), cause: cause.into() }
    }

    /// Runs `work` on the calling thread, which must be the device's own.
    fn run_checked<T>(&self, work: impl FnOnce() -> T) -> Result<T, DeviceError> {
        self.require_sound()?;
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(result) => self.require_sound().map(|()| result),
            #[cfg(feature = "gpu")]
            Err(panic) if panic.is::<crate::gpu::CompilationStopped>() => Err(DeviceError::Stopped),
            Err(panic) => {
                let cause = self.failure.get_or_init(|| panic_message(panic));
                self.require_sound().and(Err(self.failed(cause)))
            }
        }
    }

    /// Runs `work` on the device's own thread, where rayon has only that thread. For the CPU as a
    /// whole it runs on the calling thread.
    pub fn run<T: Send>(&self, work: impl FnOnce(&Self) -> T + Send) -> Result<T, DeviceError> {
        match &self.thread {
            Some(thread) => thread.install(|| self.run_checked(|| work(self))),
            None => Ok(work(self)),
        }
    }
}

impl Devices {
    /// Returns the first device, which in training holds the weights and the optimiser's state.
    pub fn first(&self) -> &Device {
        &self.all[0]
    }

    /// Has the k-th device `work` on the k-th of the `inputs`, all at the same time, and returns
    /// the results in order. There must be no more inputs than devices.
    ///
    /// A panic on a device's own thread becomes [`DeviceError::Failed`], as does all later work.
    pub fn run_each<I: Send, T: Send>(
        &self,
        inputs: impl IntoIterator<Item = I>,
        work: impl Fn(&Device, I) -> T + Sync,
    ) -> Result<Vec<T>, DeviceError> {
        let jobs: Vec<(&Device, I)> =
            inputs.into_iter().enumerate().map(|(k, input)| (&*self.all[k], input)).collect();
        run_together(jobs, &work).into_iter().collect()
    }

    /// Runs `work` on the device that has the fewest such pieces of work, running or waiting.
    /// `work` is given the device's place in the list, and the device.
    pub fn run_on_least_busy<T: Send>(
        &self,
        work: impl FnOnce(usize, &Device) -> T + Send,
    ) -> Result<T, DeviceError> {
        // Without this lock, callers that arrive together would all choose the same device.
        static CHOOSING: Mutex<()> = Mutex::new(());
        let choosing = CHOOSING.lock().unwrap_or_else(PoisonError::into_inner);
        let by_load = self.all.iter().enumerate().min_by_key(|(_, one)| one.load.load(Relaxed));
        let (index, device) = by_load.expect("there is a device");
        device.load.fetch_add(1, Relaxed);
        drop(choosing);

        let result = device.run(|device| work(index, device));
        device.load.fetch_sub(1, Relaxed);
        result
    }
}

/// Starts each job on its device's thread, and returns their results in order once all have ended.
pub(super) fn run_together<I: Send, T: Send>(
    mut jobs: Vec<(&Device, I)>,
    work: &(impl Fn(&Device, I) -> T + Sync),
) -> Vec<Result<T, DeviceError>> {
    let Some((device, input)) = jobs.pop() else { return Vec::new() };
    let Some(thread) = &device.thread else { return vec![Ok(work(device, input))] };

    // The scopes of the threads nest, so every job starts before any is waited for.
    let mut last = None;
    let mut results = thread.in_place_scope(|scope| {
        scope.spawn(|_| last = Some(device.run_checked(|| work(device, input))));
        run_together(jobs, work)
    });
    results.extend(last);
    results
}

fn panic_message(panic: Box<dyn Any + Send>) -> String {
    if let Some(text) = panic.downcast_ref::<String>() {
        text.clone()
    } else if let Some(text) = panic.downcast_ref::<&str>() {
        text.to_string()
    } else {
        "no cause was given".into()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::mpsc::channel;
    use std::time::Duration;

    use super::*;

    fn three_threads() -> Devices {
        Devices::open(&"cpu:0,1,2".parse().unwrap()).unwrap()
    }

    #[test]
    fn work_is_shared_in_order_and_each_device_keeps_its_one_thread() {
        let devices = three_threads();
        assert_eq!(devices.run_each([1, 2], |_, item| 2 * item).unwrap(), [2, 4]);
        let threads = || devices.run_each(0..3, |_, _| std::thread::current().id()).unwrap();
        assert_eq!(threads(), threads());
        assert_ne!(threads()[0], threads()[1]);
    }

    #[test]
    fn a_device_that_fails_is_named_in_an_error_and_does_no_more_work() {
        let devices = three_threads();
        let failing = |_: &Device, index| assert!(index != 1, "out of memory");
        for work in [failing, |_: &Device, _| ()] {
            let error = devices.run_each(0..3, work).unwrap_err().to_string();
            assert_eq!(error, "cpu:1 (one thread) failed: out of memory");
        }
    }

    #[test]
    fn pieces_of_work_that_run_at_once_each_get_a_device_of_their_own() {
        let (sender, chosen) = channel();
        let devices = three_threads();
        let all_running = std::sync::Arc::new(Barrier::new(3));
        for _ in 0..3 {
            let devices = devices.clone();
            let sender = sender.clone();
            let all_running = all_running.clone();
            std::thread::spawn(move || {
                let index = devices.run_on_least_busy(|index, _| {
                    all_running.wait();
                    index
                });
                sender.send(index.unwrap()).unwrap();
            });
        }
        let mut indices = [(); 3].map(|()| chosen.recv_timeout(Duration::from_secs(60)).unwrap());
        indices.sort_unstable();
        assert_eq!(indices, [0, 1, 2]);
    }
}
