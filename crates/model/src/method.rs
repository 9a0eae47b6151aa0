//! Defines what a way of modelling p(C | G) must supply, so that one training loop and one
//! sampling pipeline can serve it.

use acctl_layers::{ParameterLayout, Pass, Weights};
use acctl_physics::random::Stream;
use acctl_physics::{ForwardTransform, KernelSpan, Noise, Warning};

use crate::{BatchLoss, ModelError, SamplingPlan, TensorArchiveWriter, TrainingBatch};

/// Turns each row of white noise into an x₀, for the curve and the plan that it was made for.
pub(crate) type Sampler<'a> = Box<dyn Fn(&[f32]) -> Vec<f32> + Sync + 'a>;

/// A curve as a network sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CurveCondition {
    /// These are the network's inputs. Their number does not depend on the curve.
    pub(crate) features: Vec<f32>,
    /// The network describes the spectrum divided by this.
    pub(crate) scale: f64,
    /// This is the overall size of G, in units of its own uncertainty.
    pub significance: f64,
    /// These say what was done to the curve, or left out of account, to show it to the network.
    pub warnings: Vec<Warning>,
}

/// A way of modelling p(C | G): how curves and spectra are encoded, and the network between them.
pub(crate) trait ModelMethod: std::fmt::Debug + Send + Sync {
    /// Returns the kernel on the frequency grid.
    fn span(&self) -> &KernelSpan;

    /// Returns the names and shapes of the network's matrices.
    fn layout(&self) -> &ParameterLayout;

    /// Adds the bases or statistics that were found from the prior to a file.
    fn write(&self, writer: &mut TensorArchiveWriter);

    /// Returns the number of features in a [`CurveCondition`].
    fn feature_count(&self) -> usize;

    /// Returns the length of the latent vector x₀.
    fn latent_len(&self) -> usize;

    /// Estimates the floating-point operations in the matrix products of one pass of one sample.
    fn operations(&self) -> f64;

    /// Estimates, from above, how many numbers a device keeps for the backward pass of one example.
    fn activations(&self, on_cpu: bool) -> usize;

    /// Returns how many samples go through the network together, on a GPU with this much free
    /// memory or else on the CPU.
    fn chunk_size(&self, gpu_bytes: Option<u64>) -> usize;

    /// Simulates a measurement of `spectrum`, and adds its [repeats](Self::repeats) as examples.
    fn add_examples(&self, spectrum: &[f64], rng: &mut Stream, batch: &mut TrainingBatch);

    /// Returns how many successive examples share one spectrum and measurement.
    fn repeats(&self) -> usize {
        1
    }

    /// Runs the network on a batch, and compares its predictions with the true x₀.
    fn loss(&self, pass: &Pass, batch: &TrainingBatch) -> BatchLoss;

    /// Reduces the curve `g` at the times `tau`, in units of β, to the network's inputs. `forward`
    /// is the transform from spectra onto those times. `tau` is empty for a curve that is not in
    /// imaginary time.
    fn condition(
        &self,
        forward: &ForwardTransform,
        tau: &[f64],
        g: &[f64],
        noise: &Noise,
    ) -> Result<CurveCondition, ModelError>;

    /// Does all that is common to the samples. `features` has one row, or one for each sample.
    fn sampler<'a>(
        &'a self,
        weights: &Weights,
        features: &[f32],
        plan: &'a SamplingPlan,
    ) -> Sampler<'a>;

    /// Returns the spectrum of each x₀ in the row-major `latent`, multiplied by `scale`.
    fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>>;
}
