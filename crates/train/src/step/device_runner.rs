//! Sums the losses and gradients of a step's shards on GPUs, or on threads that stand in for them.
//!
//! The first device alone holds the weights, and sends them to the others in each step. That takes
//! as many copies as sending the gradient back would, and the devices cannot drift apart.

use std::ops::Range;

use acctl_layers::{BackwardPass, Device, DeviceLink, Formula, ParameterGradient, Tensor};
use acctl_model::{ComputeDtype, DeviceError, Devices, Network, TrainingBatch};

use super::gradient::{GradientPart, Losses, ShardWeighting};
use super::shard_pass::{ShardLosses, ShardRunner};

/// Runs a network on devices that have threads of their own.
pub(super) struct DeviceRunner<'a> {
    pub(super) network: &'a Network,
    pub(super) devices: &'a Devices,
    /// This is the flat parameter vector, on the first device.
    pub(super) weights: &'a Tensor,
    pub(super) precision: ComputeDtype,
    pub(super) weighting: ShardWeighting,
}

/// One device's part of a gradient.
struct DeviceGradient {
    sums: ParameterGradient,
    /// The backward pass of the last shard goes on as the ranges of the gradient are taken.
    last_pass: BackwardPass,
    losses: Vec<ShardLosses>,
}

impl DeviceGradient {
    fn start(runner: &ShardRunner, shards: &[TrainingBatch]) -> Self {
        let (last_shard, earlier_shards) = shards.split_last().expect("a busy device has a shard");
        let mut sums = ParameterGradient::zeros(&runner.weights);
        let mut losses = Vec::new();
        for shard in earlier_shards {
            let (of_shard, backward) = runner.forward(shard);
            backward.finish(&mut sums);
            losses.push(of_shard);
        }
        let (of_shard, last_pass) = runner.forward(last_shard);
        losses.push(of_shard);
        Self { sums, last_pass, losses }
    }

    /// Returns a range of the gradient. Ranges must be taken from the last to the first.
    fn take(&mut self, link: &DeviceLink, range: &Range<usize>) -> Tensor {
        self.last_pass.run_down_to(range.start, &mut self.sums);
        part_of(link, self.sums.tensor(), range)
    }
}

fn part_of(link: &DeviceLink, vector: &Tensor, range: &Range<usize>) -> Tensor {
    if range.len() == vector.size() { vector.clone() } else { link.columns(vector, range.clone()) }
}

impl DeviceRunner<'_> {
    /// Returns what `shards` contribute to the mean losses.
    pub(super) fn losses(&self, shards: &[TrainingBatch]) -> Result<Losses, DeviceError> {
        let by_device = self.run_shards(shards, |runner, shards| {
            shards.iter().map(|shard| runner.losses(shard)).sum::<Losses>()
        })?;
        Ok(by_device.into_iter().sum())
    }

    /// Returns what `shards` contribute to the mean losses, and to the mean gradient. That gradient
    /// is added to any `earlier` one, and is on the first device.
    ///
    /// If `deliver` is given, it gets each bucket on the host as soon as that has been summed, with
    /// the last bucket first. The devices then go on with the backward pass of the others.
    pub(super) fn gradient(
        &self,
        shards: &[TrainingBatch],
        earlier: Option<Tensor>,
        deliver: Option<&dyn Fn(GradientPart)>,
    ) -> Result<(Losses, Tensor), DeviceError> {
        let first = self.devices.first();
        let mut by_device = self.run_shards(shards, DeviceGradient::start)?;
        let whole = 0..self.network.parameters();
        let is_delivered = deliver.is_some();
        let ranges = if is_delivered { self.network.buckets() } else { vec![whole] };

        let mut sums = Vec::new();
        for range in ranges.iter().rev() {
            let take = |device: &Device, own: &mut DeviceGradient| own.take(device.link(), range);
            let scaled = self.devices.sum_on_first(self.devices.run_each(&mut by_device, take)?)?;
            let (sum, on_host) = first.run(|device| {
                let link = device.link();
                let earlier = earlier.as_ref().map(|earlier| part_of(link, earlier, range));
                let added = scaled.map(|scaled| self.unscale(link, scaled));
                let sum = earlier.into_iter().chain(added).reduce(|a, b| link.add(a, b));
                // A worker may be given no examples at all.
                let sum = sum.unwrap_or_else(|| link.filled([1, range.len()], 0.0));
                let on_host = is_delivered.then(|| link.download(&sum));
                (sum, on_host)
            })?;
            sums.insert(0, sum);
            if let (Some(deliver), Some(on_host)) = (deliver, on_host) {
                deliver(GradientPart {
                    start: range.start,
                    values: on_host.shared_values().clone(),
                });
            }
        }

        let losses = self.devices.run_each(by_device, |device, own| {
            own.losses.iter().map(|of_shard| of_shard.read(device.link())).sum::<Losses>()
        })?;
        let gradient = match &sums[..] {
            [whole] => whole.clone(),
            buckets => first.run(|device| device.link().join(buckets))?,
        };
        Ok((losses.into_iter().sum(), gradient))
    }

    fn unscale(&self, link: &DeviceLink, scaled: Tensor) -> Tensor {
        let scale = self.weighting.loss_scale;
        if scale == 1.0 {
            return scaled;
        }
        let divide = Formula::new(|[scaled, scale]| [scaled / scale]);
        let [gradient] = link.evaluate(&divide, [scaled.into(), scale.into()]);
        gradient
    }

    /// Sends the weights to as many devices as have a shard, and has each `work` on its own shards.
    fn run_shards<T: Send>(
        &self,
        mut shards: &[TrainingBatch],
        work: impl Fn(&ShardRunner, &[TrainingBatch]) -> T + Sync,
    ) -> Result<Vec<T>, DeviceError> {
        let busy_devices = self.devices.count().min(shards.len());
        let mut runs = Vec::new();
        for devices_left in (1..=busy_devices).rev() {
            let run;
            (run, shards) = shards.split_at(shards.len() / devices_left);
            runs.push(run);
        }

        let Self { network, precision, weighting, .. } = *self;
        let copies = self.devices.broadcast(self.weights.clone(), busy_devices)?;
        self.devices.run_each(copies.into_iter().zip(runs), |device, (values, run)| {
            let weights = network.weights(values, device.link(), precision);
            work(&ShardRunner { network, weights, weighting }, run)
        })
    }
}
