//! A batch of training examples, and the loss of a network on it.

use std::ops::Range;

use acctl_layers::Matrix;
use acctl_physics::random::{Stream, normal};

/// Consecutive training examples. Each field is row-major, with a row for each example.
///
/// The DiT makes its latent vectors from its own encoder's output, so its examples hold the true
/// spectrum as `clean` and only the noise ε as `noisy`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TrainingBatch {
    /// These are what the network is shown of each curve.
    pub features: Vec<f32>,
    /// These are the latent vectors x₀ of the true spectra, which the network is to predict.
    pub clean: Vec<f32>,
    /// These are x_t = (1 − t)·x₀ + t·ε, where ε is white noise.
    pub noisy: Vec<f32>,
    /// Each example has one diffusion time t, from 0 (clean) to 1 (pure noise).
    pub times: Vec<f32>,
}

impl TrainingBatch {
    /// Adds an example at the diffusion time `t`, and draws its noise ε from `rng`.
    pub(crate) fn push(&mut self, features: Vec<f32>, clean: Vec<f32>, t: f32, rng: &mut Stream) {
        self.noisy.extend(clean.iter().map(|x| (1.0 - t) * x + t * normal(rng) as f32));
        self.clean.extend(clean);
        self.features.extend(features);
        self.times.push(t);
    }

    /// Keeps only the examples in this range.
    pub(crate) fn keep(&mut self, kept: Range<usize>) {
        let examples = self.times.len().max(1);
        for values in [&mut self.features, &mut self.clean, &mut self.noisy, &mut self.times] {
            let width = values.len() / examples;
            values.truncate(kept.end * width);
            values.drain(..kept.start * width);
        }
    }

    /// Adds the examples in the range `wanted` of another batch.
    #[doc(hidden)]
    pub fn append(&mut self, other: &Self, wanted: Range<usize>) {
        let pairs = [
            (&mut self.features, &other.features),
            (&mut self.clean, &other.clean),
            (&mut self.noisy, &other.noisy),
            (&mut self.times, &other.times),
        ];
        for (values, added) in pairs {
            let width = added.len() / other.times.len();
            values.extend_from_slice(&added[wanted.start * width..wanted.end * width]);
        }
    }
}

/// How well a network does on a batch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BatchLoss {
    /// This is the network's prediction of x₀, with a row for each example.
    pub prediction: Matrix,
    /// The sum of these terms is the objective, which training minimises.
    pub objective_terms: Matrix,
    /// The sum of these is the squared error in x₀, on a scale that does not change in training.
    /// They are `None` if that is the objective.
    pub denoising_terms: Option<Matrix>,
}
