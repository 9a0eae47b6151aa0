//! Records all that a model computes on one batch, using the code that trains and samples. Traces
//! are compared between devices, and with other implementations.

use acctl_layers::{Pass, Tensor};
use acctl_model::{Devices, Model, SamplerOptions, TrainingBatch};

use crate::TrainError;
use crate::step::runner::{GradientWork, NetworkRunner};

/// This scale lifts gradients clear of the bottom of f16's range, and leaves them far from its top.
const LOSS_SCALE: f32 = 256.0;

/// What a model computes on one batch. The prediction and the sample are row-major, with a row for
/// each example.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NetworkTrace {
    /// The network's estimate of the clean x₀ from the batch's noisy x_t.
    pub prediction: Vec<f32>,
    /// The training objective, averaged over the batch.
    pub loss: f64,
    /// The gradient of `loss` with respect to the flat parameter vector.
    pub gradient: Vec<f32>,
    /// What the sampler draws when it takes the batch's x_t as its starting noise.
    pub sample: Vec<f32>,
}

impl NetworkTrace {
    /// Runs `model` on `batch`, on the first of `devices` and in the precision of `options`.
    pub fn of(
        model: &Model,
        batch: &TrainingBatch,
        devices: &Devices,
        options: &SamplerOptions,
    ) -> Result<Self, TrainError> {
        let network = model.network();
        let precision = options.precision;
        let plan = model.plan(options)?;
        devices.require(precision)?;

        let first = devices.first();
        let parameters = Tensor::vector(model.parameters().to_vec());
        let values = &first.run(|device| device.link().upload(&parameters))?;
        let total_examples = batch.times.len();
        let runner = NetworkRunner { network, devices, weights: values, precision, total_examples };
        let (losses, gradient) = runner.gradient(GradientWork {
            shards: vec![batch.clone()],
            loss_scale: LOSS_SCALE,
            last: None,
            adds_to_last: false,
            is_repeatable: true,
            deliver: None,
        })?;

        Ok(first.run(|device| {
            let link = device.link();
            let weights = network.weights(values.clone(), link, precision);
            let pass = Pass::untracked(&weights);
            Self {
                prediction: pass.download(&network.loss(&pass, batch).prediction),
                loss: losses.objective,
                gradient: gradient.on_host(link).to_vec(),
                sample: network.sample(&weights, &batch.features, &batch.noisy, &plan),
            }
        })?)
    }

    /// Returns ‖this − reference‖ / ‖reference‖ in the Euclidean norm, for the prediction, the
    /// gradient and the sample, in that order.
    pub fn distances(&self, reference: &Self) -> [f64; 3] {
        [
            relative_distance(&self.prediction, &reference.prediction),
            relative_distance(&self.gradient, &reference.gradient),
            relative_distance(&self.sample, &reference.sample),
        ]
    }
}

fn relative_distance(values: &[f32], reference: &[f32]) -> f64 {
    if values.len() != reference.len() {
        return f64::INFINITY;
    }
    let square = |value: f32| f64::from(value).powi(2);
    let squared_distance: f64 = values.iter().zip(reference).map(|(a, b)| square(a - b)).sum();
    let squared_norm: f64 = reference.iter().copied().map(square).sum();
    (squared_distance / squared_norm).sqrt()
}

#[cfg(test)]
mod tests {
    use acctl_model::StorageDtype;
    use acctl_physics::random::Purpose;

    use super::*;
    use crate::config::test_configs::tiny_configs;

    /// The two sampler steps are at t = 0.99 and 0.5. Guidance of 5 has risen to 3 by the second.
    #[test]
    fn guidance_extrapolates_from_the_prediction_without_the_curve() {
        let [.., config, _] = tiny_configs();
        let network = config.network().unwrap();
        let bytes =
            Model::encode(&config.card(0), &network, &network.initial(0), StorageDtype::F32);
        let model = Model::from_bytes(&bytes.unwrap()).unwrap();
        let mut options = SamplerOptions::default();
        options.steps = Some(2);
        options.guidance = Some(5.0);
        let trace = |batch: &TrainingBatch| {
            NetworkTrace::of(&model, batch, &Devices::cpu(), &options).unwrap()
        };

        let mut batch = network.batch(Purpose::Evaluation, 0, 0, 0..3);
        batch.times.fill(0.99);
        let NetworkTrace { prediction, sample, .. } = trace(&batch);

        // Repeat the sampler's first step here, to find the input of its second.
        for (x, x0) in batch.noisy.iter_mut().zip(prediction) {
            *x = (0.5 * *x + 0.49 * x0) / 0.99;
        }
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
