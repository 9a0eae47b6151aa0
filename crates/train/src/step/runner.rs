//! Finds the losses and the gradient of some shards, in the way that suits the devices.

use acctl_layers::Tensor;
use acctl_model::{ComputeDtype, DeviceError, Devices, Network, TrainingBatch};

use super::cpu_runner::CpuRunner;
use super::device_runner::DeviceRunner;
use super::gradient::{Gradient, GradientPart, Losses, ShardWeighting};
use super::shard_pass::ShardRunner;

/// The examples whose gradient is wanted, and what to do with it.
pub(crate) struct GradientWork<'a> {
    pub(crate) shards: Vec<TrainingBatch>,
    pub(crate) loss_scale: f32,
    /// The gradient that was last computed, whose memory is used again.
    pub(crate) last: Option<Gradient>,
    /// If this is set, the shards' gradient is added to the last, and does not replace it.
    pub(crate) adds_to_last: bool,
    /// If this is set, sums must round alike on any number of the CPU's threads.
    pub(crate) is_repeatable: bool,
    /// This gets each part of the gradient on the host, as soon as that part is final.
    pub(crate) deliver: Option<&'a dyn Fn(GradientPart)>,
}

/// A network with its weights on some devices.
pub(crate) struct NetworkRunner<'a> {
    pub(crate) network: &'a Network,
    pub(crate) devices: &'a Devices,
    /// This is the flat parameter vector, on the first device.
    pub(crate) weights: &'a Tensor,
    pub(crate) precision: ComputeDtype,
    /// Means are taken over this many examples.
    pub(crate) total_examples: usize,
}

impl NetworkRunner<'_> {
    fn on_cpu(&self, loss_scale: f32, is_repeatable: bool) -> CpuRunner<'_> {
        let Self { network, devices, weights, precision, total_examples } = *self;
        let weights = network.weights(weights.clone(), devices.first().link(), precision);
        let weighting = ShardWeighting { total_examples, loss_scale };
        CpuRunner { shard_runner: ShardRunner { network, weights, weighting }, is_repeatable }
    }

    fn on_devices(&self, loss_scale: f32) -> DeviceRunner<'_> {
        let Self { network, devices, weights, precision, total_examples } = *self;
        let weighting = ShardWeighting { total_examples, loss_scale };
        DeviceRunner { network, devices, weights, precision, weighting }
    }

    /// Returns what `shards` contribute to the mean losses.
    pub(crate) fn losses(&self, shards: &[TrainingBatch]) -> Result<Losses, DeviceError> {
        if self.devices.are_separate() {
            self.on_devices(1.0).losses(shards)
        } else {
            Ok(self.on_cpu(1.0, true).losses(shards))
        }
    }

    /// Returns what the shards contribute to the mean losses, and the gradient.
    pub(crate) fn gradient(&self, work: GradientWork) -> Result<(Losses, Gradient), DeviceError> {
        let GradientWork { shards, loss_scale, last, adds_to_last, is_repeatable, deliver } = work;
        if self.devices.are_separate() {
            // A gradient that is not added to is freed here, before the new one needs its memory.
            let earlier = match last.filter(|_| adds_to_last) {
                Some(Gradient::OnDevice(sums)) => Some(sums),
                _ => None,
            };
            let (losses, sums) = self.on_devices(loss_scale).gradient(&shards, earlier, deliver)?;
            return Ok((losses, Gradient::OnDevice(sums)));
        }

        let mut sums = Tensor::vector(match last {
            Some(Gradient::OnHost(values)) => values,
            _ => vec![0.0; self.weights.size()].into(),
        });
        if !adds_to_last {
            sums.values_mut().fill(0.0);
        }
        let (losses, sums) = self.on_cpu(loss_scale, is_repeatable).add_gradient(&shards, sums);
        let values = sums.shared_values().clone();
        if let Some(deliver) = deliver {
            deliver(GradientPart { start: 0, values: values.clone() });
        }
        Ok((losses, Gradient::OnHost(values)))
    }
}
