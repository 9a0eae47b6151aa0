//! Joins the compact model's bases, conditioning and denoiser into a method that can be trained
//! and sampled.

use std::sync::OnceLock;

use acctl_layers::{Formula, ParameterLayout, Pass, Weights};
use acctl_physics::numeric::add_scaled;
use acctl_physics::random::{Stream, normal, normals};
use acctl_physics::{KernelSpan, PriorSampler};

use super::bases::PriorBases;
use super::condition::Conditioner;
use super::denoiser::Denoiser;
use super::design::CompactDesign;
use super::mode_table::ModeTable;
use crate::method::{ModelMethod, Sampler};
use crate::{
    BatchLoss, CurveCondition, ModelError, Observation, SamplingPlan, TensorArchive,
    TensorArchiveWriter, TrainingBatch,
};

// In training, ln((1 − t)/t) is normal with this mean and standard deviation.
const LOG_SNR_MEAN: f64 = 0.0;
const LOG_SNR_DEVIATION: f64 = 2.0;
/// Over a wide window, a spectrum is divided by at least this to make its training target. A rare
/// curve shows almost none of its spectrum's total of 1, and its target would swamp a batch.
const LEAST_WIDE_SCALE: f64 = 0.3;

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

    fn activations(&self, _on_cpu: bool) -> usize {
        let sizes = &self.design.network;
        let tokens = sizes.tokens.unwrap_or(1);
        let attention = sizes.heads.map_or(0, |heads| 12 * sizes.width + 4 * heads * tokens);
        let per_block = tokens * (5 * sizes.hidden + 12 * sizes.width + attention);
        let encoder = (sizes.encoder_blocks + 1) * 12 * sizes.encoder_width;
        (sizes.blocks + 1) * per_block + encoder + 40 * self.latent_len() + self.feature_count()
    }

    fn repeats(&self) -> usize {
        self.design.representation.repeats.unwrap_or(1)
    }

    fn add_examples(&self, prior: &PriorSampler, rng: &mut Stream, batch: &mut TrainingBatch) {
        let spectrum = &prior.draw(rng);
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

    fn loss(&self, pass: &Pass, batch: &TrainingBatch) -> BatchLoss {
        self.denoiser.loss(pass, batch, self.repeats() > 1)
    }

    fn condition(&self, curve: &Observation) -> Result<CurveCondition, ModelError> {
        let &Observation { forward, tau, g, noise, .. } = curve;
        let mode_curves = self.bases.modes().map(|mode| forward.apply(mode)).collect();
        if tau.is_empty() {
            return Ok(self.conditioner.condition_at_scale(mode_curves, g.to_vec(), noise, 1.0));
        }
        Ok(self.conditioner.condition(mode_curves, g.to_vec(), noise))
    }

    /// Starts from the Gaussian guess carried to the first time, which is closer to the true
    /// marginal there than pure noise is.
    fn sampler<'a>(
        &'a self,
        weights: &Weights,
        features: &[f32],
        plan: &'a SamplingPlan,
    ) -> Sampler<'a> {
        let denoiser = &self.denoiser;
        let curves = features.len() / self.feature_count();
        let pass = Pass::untracked(weights);
        let guess = denoiser.guess(&pass, &pass.upload(features, curves));
        let prepare = |&t: &f64| {
            let step = denoiser.time_step(&pass, &guess, &vec![t as f32; curves]);
            let norms = denoiser.norms.iter();
            let modulations: Vec<_> =
                norms.map(|norm| norm.modulation(&pass, &step.context)).collect();
            (step, modulations)
        };
        let steps: Vec<_> = plan.times.iter().map(prepare).collect();

        let spread_out =
            Formula::new(|[noise, inverse_spread, centre]| [noise / inverse_spread + centre]);
        Box::new(move |noise| {
            let noise = pass.upload(noise, noise.len() / self.latent_len());
            let (first, _) = &steps[0];
            let operands = [&noise, &first.inverse_spread, &first.centre];
            let [start] = pass.evaluate(&spread_out, operands.map(Into::into));
            pass.download(&plan.solve(&pass, start, |x, index| {
                let (step, modulations) = &steps[index];
                let modulation_of = |place: usize| modulations[place].clone();
                denoiser.denoise(&pass, &guess, step, x, modulation_of).x0(&pass, step)
            }))
        })
    }

    fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>> {
        self.bases.decode(latent, scale)
    }
}
