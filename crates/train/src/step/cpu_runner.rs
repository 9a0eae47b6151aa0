//! Sums the losses and gradients of a step's shards on the CPU, with a shard on each thread.

use acctl_layers::{ParameterGradient, Tensor};
use acctl_model::TrainingBatch;
use acctl_physics::numeric::vectorised;
use rayon::prelude::*;

use super::gradient::Losses;
use super::shard_pass::ShardRunner;

/// One thread adds this many values of the shards' gradients at a time.
const VALUES_PER_SUM: usize = 1 << 14;

/// Runs a network on the CPU as a whole. Shards are added in order, so the number of threads does
/// not change a sum.
pub(super) struct CpuRunner<'a> {
    pub(super) shard_runner: ShardRunner<'a>,
    /// If this is not set, a lone thread may take a short cut that rounds differently.
    pub(super) is_repeatable: bool,
}

impl CpuRunner<'_> {
    /// Returns what `shards` contribute to the mean losses.
    pub(super) fn losses(&self, shards: &[TrainingBatch]) -> Losses {
        let by_shard: Vec<Losses> =
            shards.par_iter().map(|shard| self.shard_runner.losses(shard)).collect();
        by_shard.into_iter().sum()
    }

    /// Returns what `shards` contribute to the mean losses, and `gradient` plus what they
    /// contribute to the mean gradient.
    pub(super) fn add_gradient(
        &self,
        shards: &[TrainingBatch],
        mut gradient: Tensor,
    ) -> (Losses, Tensor) {
        let ShardRunner { weights, weighting, .. } = &self.shard_runner;
        let add_shard = |shard: &TrainingBatch, gradient: &mut ParameterGradient| {
            let (losses, backward) = self.shard_runner.forward(shard);
            backward.finish(gradient);
            losses.read(weights.link())
        };

        // Adding straight into `gradient` spares the passes over the weights that a gradient for
        // each shard costs.
        let threads = rayon::current_num_threads();
        if !self.is_repeatable && threads == 1 && weighting.loss_scale == 1.0 {
            let mut gradient = ParameterGradient::resume(gradient);
            let losses = shards.iter().map(|shard| add_shard(shard, &mut gradient)).sum();
            return (losses, gradient.into_tensor());
        }

        // Each thread's shard has a gradient of its own, whose memory serves every group.
        let spare = || Tensor::vector(vec![0.0; gradient.size()]);
        let mut terms: Vec<Tensor> = (0..threads.min(shards.len())).map(|_| spare()).collect();
        let run_shard = |(shard, spare): (&TrainingBatch, Tensor)| {
            let mut of_shard = ParameterGradient::overwrite(spare);
            (add_shard(shard, &mut of_shard), of_shard.into_tensor())
        };
        let mut losses = Vec::new();
        for group in shards.chunks(threads) {
            let of_group: Vec<Losses>;
            (of_group, terms) = group.par_iter().zip(terms).map(run_shard).unzip();
            add_gradients(gradient.values_mut(), weighting.loss_scale.recip(), &terms);
            losses.extend(of_group);
        }
        (losses.into_iter().sum(), gradient)
    }
}

/// Adds `factor` times each of the `terms` to `sum`, in their order.
fn add_gradients(sum: &mut [f32], factor: f32, terms: &[Tensor]) {
    sum.par_chunks_mut(VALUES_PER_SUM).enumerate().for_each(|(index, sums)| {
        vectorised(
            #[inline(always)]
            || {
                for term in terms {
                    let values = &term.values()[index * VALUES_PER_SUM..];
                    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
                }
            },
        );
    });
}
