//! The MLP denoiser on one CPU core in f32, with fused element-wise work and no tensor library.
//! It computes what `network.rs` does on any device, and is tested against that.

mod gradient;
mod layers;
mod sparse;

use acctl_physics::numeric::vectorised;
use layers::{Flat, Modulation, Normed, update};

use super::network::{Denoiser, time_features};
use crate::SamplingPlan;

/// A model that can run here. Its parameters are passed in, as the flat vector.
#[derive(Clone, Copy)]
pub struct NativeDenoiser<'a>(pub(super) &'a Denoiser);

/// The encoder's Gaussian, with a row for each curve.
struct Guess {
    mean: Vec<f32>,
    deviation: Vec<f32>,
}

/// The factors of the Gaussian denoiser of one curve at one time, for each component.
struct Frame {
    /// Of x_t.
    centre: Vec<f32>,
    inverse: Vec<f32>,
    /// Of the surprise, in the prediction.
    gain: Vec<f32>,
    expected_error: Vec<f32>,
}

/// All that depends on the curve and the times alone, computed once for an ensemble.
pub(crate) struct Path {
    guess: Guess,
    /// For each time, the frame and each norm's modulation.
    steps: Vec<(Frame, Vec<Modulation>)>,
}

impl Guess {
    /// `times` has a value for each row.
    fn frame(&self, times: &[f32]) -> Frame {
        let latent = self.mean.len() / times.len();
        let t: Vec<f32> = times.iter().flat_map(|&t| std::iter::repeat_n(t, latent)).collect();
        let [mut centre, mut inverse, mut gain, mut expected_error] =
            [&self.mean, &self.deviation, &self.deviation, &self.deviation].map(Vec::clone);
        update(&mut centre, &t, |mean, t| mean * (1.0 - t));
        update(&mut inverse, &t, |d, t| ((d * (1.0 - t)).powi(2) + t * t).sqrt().recip());
        update(&mut gain, &t, |d, t| d * d * (1.0 - t));
        update(&mut expected_error, &t, |d, t| d * t);
        update(&mut gain, &inverse, |gain, inverse| gain * inverse);
        update(&mut expected_error, &inverse, |error, inverse| error * inverse);
        Frame { centre, inverse, gain, expected_error }
    }
}

