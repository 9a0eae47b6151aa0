//! Losses and gradients of a step's examples, on any devices.

use acctl_model::{
    BatchLoss, ComputeDtype, DeviceError, Devices, Matrix, NativeDenoiser, Network, TrainingBatch,
    Weights,
};
use burn::Dispatch;
use burn::module::ParamId;
use burn::optim::GradientsParams;
use burn::tensor::{Tensor, Transaction};
use burn::train::{InferenceStep, ItemLazy, TrainOutput, TrainStep};
use rayon::prelude::*;

/// Means over some examples; `docs/training.md` says what each is.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Losses {
    pub(crate) objective: f64,
    pub(crate) denoising: f64,
}

impl std::ops::AddAssign for Losses {
    fn add_assign(&mut self, part: Self) {
        self.objective += part.objective;
        self.denoising += part.denoising;
    }
}

/// A shard's part of the objective and of the denoising error, still on its device.
struct Part(Matrix);

impl ItemLazy for Part {
    type ItemSync = Self;

    fn sync(self) -> Self {
        self
    }
}

/// A network with its weights on one device.
struct Replica<'a> {
    network: &'a Network,
    weights: Weights,
    /// In the whole step.
    examples: usize,
    /// Gradients come out multiplied by this.
    loss_scale: f32,
}

impl Replica<'_> {
    fn share(&self, batch: &TrainingBatch) -> f32 {
        batch.times.len() as f32 / self.examples as f32
    }

    fn part(
        &self,
        batch: &TrainingBatch,
        objective: Tensor<Dispatch, 1>,
        denoising: Tensor<Dispatch, 1>,
    ) -> Part {
        Part(Tensor::cat(vec![objective, denoising], 0).unsqueeze() * self.share(batch))
    }
}

impl TrainStep for Replica<'_> {
    type Input = TrainingBatch;
    type Output = Part;

    /// Gradients are keyed by their tensor's place in the flat parameter vector.
    fn step(&self, batch: TrainingBatch) -> TrainOutput<Part> {
        let weights = self.weights.tracked();
        let BatchLoss { objective, denoising, .. } = self.network.loss(&weights, &batch);
        let mut computed = (objective.clone() * (self.loss_scale * self.share(&batch))).backward();
        let mut grads = GradientsParams::new();
        for (place, tensor) in (0_u64..).zip(weights.tensors()) {
            let gradient = tensor.grad_remove(&mut computed).expect("every weight is in the loss");
            grads.register(ParamId::from(place), gradient);
        }
        TrainOutput { grads, item: self.part(&batch, objective.inner(), denoising.inner()) }
    }
}

impl InferenceStep for Replica<'_> {
    type Input = TrainingBatch;
    type Output = Part;

    fn step(&self, batch: TrainingBatch) -> Part {
        let BatchLoss { objective, denoising, .. } = self.network.loss(&self.weights, &batch);
        self.part(&batch, objective, denoising)
    }
}

/// How a network is run.
#[derive(Clone, Copy)]
pub(crate) struct Engine<'a> {
    pub(crate) network: &'a Network,
    pub(crate) devices: &'a Devices,
    pub(crate) arithmetic: ComputeDtype,
    /// Whether sums must round alike on any number of threads.
    pub(crate) is_repeatable: bool,
}

