//! Sums the losses and gradients of a step's shards on the CPU, with a shard on each thread.

use acctl_model::{
    ComputeDtype, Device, Devices, Matrix, NativeGradient, Network, TrainingBatch, Vector,
};
use burn::train::InferenceStep;
use rayon::prelude::*;

use super::device_network::DeviceNetwork;
use super::gradient::{Losses, ShardWeighting};

/// One thread adds this many values of the shards' gradients at a time.
const VALUES_PER_SUM: usize = 1 << 14;

/// Runs a network on the CPU as a whole. Its methods take the weights as the flat parameter vector.
///
/// Shards are added in order, so the number of threads does not change a sum.
#[derive(Clone, Copy)]
pub(crate) struct CpuRunner<'a> {
    pub(crate) network: &'a Network,
    pub(crate) devices: &'a Devices,
    pub(crate) precision: ComputeDtype,
    pub(crate) weighting: ShardWeighting,
    /// If this is not set, a lone thread may take a short cut that rounds differently.
    pub(crate) is_repeatable: bool,
}

impl<'a> CpuRunner<'a> {
    /// Returns what `shards` contribute to the mean losses.
    pub(crate) fn losses(&self, weights: &[f32], shards: Vec<TrainingBatch>) -> Losses {
        let network = self.load(weights);
        let pairs: Vec<Vector> =
            shards.into_par_iter().map(|shard| network.step(shard).pair).collect();
        self.read_losses(pairs)
    }

    /// Returns what `shards` contribute to the mean losses, and adds to `gradient` what they
    /// contribute to the mean gradient.
    pub(crate) fn add_gradient(
        &self,
        weights: &[f32],
        shards: &[TrainingBatch],
        gradient: &mut [f32],
    ) -> Losses {
        match self.network.native_gradient(self.precision) {
            Some(native) => self.add_native_gradient(native, weights, shards, gradient),
            None => self.add_burn_gradient(weights, shards, gradient),
        }
    }

    /// Adds the gradient with the model's own CPU code, which runs in f32 and needs no loss scale.
    fn add_native_gradient(
        &self,
        native: &dyn NativeGradient,
        weights: &[f32],
        shards: &[TrainingBatch],
        gradient: &mut [f32],
    ) -> Losses {
        let add_shard = |shard: &TrainingBatch, gradient: &mut [f32]| {
            let fraction = self.weighting.fraction_of_step(shard);
            let means = native.add_gradient(weights, shard, fraction, gradient);
            Losses::from_pair(&means.map(|mean| fraction * mean))
        };
        let mut losses = Losses::default();

        // Adding straight into `gradient` spares the passes over the weights that a gradient for
        // each shard costs.
        let threads = rayon::current_num_threads();
        if !self.is_repeatable && threads == 1 {
            for shard in shards {
                losses += add_shard(shard, gradient);
            }
            return losses;
        }

        let run_shard = |shard: &TrainingBatch| {
            let mut shard_gradient = vec![0.0; weights.len()];
            let shard_losses = add_shard(shard, &mut shard_gradient);
            (shard_losses, shard_gradient)
        };
        for group in shards.chunks(threads) {
            let (shard_losses, shard_gradients): (Vec<Losses>, Vec<Vec<f32>>) =
                group.par_iter().map(run_shard).unzip();
            add_gradients(gradient, 1.0, &shard_gradients);
            for part in shard_losses {
                losses += part;
            }
        }
        losses
    }

    fn add_burn_gradient(
        &self,
        weights: &[f32],
        shards: &[TrainingBatch],
        gradient: &mut [f32],
    ) -> Losses {
        let network = self.load(weights);
        let run_shard = |shard: &TrainingBatch| {
            let (losses, backward) = network.forward(network.weights.tracked(), shard);
            let last_bucket_first: Vec<Vec<Matrix>> = backward.collect();
            let read = |matrix| self.cpu().download(matrix);
            let matrices: Vec<Vec<f32>> =
                last_bucket_first.into_iter().rev().flatten().map(read).collect();
            (losses.pair, matrices.concat())
        };

        let mut pairs = Vec::new();
        for group in shards.chunks(rayon::current_num_threads()) {
            let (shard_pairs, shard_gradients): (Vec<Vector>, Vec<Vec<f32>>) =
                group.par_iter().map(run_shard).unzip();
            add_gradients(gradient, self.weighting.loss_scale.recip(), &shard_gradients);
            pairs.extend(shard_pairs);
        }
        self.read_losses(pairs)
    }

    fn cpu(&self) -> &Device {
        self.devices.first()
    }

    fn load(&self, weights: &[f32]) -> DeviceNetwork<'a> {
        let weights = self.network.load(weights, self.cpu()).with_arithmetic(self.precision);
        DeviceNetwork { network: self.network, weights, weighting: self.weighting }
    }

    fn read_losses(&self, pairs: Vec<Vector>) -> Losses {
        let mut losses = Losses::default();
        for pair in pairs {
            losses += Losses::from_pair(&self.cpu().download(pair));
        }
        losses
    }
}

/// Adds `factor` times each of the `terms` to `sum`, in their order.
fn add_gradients(sum: &mut [f32], factor: f32, terms: &[Vec<f32>]) {
    sum.par_chunks_mut(VALUES_PER_SUM).enumerate().for_each(|(index, sums)| {
        for term in terms {
            for (sum, value) in sums.iter_mut().zip(&term[index * VALUES_PER_SUM..]) {
                *sum += factor * value;
            }
        }
    });
}