impl NativeDenoiser<'_> {
    fn flat<'a>(&'a self, values: &'a [f32]) -> Flat<'a> {
        Flat { layout: &self.0.layout, values }
    }

    /// From the encoder's last values, as they are and normed.
    fn guess(&self, flat: Flat, hidden: &[f32], normed: &[f32]) -> Guess {
        let (prior, least) = (&self.0.prior_deviation, self.0.least_narrowing);
        let mut mean = flat.linear(&self.0.mean, hidden);
        let mut deviation = flat.linear(&self.0.log_deviation, normed);
        mean.chunks_mut(prior.len()).for_each(|row| update(row, prior, |mean, prior| mean * prior));
        for row in deviation.chunks_mut(prior.len()) {
            update(row, prior, |log, prior| (log.exp() + least) * prior);
        }
        Guess { mean, deviation }
    }

    /// The Gaussian prediction of x₀, and the input of the blocks. `guess` and `frame` have a row
    /// for each row of `x`, or one for all.
    fn enter(&self, guess: &Guess, frame: &Frame, x: &[f32]) -> [Vec<f32>; 2] {
        let prior = &self.0.prior_deviation[..];
        let (mut gaussian, mut input) = (x.to_vec(), vec![0.0; 2 * x.len()]);
        vectorised(
            #[inline(always)]
            || {
                let latent = prior.len();
                let rows =
                    gaussian.chunks_exact_mut(latent).zip(input.chunks_exact_mut(2 * latent));
                for (index, (row, input)) in rows.enumerate() {
                    let start = index * latent % guess.mean.len();
                    let [centre, inverse, gain, mean] =
                        [&frame.centre, &frame.inverse, &frame.gain, &guess.mean]
                            .map(|all| &all[start..][..latent]);
                    let (surprise, position) = input.split_at_mut(latent);
                    for k in 0..latent {
                        surprise[k] = (row[k] - centre[k]) * inverse[k];
                        row[k] = surprise[k] * gain[k] + mean[k];
                        position[k] = row[k] / prior[k];
                    }
                }
            },
        );
        [gaussian, input]
    }

    /// The time's features, and the context of the norms.
    fn context(&self, flat: Flat, mut context: Vec<f32>, times: &[f32]) -> [Vec<f32>; 2] {
        let time: Vec<f32> = times.iter().flat_map(time_features).collect();
        flat.add_linear(&self.0.time_context, &time, &mut context);
        context.iter_mut().for_each(|value| *value = value.max(0.0));
        [time, context]
    }

    pub(crate) fn path(&self, flat: &[f32], features: &[f32], plan: &SamplingPlan) -> Path {
        let (network, flat) = (self.0, self.flat(flat));
        let mut hidden = flat.linear(&network.features, features);
        for part in &network.encoder {
            flat.feed_forward(part, &Normed::new(&hidden, hidden.len()).values, &mut hidden);
        }
        let guess = self.guess(flat, &hidden, &Normed::new(&hidden, hidden.len()).values);
        let curve = flat.linear(&network.curve_context, &hidden);
        let step = |&t: &f64| {
            let [_, context] = self.context(flat, curve.clone(), &[t as f32]);
            let norms =
                network.blocks.iter().map(|block| &block.norm).chain([&network.output_norm]);
            (guess.frame(&[t as f32]), norms.map(|norm| flat.modulation(norm, &context)).collect())
        };
        Path { steps: plan.times.iter().map(step).collect(), guess }
    }

    /// Turns each row of white `noise` into an x₀.
    pub(crate) fn sample(
        &self,
        flat: &[f32],
        path: &Path,
        mut noise: Vec<f32>,
        plan: &SamplingPlan,
    ) -> Vec<f32> {
        let (network, flat, first) = (self.0, self.flat(flat), &path.steps[0].0);
        for row in noise.chunks_mut(first.centre.len()) {
            update(row, &first.inverse, |noise, inverse| noise / inverse);
            update(row, &first.centre, |spread, centre| spread + centre);
        }
        let mix = |mut a: Vec<f32>, own: f64, b: &Vec<f32>, other: f64| {
            let (own, other) = (own as f32, other as f32);
            update(&mut a, b, |a, b| own * a + other * b);
            a
        };
        let (mut normed, mut scratch) = (Vec::new(), Vec::new());
        plan.solve_with(noise, mix, |x, index| {
            let (frame, modulations) = &path.steps[index];
            let [mut x0, input] = self.enter(&path.guess, frame, x);
            let mut hidden = flat.linear(&network.input, &input);
            for (block, modulation) in network.blocks.iter().zip(modulations) {
                modulation.norm(&hidden, &mut normed);
                flat.add_feed_forward(&block.feed_forward, &normed, &mut hidden, &mut scratch);
            }
            modulations[network.blocks.len()].norm(&hidden, &mut normed);
            let mut missed = flat.linear(&network.output, &normed);
            for row in missed.chunks_mut(frame.expected_error.len()) {
                update(row, &frame.expected_error, |missed, error| missed * error);
            }
            update(&mut x0, &missed, |gaussian, missed| gaussian + missed);
            x0
        })
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::{Purpose, normal, stream};
    use acctl_physics::{Kernel, OmegaGrid, Prior};
    use serde_json::json;

    use crate::weights::values;
    use crate::{ComputeDtype, Devices, ModelDesign, Network, SamplerOptions};

    fn distance(own: &[f32], reference: &[f32]) -> f32 {
        assert_eq!(own.len(), reference.len());
        let apart: f32 = own.iter().zip(reference).map(|(a, b)| (a - b).powi(2)).sum();
        (apart / reference.iter().map(|value| value * value).sum::<f32>()).sqrt()
    }

    /// The widths are no multiples of a vector's, and the batch cuts through repeated examples.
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
            let (kernel, prior) = (Kernel::Symmetric, Prior::preset("paper-code").unwrap());
            let grid = OmegaGrid::spanning(kernel, 50.0, None, 128).unwrap();
            let network = Network::fit(&design, kernel, grid, (&prior, Vec::new()), 0).unwrap();
            let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
            let flat: Vec<f32> =
                network.initial(0).iter().map(|w| w + 0.03 * normal(rng) as f32).collect();
            let (batch, devices) = (network.batch(Purpose::Training, 0, 0, 1..12), Devices::cpu());
            let native = network.native(&devices, ComputeDtype::F32).unwrap();
            let weights = devices.share(&[()], |_, device, _| network.load(&flat, device));
            let weights = weights.unwrap().remove(0);

            let (mut gradient, tracked) = (vec![0.0; flat.len()], weights.tracked());
            let losses = native.add_gradient(&flat, &batch, 2.0, &mut gradient);
            let loss = network.loss(&tracked, &batch);
            let computed = (loss.objective.clone() * 2.0).backward();
            for (own, reference) in losses.into_iter().zip([loss.objective, loss.denoising]) {
                assert!(distance(&[own], &values(reference.unsqueeze())) < 1e-4);
            }
            for ((name, part), tensor) in network.parts().zip(tracked.tensors()) {
                let reference = values(tensor.grad(&computed).unwrap());
                assert!(distance(&gradient[part], &reference) < 1e-3, "{name}");
            }

            let plan = design.plan(&SamplerOptions::default()).unwrap();
            let features = &batch.features[..network.method.features()];
            let path = native.path(&flat, features, &plan);
            let own = native.sample(&flat, &path, batch.noisy.clone(), &plan);
            assert!(
                distance(&own, &network.sample(&weights, features, &batch.noisy, &plan)) < 1e-4
            );
        }
    }
}
