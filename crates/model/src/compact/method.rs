//! Joins the compact model's bases, conditioning and denoiser into a method that can be trained
//! and sampled.

use std::sync::OnceLock;

use acctl_physics::numeric::add_scaled;
use acctl_physics::random::{Stream, normal, normals};
use acctl_physics::{ForwardTransform, KernelSpan, Noise, PriorSampler};

use super::bases::PriorBases;
use super::condition::Conditioner;
use super::denoiser::Denoiser;
use super::design::CompactDesign;
use super::mode_table::ModeTable;
use super::native::NativeDenoiser;
use crate::method::ModelMethod;
use crate::parameters::layout::ParameterLayout;
use crate::{
    BatchLoss, CurveCondition, Matrix, ModelError, NativeGradient, SamplingPlan, TensorArchive,
    TensorArchiveWriter, TrainingBatch, Weights,
};

// In training, ln((1 − t)/t) is normal with this mean and standard deviation.
const LOG_SNR_MEAN: f64 = 0.0;
const LOG_SNR_DEVIATION: f64 = 2.0;
/// Over a wide window, a spectrum is divided by at least this to make its training target. A rare
/// curve shows almost none of its spectrum's total of 1, and its target would swamp a batch.
const LEAST_WIDE_SCALE: f64 = 0.3;
/// This many samples keep the products efficient, and still stay in a core's cache.
const CPU_CHUNK_SIZE: usize = 125;
const GPU_CHUNK_SIZE: usize = 1000;

/// The compact method. Its latent vector x₀ holds scaled principal components of √C.
#[derive(Debug)]
pub(crate) struct CompactMethod {
    design: CompactDesign,
    bases: PriorBases,
    conditioner: Conditioner,
    denoiser: Denoiser,
    /// The table is computed when training first needs it.
    mode_table: OnceLock<ModeTable>,
}

impl CompactMethod {
    /// Finds the bases from draws of the prior.
    pub(crate) fn fit(
        design: &CompactDesign,
        span: KernelSpan,
        prior: &PriorSampler,
        seed: u64,
    ) -> Result<Self, ModelError> {
        Ok(Self::new(design, PriorBases::fit(span, prior, &design.representation, seed)?))
    }

    /// Reads the bases from a file.
    pub(crate) fn read(
        design: &CompactDesign,
        span: KernelSpan,
        file: &TensorArchive,
    ) -> Result<Self, ModelError> {
        Ok(Self::new(design, PriorBases::read(file, span, &design.representation)?))
    }

    fn new(design: &CompactDesign, bases: PriorBases) -> Self {
        let conditioner = Conditioner::new(&bases, design.representation.has_pilot());
        let denoiser = Denoiser::new(&design.network, &bases, conditioner.feature_count());
        Self { design: design.clone(), bases, conditioner, denoiser, mode_table: OnceLock::new() }
    }

    /// Simulates a noisy measurement of a spectrum's curve, and returns what the network is shown.
    fn simulate_condition(&self, spectrum: &[f64], rng: &mut Stream) -> CurveCondition {
        let measurement = self.design.draw_measurement(self.bases.span(), spectrum, rng);
        let mode_table = self.mode_table.get_or_init(|| ModeTable::new(&self.bases));
        let mode_curves = mode_table.curves_at(measurement.tau());
        let mut g = vec![0.0; measurement.tau().len()];
        for (coefficient, mode) in self.bases.coefficients(spectrum).into_iter().zip(&mode_curves) {
            add_scaled(&mut g, coefficient, mode);
        }

        let noise = measurement.noise(&g);
        let mut error = normals(rng, g.len());
        noise.colour(&mut error);
        add_scaled(&mut g, 1.0, &error);

        self.conditioner.condition(mode_curves, g, &noise)
    }
}

impl NativeGradient for CompactMethod {
    fn add_gradient(
        &self,
        flat: &[f32],
        batch: &TrainingBatch,
        factor: f32,
        gradient: &mut [f32],
    ) -> [f32; 2] {
        NativeDenoiser { network: &self.denoiser }.add_gradient(flat, batch, factor, gradient)
    }
}

impl ModelMethod for CompactMethod {
    fn span(&self) -> &KernelSpan {
        self.bases.span()
    }

    fn layout(&self) -> &ParameterLayout {
        &self.denoiser.layout
    }

    fn write(&self, writer: &mut TensorArchiveWriter) {
        self.bases.write(writer);
    }

    fn feature_count(&self) -> usize {
        self.conditioner.feature_count()
    }

    fn latent_len(&self) -> usize {
        self.denoiser.prior_deviation.len()
    }

    fn operations(&self) -> f64 {
        let sizes = &self.design.network;
        let attention = if sizes.heads.is_some() { 4 * sizes.width } else { 0 };
        let per_block = 2 * sizes.hidden + attention;
        let multiplications_per_token =
            sizes.width * (sizes.blocks * per_block + 3 * self.latent_len());
        2.0 * (sizes.tokens.unwrap_or(1) * multiplications_per_token) as f64
    }

