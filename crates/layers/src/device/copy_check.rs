//! Checks the copies between devices, in a way that a copy which races with kernels would fail.
//!
//! Each device is given a long chain of kernels, and its copies are asked for at once. The chain
//! frees buffers that it has yet to write, and a copy's target is one of them. So a copy that does
//! not wait reads a source that is unfinished, or is overwritten when it has arrived. Straight
//! afterwards other kernels take the sources' memory, which spoils a copy that is still under way.

use super::{Device, DeviceError, Devices};
use crate::{Formula, Tensor};

/// A chain has this many kernels, each of which adds 1.
const CHAIN_LENGTH: usize = 16;
const ROUNDS: usize = 2;
/// On a GPU, a tensor has a value for every so many bytes of its memory. That is 80 MB on a GPU of
/// 80 GB, for which a kernel takes far longer than its launch, so the GPU falls behind the host.
const BYTES_FOR_EACH_VALUE: u64 = 4096;
const VALUES_ON_CPU: usize = 1024;

/// Returns `tensor` plus the length of a chain.
fn add_slowly(device: &Device, mut tensor: Tensor) -> Tensor {
    let add_one = Formula::new(|[value]| [value + 1.0]);
    for _ in 0..CHAIN_LENGTH {
        [tensor] = device.link.evaluate(&add_one, [tensor.into()]);
    }
    tensor
}

impl Devices {
    /// Checks that busy devices get right sums from each other, and right copies from the first.
    pub fn check_copies(&self) -> Result<(), DeviceError> {
        let count = self.count();
        if count == 1 {
            return Ok(());
        }
        let on_gpu = (self.memory_bytes() / BYTES_FOR_EACH_VALUE) as usize;
        let shape = [1, if self.is_cpu() { VALUES_ON_CPU } else { on_gpu }];
        let chain_from = |device: &Device, start: usize| {
            add_slowly(device, device.link.filled(shape, start as f32))
        };
        let keep_busy = || self.run_each(0..count, |device, _| drop(chain_from(device, 0)));
        let squared_error = Formula::new(|[value, expected]| [(value - expected).square()]);

        // The first round compiles the kernels, for which each device waits.
        for round in 1..=ROUNDS {
            let starts = (1..=count).map(|place| 100 * place * round);
            let expected = starts.clone().map(|start| start + CHAIN_LENGTH).sum::<usize>() as f32;
            let sum = self.sum_on_first(self.run_each(starts, chain_from)?)?;
            keep_busy()?;
            let copies = self.broadcast(sum.expect("there are devices"), count)?;
            keep_busy()?;

            let errors = self.run_each(copies, |device, copy| {
                let [error] = device.link.evaluate(&squared_error, [copy.into(), expected.into()]);
                device.link.total(&error)
            })?;
            if let Some(place) = errors.iter().position(|&error| error != 0.0) {
                return Err(self.all[place].failed(
                    "copies between the devices arrive wrong; train with a worker for each device, \
                     as with --workers",
                ));
            }
        }
        Ok(())
    }
}
