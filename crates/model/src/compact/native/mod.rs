//! Runs the MLP denoiser on one CPU core in f32, with fused element-wise work and no tensor
//! library.
//!
//! It computes what `compact/denoiser.rs` does on any device, and is tested against that. The
//! formulas are explained there. Matrices here are row-major slices.

mod gradient;
mod integer;
mod layers;
mod sparse;

use acctl_physics::numeric::vectorised;
pub(crate) use integer::IntegerLayers;
use layers::{Modulation, NormedRows};

use super::denoiser::{Denoiser, time_features};
use crate::SamplingPlan;
use crate::native::elementwise::update;
use crate::native::linear::FlatParameters;

/// A compact MLP network, run on the CPU without burn. Its parameters are passed in, as the flat
/// vector.
#[derive(Clone, Copy)]
pub struct NativeDenoiser<'a> {
    pub(super) network: &'a Denoiser,
}

/// The encoder's Gaussian guess at x₀. Each field is curves × components.
struct NativeGuess {
    mean: Vec<f32>,
    deviation: Vec<f32>,
}

/// The factors of the best linear denoiser at the time t, for a guess with mean μ and deviation d.
/// Each field has the shape of the guess.
struct GaussianFactors {
    /// This is (1 − t)·μ, the mean of x_t.
    centre: Vec<f32>,
    /// This is 1/s, where s = √((1 − t)²·d² + t²) is the deviation of x_t.
    inverse_spread: Vec<f32>,
    /// This is (1 − t)·d²/s. The prediction of x₀ is μ plus this times the standard score of x_t.
    gain: Vec<f32>,
    /// This is t·d/s, the deviation of x₀ about that prediction.
    expected_error: Vec<f32>,
}

/// All that depends on the curve and the times alone. It is computed once for an ensemble.
pub(crate) struct PreparedCurve {
    guess: NativeGuess,
    /// There is a step for each time of the sampling plan.
    steps: Vec<PreparedStep>,
}

/// All that depends on the curve and one time alone.
struct PreparedStep {
    factors: GaussianFactors,
    /// There is one for each block's norm, and then one for the output's.
    modulations: Vec<Modulation>,
}

impl NativeGuess {
    /// Returns the factors for each row of the guess at its own entry of `times`.
    fn denoiser_factors(&self, times: &[f32]) -> GaussianFactors {
        let latent = self.mean.len() / times.len();
        let t: Vec<f32> = times.iter().flat_map(|&t| std::iter::repeat_n(t, latent)).collect();

        let mut centre = self.mean.clone();
        update(&mut centre, &t, |mean, t| mean * (1.0 - t));

        let mut inverse_spread = self.deviation.clone();
        update(&mut inverse_spread, &t, |d, t| ((d * (1.0 - t)).powi(2) + t * t).sqrt().recip());

        let mut gain = self.deviation.clone();
        update(&mut gain, &t, |d, t| d * d * (1.0 - t));
        update(&mut gain, &inverse_spread, |gain, inverse| gain * inverse);

        let mut expected_error = self.deviation.clone();
        update(&mut expected_error, &t, |d, t| d * t);
        update(&mut expected_error, &inverse_spread, |error, inverse| error * inverse);

        GaussianFactors { centre, inverse_spread, gain, expected_error }
    }
}