    fn activations(&self) -> usize {
        let sizes = &self.design.network;
        let tokens = sizes.tokens.unwrap_or(1);
        let attention = sizes.heads.map_or(0, |heads| 12 * sizes.width + 4 * heads * tokens);
        let per_block = tokens * (5 * sizes.hidden + 12 * sizes.width + attention);
        let encoder = (sizes.encoder_blocks + 1) * 12 * sizes.encoder_width;
        (sizes.blocks + 1) * per_block + encoder + 40 * self.latent_len() + self.feature_count()
    }

    fn chunk_size(&self, on_cpu: bool) -> usize {
        if on_cpu { CPU_CHUNK_SIZE } else { GPU_CHUNK_SIZE }
    }

    fn repeats(&self) -> usize {
        self.design.representation.repeats.unwrap_or(1)
    }

    /// Only the MLP, which has no tokens, has a native form.
    fn native(&self) -> Option<NativeDenoiser<'_>> {
        let is_mlp = self.design.network.tokens.is_none();
        is_mlp.then_some(NativeDenoiser { network: &self.denoiser })
    }

    fn native_gradient(&self) -> Option<&dyn NativeGradient> {
        self.native().map(|_| self as &dyn NativeGradient)
    }

    fn add_examples(&self, spectrum: &[f64], rng: &mut Stream, batch: &mut TrainingBatch) {
        let condition = self.simulate_condition(spectrum, rng);

        // The target is on the scale estimated from the noisy curve, as at sampling time.
        let least_scale =
            if self.design.representation.has_pilot() { LEAST_WIDE_SCALE } else { 0.0 };
        let clean = self.bases.encode(spectrum, condition.scale.max(least_scale));
        for _ in 0..self.repeats() {
            let log_snr = LOG_SNR_MEAN + LOG_SNR_DEVIATION * normal(rng);
            let t = (1.0 / (1.0 + log_snr.exp())) as f32;
            batch.push(condition.features.clone(), clean.clone(), t, rng);
        }
    }

    /// The objective is the squared error in x₀ relative to what the Gaussian guess would leave,
    /// plus the negative log-likelihood of that guess. The denoising error is the squared error
    /// relative to that of a linear denoiser that ignores the curve.
    fn loss(&self, weights: &Weights, batch: &TrainingBatch) -> BatchLoss {
        let [features, clean, noisy] = batch.upload(weights);
        let examples = batch.times.len();
        let guess = self.denoiser.guess(weights, features);
        let denoised = self.denoiser.denoise(weights, &guess, noisy, &batch.times);

        let error = denoised.x0.clone() - clean.clone();
        let relative = error.clone() / denoised.expected_error;
        let [mean, deviation, log_narrowing] = [guess.mean, guess.deviation, guess.log_narrowing]
            .map(|part| weights.leave_bucket(0, part));
        let score = (mean - clean) / deviation;
        let terms = relative.clone() * relative + score.clone() * score * 0.5 + log_narrowing;
        let objective = (terms * weights.upload(&self.denoiser.loss_weights(examples), 1)).sum();

        let unconditional: Vec<f32> =
            batch.times.iter().map(|&t| self.denoiser.unconditional_error(t)).collect();
        let squared_error = error.detach().square().sum_dim(1);
        let denoising = (squared_error / weights.upload(&unconditional, examples)).mean();
        BatchLoss { prediction: denoised.x0, objective, denoising }
    }

    fn condition(
        &self,
        forward: &ForwardTransform,
        tau: &[f64],
        g: &[f64],
        noise: &Noise,
    ) -> Result<CurveCondition, ModelError> {
        let mode_curves = self.bases.modes().map(|mode| forward.apply(mode)).collect();
        if tau.is_empty() {
            return Ok(self.conditioner.condition_at_scale(mode_curves, g.to_vec(), noise, 1.0));
        }
        Ok(self.conditioner.condition(mode_curves, g.to_vec(), noise))
    }

    /// Starts from the Gaussian guess carried to the first time, which is closer to the true
    /// marginal there than pure noise is.
    fn sample(
        &self,
        weights: &Weights,
        features: Matrix,
        noise: Matrix,
        plan: &SamplingPlan,
    ) -> Matrix {
        let guess = self.denoiser.guess(weights, features);
        let t = plan.times[0];
        let spread = ((guess.deviation.clone() * (1.0 - t)).square() + t * t).sqrt();
        let start = noise * spread + guess.mean.clone() * (1.0 - t);
        plan.solve(start, |x, index| {
            self.denoiser.denoise(weights, &guess, x, &[plan.times[index] as f32]).x0
        })
    }

    fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>> {
        self.bases.decode(latent, scale)
    }
}
