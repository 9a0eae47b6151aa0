//! Defines what a way of modelling p(C | G) must supply, so that one training loop and one
//! sampling pipeline can serve it.

use acctl_layers::{ParameterLayout, Pass, Weights};
use acctl_physics::random::Stream;
use acctl_physics::{ForwardTransform, KernelSpan, Likelihood, Noise, PriorSampler, Warning};

use crate::{BatchLoss, ModelError, SamplingPlan, TensorArchiveWriter, TrainingBatch};

/// This many samples keep the products efficient, and still stay in a core's cache.
const CPU_CHUNK_SIZE: usize = 125;
const GPU_CHUNK_SIZE: usize = 1000;

/// Turns each row of white noise into a row to [decode](ModelMethod::decode), for the curve and the
/// plan that it was made for.
pub(crate) type Sampler<'a> = Box<dyn Fn(&[f32]) -> Vec<f32> + Sync + 'a>;

/// A measured curve, with all that is known of its spectrum. Frequencies are βω.
pub struct Observation<'a> {
    /// This is the model's transform from spectra onto the curve's points.
    pub forward: &'a ForwardTransform<'a>,
    /// The times are in units of β. They are empty for a curve that is not in imaginary time,
    /// which must be scaled so that its spectrum's total is about one.
    pub tau: &'a [f64],
    pub g: &'a [f64],
    pub noise: &'a Noise,
    /// This is the likelihood of `g` with that noise.
    pub likelihood: &'a Likelihood,
    /// Each known moment has the factors with which the spectrum enters its integral, and its
    /// value. Both are in units of its error.
    pub moments: Vec<(Vec<f64>, f64)>,
    /// If this is set, A(ω) = A(−ω).
    pub is_even: bool,
    /// The spectrum vanishes outside this range of ω, or of |ω| if it is even.
    pub range: Option<[f64; 2]>,
}

/// What a network's heads say of a posterior, with no samples. Each spectrum is on the model's
/// grid, and on the scale of the curve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NetworkSummary {
    pub mean: Vec<f64>,
    /// This is the spectrum with the least expected relative error.
    pub estimate: Vec<f64>,
    /// These are the 5 % and the 95 % quantile at each frequency.
    pub band: [Vec<f64>; 2],
    /// These are those quantiles at a resolution of 10 %, but with the detail of the mean.
    pub coarse_band: [Vec<f64>; 2],
    /// This is the probability that a sharp line holds a tenth of the weight or more.
    pub line_probability: f64,
}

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
    fn chunk_size(&self, gpu_bytes: Option<u64>) -> usize {
        if gpu_bytes.is_none() { CPU_CHUNK_SIZE } else { GPU_CHUNK_SIZE }
    }

    /// Simulates a measurement of a spectrum of the `prior`, and adds its
    /// [repeats](Self::repeats) as examples.
    fn add_examples(&self, prior: &PriorSampler, rng: &mut Stream, batch: &mut TrainingBatch);

    /// Returns how many successive examples share one spectrum and measurement.
    fn repeats(&self) -> usize {
        1
    }

    /// Runs the network on a batch, and compares its predictions with the true x₀.
    fn loss(&self, pass: &Pass, batch: &TrainingBatch) -> BatchLoss;

    /// Reduces a curve to the network's inputs.
    fn condition(&self, curve: &Observation) -> Result<CurveCondition, ModelError>;

    /// Returns what the network's heads say of the curve, if it has any.
    fn summarise(
        &self,
        _weights: &Weights,
        _condition: &CurveCondition,
        _plan: &SamplingPlan,
    ) -> Option<NetworkSummary> {
        None
    }

    /// Does all that is common to the samples. `features` has one row, or one for each sample.
    fn sampler<'a>(
        &'a self,
        weights: &Weights,
        features: &[f32],
        plan: &'a SamplingPlan,
    ) -> Sampler<'a>;

    /// Returns the spectrum of each row that the sampler gave, multiplied by `scale`.
    fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>>;
}