impl NativeDenoiser<'_> {
    fn parameters<'a>(&'a self, flat: &'a [f32]) -> FlatParameters<'a> {
        FlatParameters { layout: &self.network.layout, values: flat }
    }

    /// Makes the guess from the encoder's last `hidden` values, and from the same values `normed`.
    fn guess(&self, parameters: FlatParameters, hidden: &[f32], normed: &[f32]) -> NativeGuess {
        let prior = &self.network.prior_deviation;
        let least_narrowing = self.network.least_narrowing;
        let mut mean = parameters.linear(&self.network.mean, hidden);
        let mut deviation = parameters.linear(&self.network.log_deviation, normed);
        for row in mean.chunks_mut(prior.len()) {
            update(row, prior, |mean, prior| mean * prior);
        }
        for row in deviation.chunks_mut(prior.len()) {
            update(row, prior, |log, prior| (log.exp() + least_narrowing) * prior);
        }
        NativeGuess { mean, deviation }
    }

    /// Returns the Gaussian prediction of x₀ from `x`, and the input of the blocks.
    ///
    /// A row of that input is the standard score of x_t, followed by the prediction in units of the
    /// prior's deviation. `guess` and `factors` have a row for each row of `x`, or one for all.
    fn denoise_gaussian(
        &self,
        guess: &NativeGuess,
        factors: &GaussianFactors,
        x: &[f32],
    ) -> [Vec<f32>; 2] {
        let prior = &self.network.prior_deviation[..];
        let mut gaussian = x.to_vec();
        let mut input = vec![0.0; 2 * x.len()];
        vectorised(
            #[inline(always)]
            || {
                let latent = prior.len();
                let rows =
                    gaussian.chunks_exact_mut(latent).zip(input.chunks_exact_mut(2 * latent));
                for (index, (row, input)) in rows.enumerate() {
                    let start = index * latent % guess.mean.len();
                    let [centre, inverse_spread, gain, mean] =
                        [&factors.centre, &factors.inverse_spread, &factors.gain, &guess.mean]
                            .map(|all| &all[start..][..latent]);
                    let (score, relative_to_prior) = input.split_at_mut(latent);
                    for k in 0..latent {
                        score[k] = (row[k] - centre[k]) * inverse_spread[k];
                        row[k] = score[k] * gain[k] + mean[k];
                        relative_to_prior[k] = row[k] / prior[k];
                    }
                }
            },
        );
        [gaussian, input]
    }

    /// Returns the features of the times, and the context of the norms. That is the ReLU of the
    /// curve's context plus the time's, with a row for each time.
    fn context(
        &self,
        parameters: FlatParameters,
        curve_context: Vec<f32>,
        times: &[f32],
    ) -> [Vec<f32>; 2] {
        let features: Vec<f32> = times.iter().flat_map(time_features).collect();
        let mut context = curve_context;
        parameters.add_linear(&self.network.time_context, &features, &mut context);
        for value in &mut context {
            *value = value.max(0.0);
        }
        [features, context]
    }

    /// Runs the encoder on the `features` of one curve, and prepares each step of the plan.
    pub(crate) fn prepare_curve(
        &self,
        flat: &[f32],
        features: &[f32],
        plan: &SamplingPlan,
    ) -> PreparedCurve {
        let network = self.network;
        let parameters = self.parameters(flat);
        let mut hidden = parameters.linear(&network.features, features);
        for part in &network.encoder {
            let normed = NormedRows::new(&hidden, hidden.len());
            parameters.feed_forward(part, &normed.values, &mut hidden);
        }
        let normed = NormedRows::new(&hidden, hidden.len());
        let guess = self.guess(parameters, &hidden, &normed.values);
        let curve_context = parameters.linear(&network.curve_context, &hidden);

        let mut steps = Vec::with_capacity(plan.times.len());
        for &t in &plan.times {
            let times = [t as f32];
            let [_, context] = self.context(parameters, curve_context.clone(), &times);
            let norms =
                network.blocks.iter().map(|block| &block.norm).chain([&network.output_norm]);
            steps.push(PreparedStep {
                factors: guess.denoiser_factors(&times),
                modulations: norms.map(|norm| parameters.modulation(norm, &context)).collect(),
            });
        }
        PreparedCurve { guess, steps }
    }

    /// Rounds the weights for products of integers, if those are quicker here.
    pub(crate) fn integer_layers(&self, flat: &[f32]) -> Option<IntegerLayers> {
        IntegerLayers::new(self.network, self.parameters(flat))
    }

    /// Returns the output of the layers after the encoder, for each row of `input`.
    fn apply_layers(&self, flat: &[f32], input: &[f32], modulations: &[Modulation]) -> Vec<f32> {
        let network = self.network;
        let parameters = self.parameters(flat);
        let mut normed = Vec::new();
        let mut scratch = Vec::new();
        let mut hidden = parameters.linear(&network.input, input);
        for (block, modulation) in network.blocks.iter().zip(modulations) {
            modulation.norm_and_apply(&hidden, &mut normed);
            parameters.add_feed_forward(&block.feed_forward, &normed, &mut hidden, &mut scratch);
        }
        modulations[network.blocks.len()].norm_and_apply(&hidden, &mut normed);
        parameters.linear(&network.output, &normed)
    }

    /// Turns each row of white `noise` into an x₀. `curve` must be prepared with the same `plan`.
    /// If there are `integer_layers`, they stand in for those of `flat`.
    pub(crate) fn sample(
        &self,
        flat: &[f32],
        integer_layers: Option<&IntegerLayers>,
        curve: &PreparedCurve,
        mut noise: Vec<f32>,
        plan: &SamplingPlan,
    ) -> Vec<f32> {
        // The noise is given the mean and deviation that the guess implies at the first time.
        let first = &curve.steps[0].factors;
        for row in noise.chunks_mut(first.centre.len()) {
            update(row, &first.inverse_spread, |noise, inverse| noise / inverse);
            update(row, &first.centre, |spread, centre| spread + centre);
        }

        let mix = |mut a: Vec<f32>, p: f64, b: &Vec<f32>, q: f64| {
            let p = p as f32;
            let q = q as f32;
            update(&mut a, b, |a, b| p * a + q * b);
            a
        };
        plan.solve_with(noise, mix, |x, index| {
            let PreparedStep { factors, modulations } = &curve.steps[index];
            let [mut x0, input] = self.denoise_gaussian(&curve.guess, factors, x);

            let mut correction = match integer_layers {
                Some(layers) => layers.apply(&input, modulations),
                None => self.apply_layers(flat, &input, modulations),
            };
            for row in correction.chunks_mut(factors.expected_error.len()) {
                update(row, &factors.expected_error, |correction, error| correction * error);
            }
            update(&mut x0, &correction, |gaussian, correction| gaussian + correction);
            x0
        })
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::{Purpose, normal, stream};
    use acctl_physics::{Kernel, OmegaGrid, Prior};
    use serde_json::json;

    use crate::{ComputeDtype, Devices, ModelDesign, Network, SamplerOptions};

    fn relative_distance(own: &[f32], reference: &[f32]) -> f32 {
        assert_eq!(own.len(), reference.len());
        let squared_distance: f32 = own.iter().zip(reference).map(|(a, b)| (a - b).powi(2)).sum();
        (squared_distance / reference.iter().map(|value| value * value).sum::<f32>()).sqrt()
    }

    /// No width is a multiple of a SIMD vector's, and the batch cuts through repeated examples.
    #[test]
    fn losses_every_gradient_and_samples_are_those_of_burn() {
        for (conditioning, repeats) in [("gaussian-modes", 1), ("pilot", 3)] {
            let design: ModelDesign = serde_json::from_value(json!({
                "method": "compact",
                "representation": {
                    "conditioning": conditioning, "repeats": repeats,
                    "frequencies": 128, "components": 20, "draws": 1000,
                },
                "network": {
                    "blocks": 2, "width": 37, "hidden": 50, "context": 9,
                    "encoder_blocks": 2, "encoder_width": 21,
                },
            }))
            .unwrap();
            let kernel = Kernel::Symmetric;
            let prior = Prior::preset("paper-code").unwrap();
            let grid = OmegaGrid::spanning(kernel, 50.0, None, 128).unwrap();
            let network = Network::fit(&design, kernel, grid, (&prior, Vec::new()), 0).unwrap();
            let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
            let flat: Vec<f32> =
                network.initial(0).iter().map(|w| w + 0.03 * normal(rng) as f32).collect();
            let batch = network.batch(Purpose::Training, 0, 0, 1..12);
            let devices = Devices::cpu();
            let native = network.native(&devices, ComputeDtype::F32).unwrap();
            let weights = devices.share(&[()], |_, device, _| network.load(&flat, device));
            let weights = weights.unwrap().remove(0);

            let mut gradient = vec![0.0; flat.len()];
            let tracked = weights.tracked();
            let losses = native.add_gradient(&flat, &batch, 2.0, &mut gradient);
            let loss = network.loss(&tracked, &batch);
            let burn_gradients = (loss.objective.clone() * 2.0).backward();
            for (own, reference) in losses.into_iter().zip([loss.objective, loss.denoising]) {
                assert!(relative_distance(&[own], &weights.link.download(reference)) < 1e-4);
            }
            for ((name, part), tensor) in network.parts().zip(tracked.tensors()) {
                let reference = weights.link.download(tensor.grad(&burn_gradients).unwrap());
                assert!(relative_distance(&gradient[part], &reference) < 1e-3, "{name}");
            }

            let plan = design.plan(&SamplerOptions::default()).unwrap();
            let features = &batch.features[..network.method.feature_count()];
            let curve = native.prepare_curve(&flat, features, &plan);
            let own = native.sample(&flat, None, &curve, batch.noisy.clone(), &plan);
            let reference = network.sample(&weights, features, &batch.noisy, &plan);
            assert!(relative_distance(&own, &reference) < 1e-4);
        }
    }
}
