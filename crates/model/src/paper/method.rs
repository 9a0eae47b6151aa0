//! Joins the paper's channels and transformer into a method that can be trained and sampled.

use acctl_layers::{Formula, ParameterLayout, Pass, Weights};
use acctl_physics::numeric::{dot, norm};
use acctl_physics::random::{Purpose, Stream, stream, uniform};
use acctl_physics::{KernelSpan, PriorSampler, Warning, linspace};
use rayon::prelude::*;

use super::channels::{CHANNELS, ChannelStatistics, TIMES};
use super::design::{PaperDesign, PaperNetworkKind};
use super::regrid::{RegriddedCurve, regrid};
use super::transformer::Transformer;
use crate::method::{ModelMethod, Sampler};
use crate::sampler::mix;
use crate::{
    BatchLoss, CurveCondition, ModelError, Observation, SamplingPlan, TensorArchive,
    TensorArchiveWriter, TrainingBatch,
};

/// At the paper's size, a chunk of this many tokens is one sample.
const CPU_TOKENS_PER_CHUNK: usize = 512;
/// At the paper's size, a GPU's chunk is 50 to 125 samples. In f32 the largest tensor of 50 is
/// within the 128 MiB that WebGPU promises. With 125, a large GPU need not wait for kernels to be
/// launched.
const GPU_TOKENS_PER_CHUNK: [usize; 2] = [25_600, 64_000];
/// Between those bounds, a chunk has a token for every so many bytes of free memory.
const GPU_BYTES_PER_TOKEN: u64 = 200_000;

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

    fn activations(&self, on_cpu: bool) -> usize {
        let sizes = &self.design.network;
        let tokens = self.tokens_per_sample();
        // Only the CPU keeps attention's scores and the GELU's slopes.
        let per_token = if on_cpu {
            4 * sizes.heads * tokens + (10 * sizes.expansion + 20) * sizes.width
        } else {
            (2 * sizes.expansion + 13) * sizes.width
        };
        (sizes.blocks + usize::from(!on_cpu)) * tokens * per_token + 4 * self.feature_count()
    }

    fn chunk_size(&self, gpu_bytes: Option<u64>) -> usize {
        let [fewest, most] = GPU_TOKENS_PER_CHUNK;
        let on_gpu = |bytes| ((bytes / GPU_BYTES_PER_TOKEN) as usize).clamp(fewest, most);
        let tokens = gpu_bytes.map_or(CPU_TOKENS_PER_CHUNK, on_gpu);
        (tokens / self.tokens_per_sample()).max(1)
    }

    fn add_examples(&self, prior: &PriorSampler, rng: &mut Stream, batch: &mut TrainingBatch) {
        let spectrum = &prior.draw(rng);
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
    fn loss(&self, pass: &Pass, batch: &TrainingBatch) -> BatchLoss {
        let [features, clean, noisy] = [&batch.features, &batch.clean, &batch.noisy]
            .map(|values| pass.upload(values, batch.times.len()));
        let prediction = self.transformer.predict(pass, &features, &noisy, &batch.times);
        let [objective_terms] = pass.evaluate(
            &Formula::new(|[prediction, clean, count]| [(prediction - clean).square() / count]),
            [(&prediction).into(), (&clean).into(), (batch.clean.len() as f32).into()],
        );
        BatchLoss { prediction, objective_terms, denoising_terms: None }
    }

    fn condition(&self, curve: &Observation) -> Result<CurveCondition, ModelError> {
        let &Observation { tau, g, noise, .. } = curve;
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
    fn sampler<'a>(
        &'a self,
        weights: &Weights,
        features: &[f32],
        plan: &'a SamplingPlan,
    ) -> Sampler<'a> {
        let pass = Pass::untracked(weights);
        let curves = features.len() / self.feature_count();
        let hidden_curve = pass.upload(&vec![0.0; features.len()], curves);
        let features = pass.upload(features, curves);
        Box::new(move |noise| {
            let noise = pass.upload(noise, noise.len() / self.latent_len());
            if self.is_regression() {
                return pass.download(&self.transformer.predict(&pass, &features, &noise, &[]));
            }
            pass.download(&plan.solve(&pass, noise, |x, index| {
                let times = vec![plan.times[index] as f32; curves];
                let predict = |features| self.transformer.predict(&pass, features, x, &times);
                let excess = (plan.guidance - 1.0) * index as f64 / plan.times.len() as f64;
                if excess == 0.0 {
                    predict(&features)
                } else {
                    mix(&pass, &predict(&features), 1.0 + excess, &predict(&hidden_curve), -excess)
                }
            }))
        })
    }

    fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>> {
        let spectrum = |row: &[f32]| row.iter().map(|&value| scale * f64::from(value)).collect();
        latent.chunks(self.latent_len()).map(spectrum).collect()
    }
}
