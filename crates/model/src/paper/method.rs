//! Joins the paper's channels and transformer into a method that can be trained and sampled.

use acctl_physics::numeric::{dot, norm};
use acctl_physics::random::{Purpose, Stream, stream, uniform};
use acctl_physics::{ForwardTransform, KernelSpan, Noise, PriorSampler, Warning, linspace};
use rayon::prelude::*;

use super::channels::{CHANNELS, ChannelStatistics, TIMES};
use super::design::{PaperDesign, PaperNetworkKind};
use super::regrid::{RegriddedCurve, regrid};
use super::transformer::Transformer;
use crate::method::ModelMethod;
use crate::parameters::layout::ParameterLayout;
use crate::{
    BatchLoss, CurveCondition, Matrix, ModelError, NativeGradient, SamplingPlan, TensorArchive,
    TensorArchiveWriter, TrainingBatch, Weights,
};

/// At the paper's size, a chunk of this many tokens is one sample.
const CPU_TOKENS_PER_CHUNK: usize = 512;
/// At the paper's size, a chunk of this many tokens is 16 samples, whose largest tensor is 67 MB.
const GPU_TOKENS_PER_CHUNK: usize = 8192;

/// The paper's method. Its latent vector x₀ is the spectrum itself.
#[derive(Debug)]
pub(crate) struct PaperMethod {
    design: PaperDesign,
    span: KernelSpan,
    kernel_rows: KernelRows,
    channels: ChannelStatistics,
    transformer: Transformer,
}

/// The kernel at the paper's times, as times × frequencies, with the quadrature weights.
#[derive(Debug)]
struct KernelRows {
    rows: Vec<Vec<f64>>,
}

impl KernelRows {
    fn new(span: &KernelSpan) -> Self {
        let times = linspace(0.0, 1.0, TIMES);
        Self { rows: times.iter().map(|&tau| span.kernel().row(tau, span.grid())).collect() }
    }

    /// Returns the exact curve of a spectrum.
    fn curve(&self, spectrum: &[f64]) -> Vec<f64> {
        self.rows.iter().map(|row| dot(row, spectrum)).collect()
    }
}

impl PaperMethod {
    /// Finds the channels' statistics from draws of the prior.
    pub(crate) fn fit(
        design: &PaperDesign,
        span: KernelSpan,
        prior: &PriorSampler,
        seed: u64,
    ) -> Self {
        let sizes = &design.representation;
        let kernel_rows = KernelRows::new(&span);
        let draw_curve = |index: usize| {
            let spectrum = prior.draw(&mut stream(Purpose::Basis, seed, 0, index as u64));
            kernel_rows.curve(&spectrum)
        };
        let curves: Vec<Vec<f64>> = (0..sizes.draws).into_par_iter().map(draw_curve).collect();
        Self::new(design, span, ChannelStatistics::from_curves(&curves, sizes.levels))
    }

    /// Reads the channels' statistics from a file.
    pub(crate) fn read(
        design: &PaperDesign,
        span: KernelSpan,
        file: &TensorArchive,
    ) -> Result<Self, ModelError> {
        let channels = ChannelStatistics::read(file, design.representation.levels)?;
        Ok(Self::new(design, span, channels))
    }

    pub(super) fn new(design: &PaperDesign, span: KernelSpan, channels: ChannelStatistics) -> Self {
        let transformer = Transformer::new(&design.network, span.grid().points());
        Self {
            design: design.clone(),
            kernel_rows: KernelRows::new(&span),
            span,
            channels,
            transformer,
        }
    }

    fn tokens_per_sample(&self) -> usize {
        self.latent_len() / self.design.network.patch
    }

    fn is_regression(&self) -> bool {
        self.design.network.kind == PaperNetworkKind::Regression
    }
}

impl ModelMethod for PaperMethod {
    fn span(&self) -> &KernelSpan {
        &self.span
    }

    fn layout(&self) -> &ParameterLayout {
        &self.transformer.layout
    }

    fn write(&self, writer: &mut TensorArchiveWriter) {
        self.channels.write(writer);
    }

    fn feature_count(&self) -> usize {
        CHANNELS * TIMES
    }

    fn latent_len(&self) -> usize {
        self.span.grid().points()
    }

