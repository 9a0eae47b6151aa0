//! The compact, noise-aware model: it diffuses a few principal components of √C, given what a
//! curve and its errors say about the prior's modes.

mod condition;
mod design;
mod evidence;
mod examples;
mod layers;
mod native;
mod network;
mod pilot;
mod space;

use acctl_physics::random::Stream;
use acctl_physics::{ForwardTransform, KernelSpan, Noise, PriorSampler};
use condition::Conditioner;
pub use design::CompactDesign;
pub use native::NativeDenoiser;
use network::Denoiser;
use space::Space;

use crate::layout::Layout;
use crate::method::Method;
use crate::{
    BatchLoss, CurveCondition, Matrix, ModelError, SamplingPlan, TensorArchive,
    TensorArchiveWriter, TrainingBatch, Weights,
};

#[derive(Debug)]
pub(crate) struct Compact {
    design: CompactDesign,
    space: Space,
    conditioner: Conditioner,
    denoiser: Denoiser,
    table: examples::Table,
}

impl Compact {
    pub(crate) fn fit(
        design: &CompactDesign,
        span: KernelSpan,
        prior: &PriorSampler,
        seed: u64,
    ) -> Result<Self, ModelError> {
        Ok(Self::new(design, Space::fit(span, prior, &design.representation, seed)?))
    }

    pub(crate) fn read(
        design: &CompactDesign,
        span: KernelSpan,
        file: &TensorArchive,
    ) -> Result<Self, ModelError> {
        Ok(Self::new(design, Space::read(file, span, &design.representation)?))
    }

    fn new(design: &CompactDesign, space: Space) -> Self {
        let conditioner = Conditioner::new(&space, design.representation.has_pilot());
        Self {
            design: design.clone(),
            denoiser: Denoiser::new(&design.network, &space, conditioner.feature_count()),
            conditioner,
            table: Default::default(),
            space,
        }
    }
}

impl Method for Compact {
    fn span(&self) -> &KernelSpan {
        self.space.span()
    }

    fn layout(&self) -> &Layout {
        &self.denoiser.layout
    }

    fn write(&self, writer: &mut TensorArchiveWriter) {
        self.space.write(writer);
    }

    fn features(&self) -> usize {
        self.conditioner.feature_count()
    }

    fn latent(&self) -> usize {
        self.denoiser.prior_deviation.len()
    }

    fn operations(&self) -> f64 {
        let sizes = &self.design.network;
        let block = 2 * sizes.hidden + sizes.heads.map_or(0, |_| 4 * sizes.width);
        let token = sizes.width * (sizes.blocks * block + 3 * self.latent());
        2.0 * (sizes.tokens.unwrap_or(1) * token) as f64
    }

    /// On a CPU, enough to keep the products efficient, and few enough to stay in a core's cache.
    fn chunk(&self, on_cpu: bool) -> usize {
        if on_cpu { 125 } else { 1000 }
    }

    fn repeats(&self) -> usize {
        self.design.representation.repeats.unwrap_or(1)
    }

    fn native(&self) -> Option<NativeDenoiser<'_>> {
        self.design.network.tokens.is_none().then_some(NativeDenoiser(&self.denoiser))
    }

    fn add_examples(&self, spectrum: &[f64], rng: &mut Stream, batch: &mut TrainingBatch) {
        self.simulate(spectrum, rng, batch);
    }

    /// The objective is the error in x₀ relative to what the Gaussian guess would leave, plus the
    /// negative log-likelihood of that guess. The yardstick is a denoiser that ignores the curve.
    fn loss(&self, weights: &Weights, batch: &TrainingBatch) -> BatchLoss {
        let ([features, clean, noisy], examples) = (batch.matrices(weights), batch.times.len());
        let guess = self.denoiser.guess(weights, features);
        let denoised = self.denoiser.denoise(weights, &guess, noisy, &batch.times);

        let error = denoised.x0.clone() - clean.clone();
        let relative = error.clone() / denoised.expected_error;
        let score = (guess.mean - clean) / guess.deviation;
        let terms = relative.clone() * relative + score.clone() * score * 0.5 + guess.log_narrowing;
        let shares = self.denoiser.shares(examples);
        let blind: Vec<f32> = batch.times.iter().map(|&t| self.denoiser.blind_error(t)).collect();
        BatchLoss {
            prediction: denoised.x0,
            objective: (terms * weights.rows(&shares, 1)).sum(),
            denoising: (error.detach().square().sum_dim(1) / weights.rows(&blind, examples)).mean(),
        }
    }

    fn condition(
        &self,
        forward: &ForwardTransform,
        _: &[f64],
        g: &[f64],
        noise: &Noise,
    ) -> Result<CurveCondition, ModelError> {
        let modes = self.space.modes().map(|mode| forward.apply(mode)).collect();
        Ok(self.conditioner.condition(modes, g.to_vec(), noise))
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
        let (guess, t) = (self.denoiser.guess(weights, features), plan.times[0]);
        let spread = ((guess.deviation.clone() * (1.0 - t)).square() + t * t).sqrt();
        plan.solve(noise * spread + guess.mean.clone() * (1.0 - t), |x, index| {
            self.denoiser.denoise(weights, &guess, x, &[plan.times[index] as f32]).x0
        })
    }

    fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>> {
        self.space.decode(latent, scale)
    }
}
