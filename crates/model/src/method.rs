//! What a way of modelling p(C | G) must supply, so that one training loop and one sampling
//! pipeline can serve it.

use acctl_physics::random::{Stream, normal};
use acctl_physics::{ForwardTransform, KernelSpan, Noise, Warning};
use burn::Dispatch;
use burn::tensor::Tensor;

use crate::layout::Layout;
use crate::{Matrix, ModelError, NativeDenoiser, SamplingPlan, TensorArchiveWriter, Weights};

/// Row-major values of consecutive examples.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TrainingBatch {
    /// What the network is shown of each curve.
    pub features: Vec<f32>,
    /// x₀.
    pub clean: Vec<f32>,
    /// x_t = (1 − t)·x₀ + t·ε.
    pub noisy: Vec<f32>,
    pub times: Vec<f32>,
}

impl TrainingBatch {
    pub(crate) fn push(&mut self, features: Vec<f32>, clean: Vec<f32>, t: f32, rng: &mut Stream) {
        self.noisy.extend(clean.iter().map(|x| (1.0 - t) * x + t * normal(rng) as f32));
        self.clean.extend(clean);
        self.features.extend(features);
        self.times.push(t);
    }

    /// Keeps only these examples.
    pub(crate) fn keep(&mut self, kept: std::ops::Range<usize>) {
        let examples = self.times.len().max(1);
        for values in [&mut self.features, &mut self.clean, &mut self.noisy, &mut self.times] {
            let width = values.len() / examples;
            values.truncate(kept.end * width);
            values.drain(..kept.start * width);
        }
    }

    /// Features, x₀ and x_t, beside `weights`.
    pub(crate) fn matrices(&self, weights: &Weights) -> [Matrix; 3] {
        [&self.features, &self.clean, &self.noisy].map(|v| weights.rows(v, self.times.len()))
    }
}

/// How a network does on a batch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BatchLoss {
    /// Of x₀.
    pub prediction: Matrix,
    /// What is minimised.
    pub objective: Tensor<Dispatch, 1>,
    /// The error in x₀, by a yardstick that does not move in training.
    pub denoising: Tensor<Dispatch, 1>,
}

/// A curve as a network sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CurveCondition {
    pub(crate) features: Vec<f32>,
    /// The network describes the spectrum divided by this.
    pub(crate) scale: f64,
    /// The scale of G, in units of its own uncertainty.
    pub significance: f64,
    /// What was done to the curve, or left out of account, to show it to the network.
    pub warnings: Vec<Warning>,
}

pub(crate) trait Method: std::fmt::Debug + Send + Sync {
    /// The kernel on the frequency grid.
    fn span(&self) -> &KernelSpan;

    fn layout(&self) -> &Layout;

    /// Adds what was found from the prior to a file.
    fn write(&self, writer: &mut TensorArchiveWriter);

    /// The length of a condition.
    fn features(&self) -> usize;

    /// The length of x₀.
    fn latent(&self) -> usize;

    /// Floating-point operations in the matrix products of one pass of one sample, roughly.
    fn operations(&self) -> f64;

    /// How many samples go through the network together.
    fn chunk(&self, on_cpu: bool) -> usize;

    /// A quicker way to run it on a CPU in f32, if it has one.
    fn native(&self) -> Option<NativeDenoiser<'_>> {
        None
    }

    /// Simulates a measurement of `spectrum`, and adds its [repeats](Self::repeats) as examples.
    fn add_examples(&self, spectrum: &[f64], rng: &mut Stream, batch: &mut TrainingBatch);

    /// How many successive examples share one spectrum and measurement.
    fn repeats(&self) -> usize {
        1
    }

    fn loss(&self, weights: &Weights, batch: &TrainingBatch) -> BatchLoss;

    /// `forward` is the transform onto the times `tau`.
    fn condition(
        &self,
        forward: &ForwardTransform,
        tau: &[f64],
        g: &[f64],
        noise: &Noise,
    ) -> Result<CurveCondition, ModelError>;

    /// Turns each row of white `noise` into an x₀. `features` has one row, or one for each.
    fn sample(
        &self,
        weights: &Weights,
        features: Matrix,
        noise: Matrix,
        plan: &SamplingPlan,
    ) -> Matrix;

    /// The spectrum of each row of x₀, times `scale`.
    fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>>;
}
