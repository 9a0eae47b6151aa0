//! Sums the losses and gradients of a step's shards, on any devices.

use acctl_model::{
    ComputeDtype, DeviceError, Devices, Matrix, NativeDenoiser, Network, TrainingBatch,
};
use burn::tensor::Transaction;
use rayon::prelude::*;

use super::burn_network::LoadedNetwork;

/// The means of the two losses over a step's examples, or what some examples contribute to them.
/// `docs/training.md` defines both, as the columns `loss` and `denoising_error`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Losses {
    /// The loss that training minimises.
    pub(crate) objective: f64,
    /// The squared error in the denoised sample x₀.
    pub(crate) denoising: f64,
}

impl std::ops::AddAssign for Losses {
    fn add_assign(&mut self, part: Self) {
        self.objective += part.objective;
        self.denoising += part.denoising;
    }
}

/// Runs a network on some devices. Its methods take the weights as the flat parameter vector.
#[derive(Clone, Copy)]
pub(crate) struct NetworkRunner<'a> {
    pub(crate) network: &'a Network,
    pub(crate) devices: &'a Devices,
    pub(crate) precision: ComputeDtype,
    /// If this is set, sums must round alike on any number of threads.
    pub(crate) is_repeatable: bool,
}

impl NetworkRunner<'_> {
    /// Returns what `shards` contribute to the mean losses over `total_examples` examples.
    pub(crate) fn losses(
        &self,
        weights: &[f32],
        shards: &[TrainingBatch],
        total_examples: usize,
    ) -> Result<Losses, DeviceError> {
        self.sum_with_burn(weights, shards, total_examples, 1.0, &mut [], |loaded, shard| {
            loaded.losses(shard)
        })
    }

    /// Returns the same as [`losses`](Self::losses), and adds to `gradient` what the shards
    /// contribute to the mean gradient. The loss is multiplied by `loss_scale` before the backward
    /// pass, and the gradient is divided by it afterwards.
    pub(crate) fn add_gradient(
        &self,
        weights: &[f32],
        shards: &[TrainingBatch],
        total_examples: usize,
        loss_scale: f32,
        gradient: &mut [f32],
    ) -> Result<Losses, DeviceError> {
        if let Some(native) = self.network.native(self.devices, self.precision) {
            return self.add_native_gradient(native, weights, shards, total_examples, gradient);
        }
        self.sum_with_burn(
            weights,
            shards,
            total_examples,
            loss_scale,
            gradient,
            |loaded, shard| loaded.losses_and_gradients(shard),
        )
    }

    /// Adds the gradient with the model's own CPU code, which runs in f32 and needs no loss scale.
    ///
    /// As in [`sum_with_burn`](Self::sum_with_burn), each shard has a gradient of its own, and they
    /// are added in order.
    fn add_native_gradient(
        &self,
        native: NativeDenoiser,
        weights: &[f32],
        shards: &[TrainingBatch],
        total_examples: usize,
        gradient: &mut [f32],
    ) -> Result<Losses, DeviceError> {
        let add_shard = |shard: &TrainingBatch, gradient: &mut [f32]| {
            let fraction = shard.times.len() as f32 / total_examples as f32;
            let means = native.add_gradient(weights, shard, fraction, gradient);
            let [objective, denoising] = means.map(|mean| f64::from(fraction * mean));
            Losses { objective, denoising }
        };
        let mut losses = Losses::default();

        // A lone thread that need not be repeatable adds straight into `gradient`, which spares
        // the passes over the weights that a gradient for each shard costs.
        let threads = rayon::current_num_threads();
        if !self.is_repeatable && !self.devices.are_separate() && threads == 1 {
            for shard in shards {
                losses += add_shard(shard, gradient);
            }
            return Ok(losses);
        }

        let run_shard = |shard: &TrainingBatch| {
            let mut shard_gradient = vec![0.0; weights.len()];
            let shard_losses = add_shard(shard, &mut shard_gradient);
            (shard_losses, shard_gradient)
        };
        for group in shards.chunks(threads.max(self.devices.count())) {
            let by_device = self.devices.share(group, |_, _, shards| {
                shards.par_iter().map(run_shard).collect::<Vec<_>>()
            })?;
            for (shard_losses, shard_gradient) in by_device.into_iter().flatten() {
                losses += shard_losses;
                for (sum, value) in gradient.iter_mut().zip(&shard_gradient) {
                    *sum += value;
                }
            }
        }
        Ok(losses)
    }

    /// Sums what `run_shard` gives for each shard: the losses, and then any gradients.
    ///
    /// A device holds one shard for each of its threads at a time, and is read once, at the end.
    /// Shards are added in order, so the number of threads does not change the result.
    fn sum_with_burn(
        &self,
        weights: &[f32],
        shards: &[TrainingBatch],
        total_examples: usize,
        loss_scale: f32,
        gradient: &mut [f32],
        run_shard: impl Fn(&LoadedNetwork, TrainingBatch) -> Vec<Matrix> + Sync,
    ) -> Result<Losses, DeviceError> {
        let network = self.network;
        let sums_by_device = self.devices.share(shards, |_, device, shards| {
            let weights = network.load(weights, device).with_arithmetic(self.precision);
            let loaded = LoadedNetwork { network, weights, total_examples, loss_scale };
            let outputs = shards.chunks(rayon::current_num_threads()).flat_map(|group| {
                group.par_iter().map(|shard| run_shard(&loaded, shard.clone())).collect::<Vec<_>>()
            });
            let sums = outputs.reduce(add_pairwise).unwrap_or_default();
            sums.into_iter().fold(Transaction::default(), Transaction::register).execute()
        })?;

        let mut losses = Losses::default();
        let unscale = loss_scale.recip();
        for sums in &sums_by_device {
            let mut tensors =
                sums.iter().map(|data| data.as_slice::<f32>().expect("sums are in f32"));
            let device_losses = tensors.next().expect("the losses come first");
            losses.objective += f64::from(device_losses[0]);
            losses.denoising += f64::from(device_losses[1]);

            let mut rest = &mut *gradient;
            for values in tensors {
                let part = rest.split_off_mut(..values.len()).expect("one for each weight");
                for (sum, value) in part.iter_mut().zip(values) {
                    *sum += unscale * value;
                }
            }
        }
        Ok(losses)
    }
}