    fn operations(&self) -> f64 {
        let sizes = &self.design.network;
        let tokens = self.tokens_per_sample();
        let multiplications_per_token =
            sizes.width * ((4 + 2 * sizes.expansion) * sizes.width + 2 * tokens);
        2.0 * (sizes.blocks * tokens * multiplications_per_token) as f64
    }

    fn activations(&self) -> usize {
        let sizes = &self.design.network;
        let tokens = self.tokens_per_sample();
        let per_token = 4 * sizes.heads * tokens + (10 * sizes.expansion + 20) * sizes.width;
        sizes.blocks * tokens * per_token + 4 * self.feature_count()
    }

    fn chunk_size(&self, on_cpu: bool) -> usize {
        let tokens = if on_cpu { CPU_TOKENS_PER_CHUNK } else { GPU_TOKENS_PER_CHUNK };
        (tokens / self.tokens_per_sample()).max(1)
    }

    fn native_gradient(&self) -> Option<&dyn NativeGradient> {
        Some(&self.transformer)
    }

    fn add_examples(&self, spectrum: &[f64], rng: &mut Stream, batch: &mut TrainingBatch) {
        let settings = &self.design.examples;
        let mut features = self.channels.features(&self.kernel_rows.curve(spectrum));
        let is_dropped = uniform(rng, [0.0, 1.0]) < settings.label_dropout;
        if is_dropped && !self.is_regression() {
            features.fill(0.0);
        }

        // This draws t from Beta(1, time_skew), by inverting its distribution function.
        let t = 1.0 - uniform(rng, [0.0, 1.0]).powf(1.0 / settings.time_skew);
        let clean = spectrum.iter().map(|&value| value as f32).collect();
        batch.push(features, clean, t as f32, rng);
    }

    /// The objective and the denoising error are both the mean squared error in x₀.
    fn loss(&self, weights: &Weights, batch: &TrainingBatch) -> BatchLoss {
        let [features, clean, noisy] = batch.upload(weights);
        let prediction = self.transformer.predict(weights, features, noisy, &batch.times);
        let error = prediction.clone() - clean;
        let objective = (error.clone() * error).mean();
        BatchLoss { prediction, denoising: objective.clone().detach(), objective }
    }

    fn condition(
        &self,
        _forward: &ForwardTransform,
        tau: &[f64],
        g: &[f64],
        noise: &Noise,
    ) -> Result<CurveCondition, ModelError> {
        crate::error::require(
            !tau.is_empty(),
            "a model of the paper's method takes only curves in time; leave out --model, or give \
             --engine exact",
        )?;
        let RegriddedCurve { g: regridded, scale, mut warnings } = regrid(tau, g, noise.sigma())?;
        if self.is_regression() {
            let message = "a regression model predicts one spectrum, so the bands, the UPV and \
                           the errors of observables do not show how uncertain it is";
            warnings.push(Warning::new("no_posterior", message.into()));
        }
        let significance = g.iter().sum::<f64>() / norm(noise.sigma());
        let features = self.channels.features(&regridded);
        Ok(CurveCondition { features, scale, significance, warnings })
    }

    /// With guidance, the prediction is (1 + e)·(that with the curve) − e·(that without it). The
    /// excess e rises evenly from 0 at the first step towards `guidance` − 1.
    fn sample(
        &self,
        weights: &Weights,
        features: Matrix,
        noise: Matrix,
        plan: &SamplingPlan,
    ) -> Matrix {
        if self.is_regression() {
            return self.transformer.predict(weights, features, noise, &[]);
        }
        plan.solve(noise, |x, index| {
            let times = vec![plan.times[index] as f32; features.dims()[0]];
            let predict = |features| self.transformer.predict(weights, features, x.clone(), &times);
            let excess = (plan.guidance - 1.0) * index as f64 / plan.times.len() as f64;
            if excess == 0.0 {
                predict(features.clone())
            } else {
                predict(features.clone()) * (1.0 + excess) - predict(features.zeros_like()) * excess
            }
        })
    }

    fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>> {
        let spectrum = |row: &[f32]| row.iter().map(|&value| scale * f64::from(value)).collect();
        latent.chunks(self.latent_len()).map(spectrum).collect()
    }
}
