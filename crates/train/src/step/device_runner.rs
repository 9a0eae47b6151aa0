//! Sums the losses and gradients of a step's shards on GPUs, or on threads that stand in for them.

use acctl_model::{
    BackwardPass, ComputeDtype, Device, DeviceError, Devices, Network, TrainingBatch, Vector,
};
use burn::optim::{GradientsAccumulator, GradientsParams};
use burn::train::{InferenceStep, TrainOutput, TrainStep};

use super::device_network::{DeviceNetwork, ShardLosses, bucket_id, join_matrices};
use super::device_state::{WeightModule, weight_vectors};
use super::gradient::{GradientPart, Losses, ShardWeighting};

/// Runs a network on devices that have threads of their own. Its methods take the weights as a
/// vector for each bucket, on the first device.
#[derive(Clone, Copy)]
pub(crate) struct DeviceRunner<'a> {
    pub(crate) network: &'a Network,
    pub(crate) devices: &'a Devices,
    pub(crate) precision: ComputeDtype,
    pub(crate) weighting: ShardWeighting,
}

/// One device's part of a gradient.
struct DeviceGradient {
    /// The sum over the shards whose backward pass has been run.
    finished: GradientsParams,
    /// The backward pass of the last shard, if that is run one bucket at a time.
    unfinished: Option<BackwardPass>,
}

impl DeviceGradient {
    /// Returns the gradient of a bucket. Buckets must be taken from the last to the first.
    fn take_bucket(&mut self, bucket: usize) -> Vector {
        let earlier_shards: Option<Vector> = self.finished.remove(bucket_id(bucket));
        let last_shard = self.unfinished.as_mut().and_then(Iterator::next).map(join_matrices);
        sum_of(earlier_shards.into_iter().chain(last_shard))
    }
}

fn sum_of(terms: impl IntoIterator<Item = Vector>) -> Vector {
    terms.into_iter().reduce(|sum, term| sum + term).expect("a device has at least one shard")
}

impl DeviceRunner<'_> {
    /// Returns what `shards` contribute to the mean losses.
    pub(crate) fn losses(
        &self,
        weights: &[Vector],
        shards: Vec<TrainingBatch>,
    ) -> Result<Losses, DeviceError> {
        let by_device = self.run_shards(weights.into(), shards, |network, shards| {
            sum_of(shards.into_iter().map(|shard| InferenceStep::step(network, shard).pair))
        })?;
        self.sum_losses(by_device)
    }

    /// Returns what `shards` contribute to the mean losses, and to the mean gradient. That gradient
    /// is added to an `earlier` one, and has a vector for each bucket, on the first device.
    ///
    /// If `deliver` is given, it gets each bucket on the host as soon as that has been summed, with
    /// the last bucket first. The devices then go on with the backward pass of the others.
    pub(crate) fn gradient(
        &self,
        weights: &WeightModule,
        shards: Vec<TrainingBatch>,
        mut earlier: Vec<Vector>,
        deliver: Option<&dyn Fn(GradientPart)>,
    ) -> Result<(Losses, Vec<Vector>), DeviceError> {
        let first = self.devices.first();
        let is_delivered = deliver.is_some();
        let vectors = first.run(|_| weight_vectors(weights))?;
        let started = self.run_shards(vectors, shards, |network, shards| {
            start_gradient(network, weights, shards, is_delivered)
        })?;
        let (losses, mut parts): (Vec<Vector>, Vec<DeviceGradient>) = started.into_iter().unzip();

        let mut sums = Vec::new();
        for (bucket, range) in self.network.buckets().into_iter().enumerate().rev() {
            let take = |_: &Device, part: &mut DeviceGradient| vec![part.take_bucket(bucket)];
            let added = self.devices.sum_on_first(self.devices.run_each(&mut parts, take)?)?.pop();
            let earlier = earlier.pop();
            let (sum, on_host) = first.run(|device| {
                let added = added.map(|scaled| scaled / self.weighting.loss_scale);
                let sum = earlier.into_iter().chain(added).reduce(|sum, term| sum + term);
                // A worker may be given no examples at all.
                let sum = sum.unwrap_or_else(|| weights[bucket].val().inner().zeros_like());
                (sum.clone(), is_delivered.then(|| device.download(sum)))
            })?;
            sums.push(sum);
            if let (Some(deliver), Some(values)) = (deliver, on_host) {
                deliver(GradientPart { start: range.start, values: values.into() });
            }
        }
        sums.reverse();

        // What is left of the autodiff graphs is freed on the threads that made it.
        self.devices.run_each(parts, |_, part| drop(part))?;
        Ok((self.sum_losses(losses)?, sums))
    }

    /// Sends the weights to as many devices as have a shard, and has each `work` on its own shards.
    fn run_shards<T: Send>(
        &self,
        weights: Vec<Vector>,
        mut shards: Vec<TrainingBatch>,
        work: impl Fn(&DeviceNetwork, Vec<TrainingBatch>) -> T + Sync,
    ) -> Result<Vec<T>, DeviceError> {
        let busy_devices = self.devices.count().min(shards.len());
        if busy_devices == 0 {
            return Ok(Vec::new());
        }
        let mut runs = Vec::new();
        for devices_left in (1..=busy_devices).rev() {
            runs.push(shards.drain(..shards.len() / devices_left).collect());
        }

        let copies = self.devices.broadcast(weights, busy_devices)?;
        self.devices.run_each(copies.into_iter().zip(runs), |device, (buckets, run)| {
            let Self { network, precision, weighting, .. } = *self;
            let weights = network.weights_of_buckets(buckets, device).with_arithmetic(precision);
            work(&DeviceNetwork { network, weights, weighting }, run)
        })
    }

    /// Reads each device's pair of losses, and adds them up.
    fn sum_losses(&self, by_device: Vec<Vector>) -> Result<Losses, DeviceError> {
        let mut losses = Losses::default();
        for pair in self.devices.run_each(by_device, |device, pair| device.download(pair))? {
            losses += Losses::from_pair(&pair);
        }
        Ok(losses)
    }
}

/// Runs a device's shards one after another, and returns their losses and their gradient. If
/// `is_by_bucket` is set, the last shard's backward pass is left to be run as buckets are taken.
fn start_gradient(
    network: &DeviceNetwork,
    module: &WeightModule,
    mut shards: Vec<TrainingBatch>,
    is_by_bucket: bool,
) -> (Vector, DeviceGradient) {
    let last_shard = shards.pop_if(|_| is_by_bucket);
    let mut losses = Vec::new();
    let mut accumulator = GradientsAccumulator::new();
    for shard in shards {
        let TrainOutput { grads, item: ShardLosses { pair } } = TrainStep::step(network, shard);
        accumulator.accumulate(module, grads);
        losses.push(pair);
    }

    let unfinished = last_shard.map(|shard| {
        let (ShardLosses { pair }, backward) =
            network.forward(network.weights.tracked_by_bucket(), &shard);
        losses.push(pair);
        backward
    });
    (sum_of(losses), DeviceGradient { finished: accumulator.grads(), unfinished })
}
