//! Runs a network through burn on one shard, and weights what comes out by the shard's size.

use acctl_model::{BackwardPass, BatchLoss, Matrix, Network, TrainingBatch, Vector, Weights};
use burn::module::ParamId;
use burn::optim::GradientsParams;
use burn::train::{InferenceStep, ItemLazy, TrainOutput, TrainStep};

use super::gradient::ShardWeighting;

/// What shards contribute to the objective and to the denoising error, still on their device.
pub(super) struct ShardLosses {
    /// The objective and the denoising error, in that order.
    pub(super) pair: Vector,
}

impl ItemLazy for ShardLosses {
    type ItemSync = Self;

    fn sync(self) -> Self {
        self
    }
}

/// A network with its weights on one device.
pub(super) struct DeviceNetwork<'a> {
    pub(super) network: &'a Network,
    pub(super) weights: Weights,
    pub(super) weighting: ShardWeighting,
}

/// Returns the name under which burn's optimiser knows a bucket.
pub(super) fn bucket_id(bucket: usize) -> ParamId {
    ParamId::from(bucket as u64)
}

/// Lays the gradients of a bucket's matrices end to end.
pub(super) fn join_matrices(matrices: Vec<Matrix>) -> Vector {
    Vector::cat(matrices.into_iter().map(|matrix| matrix.flatten(0, 1)).collect(), 0)
}

impl DeviceNetwork<'_> {
    /// Runs the forward pass with `tracked` weights. The gradients of the backward pass that it
    /// returns are still multiplied by the loss scale.
    pub(super) fn forward(
        &self,
        tracked: Weights,
        shard: &TrainingBatch,
    ) -> (ShardLosses, BackwardPass) {
        let BatchLoss { objective, denoising, .. } = self.network.loss(&tracked, shard);
        let factor = self.weighting.loss_scale * self.weighting.fraction_of_step(shard);
        let backward = self.network.backward(tracked, objective.clone() * factor);
        (self.weigh(shard, objective.inner(), denoising.inner()), backward)
    }

    /// Turns the means over a shard into its contribution to the means over the step.
    fn weigh(&self, shard: &TrainingBatch, objective: Vector, denoising: Vector) -> ShardLosses {
        let means = Vector::cat(vec![objective, denoising], 0);
        ShardLosses { pair: means * self.weighting.fraction_of_step(shard) }
    }
}

impl TrainStep for DeviceNetwork<'_> {
    type Input = TrainingBatch;
    type Output = ShardLosses;

    /// Gives a gradient for each bucket, under its [id](bucket_id).
    fn step(&self, shard: TrainingBatch) -> TrainOutput<ShardLosses> {
        let (item, backward) = self.forward(self.weights.tracked(), &shard);
        let mut grads = GradientsParams::new();
        for (bucket, matrices) in (0..self.network.buckets().len()).rev().zip(backward) {
            grads.register(bucket_id(bucket), join_matrices(matrices));
        }
        TrainOutput { grads, item }
    }
}

impl InferenceStep for DeviceNetwork<'_> {
    type Input = TrainingBatch;
    type Output = ShardLosses;

    fn step(&self, shard: TrainingBatch) -> ShardLosses {
        let BatchLoss { objective, denoising, .. } = self.network.loss(&self.weights, &shard);
        self.weigh(&shard, objective, denoising)
    }
}
