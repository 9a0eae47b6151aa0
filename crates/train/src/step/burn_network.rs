//! Computes one shard's losses and gradients through burn's training and inference steps.

use acctl_model::{BatchLoss, Matrix, Network, TrainingBatch, Weights};
use burn::Dispatch;
use burn::module::ParamId;
use burn::optim::GradientsParams;
use burn::tensor::Tensor;
use burn::train::{InferenceStep, ItemLazy, TrainOutput, TrainStep};

/// What a shard contributes to the losses of its step, still on its device.
pub(super) struct ShardLosses {
    /// A 1 × 2 matrix of the objective and the denoising error.
    values: Matrix,
}

impl ItemLazy for ShardLosses {
    type ItemSync = Self;

    fn sync(self) -> Self {
        self
    }
}

/// A network with its weights loaded on one device.
pub(super) struct LoadedNetwork<'a> {
    pub(super) network: &'a Network,
    pub(super) weights: Weights,
    /// The number of examples in the whole step, over which the means are taken.
    pub(super) total_examples: usize,
    /// Gradients come out multiplied by this.
    pub(super) loss_scale: f32,
}

impl LoadedNetwork<'_> {
    /// Returns a list of one matrix, which holds the shard's [losses](ShardLosses).
    pub(super) fn losses(&self, shard: TrainingBatch) -> Vec<Matrix> {
        vec![InferenceStep::step(self, shard).values]
    }

    /// Returns the shard's [losses](ShardLosses), and then the gradient of each weight tensor in
    /// the order of the flat parameter vector.
    pub(super) fn losses_and_gradients(&self, shard: TrainingBatch) -> Vec<Matrix> {
        let TrainOutput { mut grads, item: losses } = TrainStep::step(self, shard);
        let indices = 0..grads.len() as u64;
        let gradients = indices.map(|index| grads.remove(index.into()).expect("registered"));
        std::iter::once(losses.values).chain(gradients).collect()
    }

    fn fraction_of_step(&self, shard: &TrainingBatch) -> f32 {
        shard.times.len() as f32 / self.total_examples as f32
    }

    /// Turns the means over a shard into its contribution to the means over the step.
    fn weigh_losses(
        &self,
        shard: &TrainingBatch,
        objective: Tensor<Dispatch, 1>,
        denoising: Tensor<Dispatch, 1>,
    ) -> ShardLosses {
        let means: Matrix = Tensor::cat(vec![objective, denoising], 0).unsqueeze();
        ShardLosses { values: means * self.fraction_of_step(shard) }
    }
}

impl TrainStep for LoadedNetwork<'_> {
    type Input = TrainingBatch;
    type Output = ShardLosses;

    /// Each gradient is keyed by the index of its tensor in the flat parameter vector.
    fn step(&self, shard: TrainingBatch) -> TrainOutput<ShardLosses> {
        let weights = self.weights.tracked();
        let BatchLoss { objective, denoising, .. } = self.network.loss(&weights, &shard);
        let factor = self.loss_scale * self.fraction_of_step(&shard);
        let mut computed = (objective.clone() * factor).backward();

        let mut grads = GradientsParams::new();
        for (index, tensor) in (0_u64..).zip(weights.tensors()) {
            let gradient = tensor.grad_remove(&mut computed).expect("every weight is in the loss");
            grads.register(ParamId::from(index), gradient);
        }
        TrainOutput { grads, item: self.weigh_losses(&shard, objective.inner(), denoising.inner()) }
    }
}

impl InferenceStep for LoadedNetwork<'_> {
    type Input = TrainingBatch;
    type Output = ShardLosses;

    fn step(&self, shard: TrainingBatch) -> ShardLosses {
        let BatchLoss { objective, denoising, .. } = self.network.loss(&self.weights, &shard);
        self.weigh_losses(&shard, objective, denoising)
    }
}