fn add_pairwise(sums: Vec<Matrix>, terms: Vec<Matrix>) -> Vec<Matrix> {
    sums.into_iter().zip(terms).map(|(sum, term)| sum + term).collect()
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::{Purpose, normal, stream};

    use super::*;
    use crate::config::test_configs::tiny_configs;

    #[test]
    fn the_gradient_of_uneven_shards_on_two_devices_matches_finite_differences() {
        for config in tiny_configs() {
            let network = &config.network().unwrap();
            let batch = |indices| network.batch(Purpose::Training, 0, 0, indices);
            let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
            let weights: Vec<f32> =
                network.initial(0).iter().map(|w| w + 0.03 * normal(rng) as f32).collect();

            let devices = &Devices::open(&"cpu:0,1".parse().unwrap()).unwrap();
            let runner = NetworkRunner {
                network,
                devices,
                precision: ComputeDtype::F32,
                is_repeatable: true,
            };
            let mut gradient = vec![0.0; weights.len()];
            for shards in [&[0..7, 7..12, 12..14].map(batch)[..], &[batch(14..16)]] {
                runner.add_gradient(&weights, shards, 16, 8.0, &mut gradient).unwrap();
            }
            // The compact model's guess enters its denoiser detached, so only the later weights
            // are probed.
            gradient[..weights.len() / 2].fill(0.0);

            let loss_along_gradient = |distance: f32| {
                let moved: Vec<f32> =
                    weights.iter().zip(&gradient).map(|(w, g)| w + distance * g).collect();
                runner.losses(&moved, &[batch(0..16)], 16).unwrap().objective
            };
            let slope = (loss_along_gradient(0.002) - loss_along_gradient(-0.002)) / 0.004;
            let expected: f64 = gradient.iter().map(|&g| f64::from(g * g)).sum();
            assert!(
                (slope / expected - 1.0).abs() < 0.02,
                "{config:?}: {slope} against {expected}"
            );
        }
    }

    #[test]
    fn an_example_does_not_depend_on_the_batch_around_it() {
        for config in tiny_configs() {
            let first = config.network().unwrap();
            let second = config.network().unwrap();
            let whole = first.batch(Purpose::Training, 0, 7, 0..2000);
            let tail = second.batch(Purpose::Training, 0, 7, 1998..2000);
            assert!(whole.features.ends_with(&tail.features));
            assert!(whole.noisy.ends_with(&tail.noisy));
            assert!(whole.clean.ends_with(&tail.clean));
            assert!(whole.times.ends_with(&tail.times));
            assert_ne!(tail.clean, first.batch(Purpose::Training, 0, 8, 1998..2000).clean);
            assert_ne!(tail.clean, first.batch(Purpose::Validation, 0, 7, 1998..2000).clean);
            assert!(whole.features.iter().chain(&whole.clean).all(|value| value.abs() < 50.0));
        }
    }

    /// The times follow Beta(1, 2.5), which has the mean 2/7 and exceeds ½ with probability 2^−2.5.
    #[test]
    fn the_papers_examples_have_its_times_and_hide_its_share_of_curves() {
        const FEATURES_PER_EXAMPLE: usize = 396;
        let [.., diffusion, regression] = tiny_configs()
            .map(|config| config.network().unwrap().batch(Purpose::Training, 0, 0, 0..5000));
        let hidden_curves = |batch: &TrainingBatch| {
            let rows = batch.features.chunks(FEATURES_PER_EXAMPLE);
            rows.filter(|row| row.iter().all(|&value| value == 0.0)).count()
        };
        assert!((675..825).contains(&hidden_curves(&diffusion)));
        assert_eq!(hidden_curves(&regression), 0);
        assert!((diffusion.times.iter().sum::<f32>() / 5000.0 - 2.0 / 7.0).abs() < 0.01);
        assert!((800..970).contains(&diffusion.times.iter().filter(|&&t| t > 0.5).count()));
    }
}