impl Engine<'_> {
    /// The shards' part of the means over `examples` examples.
    pub(crate) fn losses(
        &self,
        flat: &[f32],
        shards: &[TrainingBatch],
        examples: usize,
    ) -> Result<Losses, DeviceError> {
        let step = |replica: &Replica, batch| vec![InferenceStep::step(replica, batch).0];
        self.sum(flat, shards, examples, 1.0, &mut [], step)
    }

    /// The same, and adds their part of the mean gradient to `gradient`. The loss is multiplied by
    /// `loss_scale` on the way there, and the gradient divided by it.
    pub(crate) fn add_gradient(
        &self,
        flat: &[f32],
        shards: &[TrainingBatch],
        examples: usize,
        loss_scale: f32,
        gradient: &mut [f32],
    ) -> Result<Losses, DeviceError> {
        if let Some(native) = self.network.native(self.devices, self.arithmetic) {
            return self.add_native_gradient(native, flat, shards, examples, gradient);
        }
        self.sum(flat, shards, examples, loss_scale, gradient, |replica, batch| {
            let TrainOutput { mut grads, item } = TrainStep::step(replica, batch);
            let places = 0..grads.len() as u64;
            let gradients = places.map(|place| grads.remove(place.into()).expect("registered"));
            std::iter::once(item.0).chain(gradients).collect()
        })
    }

    /// As in [`sum`](Self::sum), each shard has a gradient of its own, and they are added in order.
    /// A lone thread that need not be repeatable spares those passes over the weights.
    fn add_native_gradient(
        &self,
        native: NativeDenoiser,
        flat: &[f32],
        shards: &[TrainingBatch],
        examples: usize,
        gradient: &mut [f32],
    ) -> Result<Losses, DeviceError> {
        let add = |shard: &TrainingBatch, gradient: &mut [f32]| {
            let share = shard.times.len() as f32 / examples as f32;
            let losses = native.add_gradient(flat, shard, share, gradient);
            let [objective, denoising] = losses.map(|loss| f64::from(share * loss));
            Losses { objective, denoising }
        };
        let step = |shard: &TrainingBatch| {
            let mut own = vec![0.0; flat.len()];
            (add(shard, &mut own), own)
        };
        let mut losses = Losses::default();
        if !self.is_repeatable && !self.devices.are_separate() && rayon::current_num_threads() == 1
        {
            shards.iter().for_each(|shard| losses += add(shard, gradient));
            return Ok(losses);
        }
        for wave in shards.chunks(rayon::current_num_threads().max(self.devices.count())) {
            let work = |_, _: &_, shards: &[TrainingBatch]| {
                shards.par_iter().map(step).collect::<Vec<_>>()
            };
            for (part, own) in self.devices.share(wave, work)?.into_iter().flatten() {
                losses += part;
                gradient.iter_mut().zip(own).for_each(|(sum, value)| *sum += value);
            }
        }
        Ok(losses)
    }

    /// Sums what `step` gives for each shard: the losses, then any gradients. A device holds one
    /// shard for each of its threads at a time, and is read once, at the end. Shards are added in
    /// order, so the number of threads does not change the result.
    fn sum(
        &self,
        flat: &[f32],
        shards: &[TrainingBatch],
        examples: usize,
        loss_scale: f32,
        gradient: &mut [f32],
        step: impl Fn(&Replica, TrainingBatch) -> Vec<Matrix> + Sync,
    ) -> Result<Losses, DeviceError> {
        let network = self.network;
        let sums = self.devices.share(shards, |_, device, shards| {
            let weights = network.load(flat, device).with_arithmetic(self.arithmetic);
            let replica = Replica { network, weights, examples, loss_scale };
            let outputs = shards.chunks(rayon::current_num_threads()).flat_map(|wave| {
                wave.par_iter().map(|shard| step(&replica, shard.clone())).collect::<Vec<_>>()
            });
            let sum = outputs.reduce(|a, b| a.into_iter().zip(b).map(|(a, b)| a + b).collect());
            sum.into_iter().flatten().fold(Transaction::default(), Transaction::register).execute()
        })?;

        let (mut losses, unscale) = (Losses::default(), loss_scale.recip());
        for sum in &sums {
            let mut parts = sum.iter().map(|data| data.as_slice::<f32>().expect("sums are in f32"));
            let own = parts.next().expect("the losses come first");
            losses.objective += f64::from(own[0]);
            losses.denoising += f64::from(own[1]);
            let mut rest = &mut *gradient;
            for values in parts {
                let part = rest.split_off_mut(..values.len()).expect("one for each weight");
                part.iter_mut().zip(values).for_each(|(sum, value)| *sum += unscale * value);
            }
        }
        Ok(losses)
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::{Purpose, normal, stream};

    use super::*;
    use crate::config::tiny;

    /// The compact model's guess enters its denoiser detached, so only the later weights are probed.
    #[test]
    fn the_gradient_of_uneven_shards_on_two_devices_matches_finite_differences() {
        for config in tiny() {
            let network = &config.network().unwrap();
            let batch = |indices| network.batch(Purpose::Training, 0, 0, indices);
            let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
            let flat: Vec<f32> =
                network.initial(0).iter().map(|w| w + 0.03 * normal(rng) as f32).collect();

            let devices = &Devices::open(&"cpu:0,1".parse().unwrap()).unwrap();
            let engine =
                Engine { network, devices, arithmetic: ComputeDtype::F32, is_repeatable: true };
            let mut gradient = vec![0.0; flat.len()];
            for shards in [&[0..7, 7..12, 12..14].map(batch)[..], &[batch(14..16)]] {
                engine.add_gradient(&flat, shards, 16, 8.0, &mut gradient).unwrap();
            }
            gradient[..flat.len() / 2].fill(0.0);

            let moved = |by: f32| {
                let flat: Vec<f32> = flat.iter().zip(&gradient).map(|(w, g)| w + by * g).collect();
                engine.losses(&flat, &[batch(0..16)], 16).unwrap().objective
            };
            let slope = (moved(0.002) - moved(-0.002)) / 0.004;
            let expected: f64 = gradient.iter().map(|&g| f64::from(g * g)).sum();
            assert!(
                (slope / expected - 1.0).abs() < 0.02,
                "{config:?}: {slope} against {expected}"
            );
        }
    }

    #[test]
    fn an_example_does_not_depend_on_the_batch_around_it() {
        for config in tiny() {
            let [first, second] = [(); 2].map(|()| config.network().unwrap());
            let whole = first.batch(Purpose::Training, 0, 7, 0..2000);
            let tail = second.batch(Purpose::Training, 0, 7, 1998..2000);
            assert!(whole.features.ends_with(&tail.features) && whole.noisy.ends_with(&tail.noisy));
            assert!(whole.clean.ends_with(&tail.clean) && whole.times.ends_with(&tail.times));
            assert_ne!(tail.clean, first.batch(Purpose::Training, 0, 8, 1998..2000).clean);
            assert_ne!(tail.clean, first.batch(Purpose::Validation, 0, 7, 1998..2000).clean);
            assert!(whole.features.iter().chain(&whole.clean).all(|value| value.abs() < 50.0));
        }
    }

    /// Beta(1, 2.5) has the mean 2/7, and exceeds ½ with probability 2^−2.5.
    #[test]
    fn the_papers_examples_have_its_times_and_hide_its_share_of_curves() {
        let [.., diffusion, regression] =
            tiny().map(|config| config.network().unwrap().batch(Purpose::Training, 0, 0, 0..5000));
        let hidden = |batch: &TrainingBatch| {
            batch.features.chunks(396).filter(|row| row.iter().all(|&v| v == 0.0)).count()
        };
        assert!((675..825).contains(&hidden(&diffusion)) && hidden(&regression) == 0);
        assert!((diffusion.times.iter().sum::<f32>() / 5000.0 - 2.0 / 7.0).abs() < 0.01);
        assert!((800..970).contains(&diffusion.times.iter().filter(|&&t| t > 0.5).count()));
    }
}
