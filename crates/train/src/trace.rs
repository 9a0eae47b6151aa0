//! All that a model computes on one batch, by the code that trains and samples. Traces are compared
//! between devices, and with other implementations.

use acctl_model::{Devices, Model, SamplerOptions, TrainingBatch};

use crate::TrainError;
use crate::step::Engine;

/// Enough to lift gradients clear of the bottom of f16, and far from its top.
const LOSS_SCALE: f32 = 256.0;

/// Row-major values, with a row for each example.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NetworkTrace {
    pub prediction: Vec<f32>,
    pub loss: f64,
    /// Of the flat parameter vector.
    pub gradient: Vec<f32>,
    /// Drawn with the batch's x_t as the noise.
    pub sample: Vec<f32>,
}

impl NetworkTrace {
    /// Runs on the first of `devices`.
    pub fn of(
        model: &Model,
        batch: &TrainingBatch,
        devices: &Devices,
        options: &SamplerOptions,
    ) -> Result<Self, TrainError> {
        let (network, flat, arithmetic) = (model.network(), model.parameters(), options.precision);
        let (plan, batches) = (model.card().design.plan(options)?, std::slice::from_ref(batch));
        devices.require(arithmetic)?;
        let mut gradient = vec![0.0; flat.len()];
        let engine = Engine { network, devices, arithmetic, is_repeatable: true };
        let examples = batch.times.len();
        let loss =
            engine.add_gradient(flat, batches, examples, LOSS_SCALE, &mut gradient)?.objective;
        let mut forward = devices.share(batches, |_, device, _| {
            let weights = network.load(flat, device).with_arithmetic(arithmetic);
            let prediction = network.loss(&weights, batch).prediction.into_data().iter().collect();
            (prediction, network.sample(&weights, &batch.features, &batch.noisy, &plan))
        })?;
        let (prediction, sample) = forward.remove(0);
        Ok(Self { prediction, loss, gradient, sample })
    }

    /// ‖this − reference‖ / ‖reference‖, for the prediction, the gradient and the sample.
    pub fn distances(&self, reference: &Self) -> [f64; 3] {
        let distance = |own: &[f32], reference: &[f32]| {
            let square = |value: f32| f64::from(value).powi(2);
            let apart: f64 = own.iter().zip(reference).map(|(a, b)| square(a - b)).sum();
            (apart / reference.iter().copied().map(square).sum::<f64>()).sqrt()
        };
        [
            distance(&self.prediction, &reference.prediction),
            distance(&self.gradient, &reference.gradient),
            distance(&self.sample, &reference.sample),
        ]
    }
}

#[cfg(test)]
mod tests {
    use acctl_model::StorageDtype;
    use acctl_physics::random::Purpose;

    use super::*;

    /// Two steps, at t = 0.99 and 0.5. Guidance of 5 has risen to 3 by the second.
    #[test]
    fn guidance_extrapolates_from_the_prediction_without_the_curve() {
        let [.., config, _] = crate::config::tiny();
        let network = config.network().unwrap();
        let bytes =
            Model::encode(&config.card(0), &network, &network.initial(0), StorageDtype::F32);
        let (model, mut options) =
            (Model::from_bytes(&bytes.unwrap()).unwrap(), SamplerOptions::default());
        (options.steps, options.guidance) = (Some(2), Some(5.0));
        let trace = |batch: &TrainingBatch| {
            NetworkTrace::of(&model, batch, &Devices::cpu(), &options).unwrap()
        };

        let mut batch = network.batch(Purpose::Evaluation, 0, 0, 0..3);
        batch.times.fill(0.99);
        let NetworkTrace { prediction, sample, .. } = trace(&batch);
        batch
            .noisy
            .iter_mut()
            .zip(prediction)
            .for_each(|(x, x0)| *x = (0.5 * *x + 0.49 * x0) / 0.99);
        batch.times.fill(0.5);
        let with = trace(&batch).prediction;
        batch.features.fill(0.0);
        let without = trace(&batch).prediction;
        assert!(with.iter().zip(&without).any(|(with, without)| (with - without).abs() > 0.01));
        for (sample, (with, without)) in sample.iter().zip(with.iter().zip(without)) {
            assert!((sample - (3.0 * with - 2.0 * without)).abs() < 1e-4);
        }
    }
}
