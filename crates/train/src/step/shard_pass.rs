//! Runs a network on one shard, and weights what comes out by the shard's size.

use acctl_layers::{BackwardPass, DeviceLink, Matrix, Pass, Tensor, Weights};
use acctl_model::{BatchLoss, Network, TrainingBatch};

use super::gradient::{Losses, ShardWeighting};

/// What a shard contributes to the losses, still on its device. Reading it makes the host wait, so
/// that is put off until the device has been given all its work.
pub(super) struct ShardLosses {
    objective_terms: Tensor,
    denoising_terms: Option<Tensor>,
    fraction_of_step: f64,
}

impl ShardLosses {
    pub(super) fn read(&self, link: &DeviceLink) -> Losses {
        let weighted_sum = |terms| self.fraction_of_step * link.total(terms);
        let objective = weighted_sum(&self.objective_terms);
        Losses {
            objective,
            denoising: self.denoising_terms.as_ref().map_or(objective, weighted_sum),
        }
    }
}

/// A network with its weights on one device.
pub(super) struct ShardRunner<'a> {
    pub(super) network: &'a Network,
    pub(super) weights: Weights,
    pub(super) weighting: ShardWeighting,
}

impl ShardRunner<'_> {
    pub(super) fn losses(&self, shard: &TrainingBatch) -> Losses {
        let loss = self.network.loss(&Pass::untracked(&self.weights), shard);
        self.weigh(shard, &loss).read(self.weights.link())
    }

    /// Runs the forward pass. The backward pass gives a gradient that is multiplied by the loss
    /// scale.
    pub(super) fn forward(&self, shard: &TrainingBatch) -> (ShardLosses, BackwardPass) {
        let pass = Pass::tracked(&self.weights);
        let loss = self.network.loss(&pass, shard);
        let factor = self.weighting.loss_scale * self.weighting.fraction_of_step(shard);
        (self.weigh(shard, &loss), pass.backward(&loss.objective_terms, factor))
    }

    fn weigh(&self, shard: &TrainingBatch, loss: &BatchLoss) -> ShardLosses {
        ShardLosses {
            objective_terms: loss.objective_terms.tensor().clone(),
            denoising_terms: loss.denoising_terms.as_ref().map(Matrix::tensor).cloned(),
            fraction_of_step: self.weighting.fraction_of_step(shard).into(),
        }
    }
}
