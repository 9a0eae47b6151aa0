//! The method of Meir, Freedman and Hirshberg (arXiv:2608.13123) as published: a transformer that
//! diffuses the spectrum itself, given four views of an exact curve, and its regression baseline.

mod adapt;
mod channels;
mod design;
mod import;
mod layers;
mod network;

use acctl_physics::numeric::{dot, norm};
use acctl_physics::random::{Purpose, Stream, stream, uniform};
use acctl_physics::{ForwardTransform, KernelSpan, Noise, PriorSampler, Warning, linspace};
use channels::{CHANNELS, Channels, TIMES};
use design::Kind;
pub use design::PaperDesign;
pub use import::{PaperImport, ShapedValues};
use network::Transformer;
use rayon::prelude::*;

use crate::layout::Layout;
use crate::method::Method;
use crate::{
    BatchLoss, CurveCondition, Matrix, ModelError, SamplingPlan, TensorArchive,
    TensorArchiveWriter, TrainingBatch, Weights,
};

#[derive(Debug)]
pub(crate) struct Paper {
    design: PaperDesign,
    span: KernelSpan,
    transform: Transform,
    channels: Channels,
    transformer: Transformer,
}

/// The kernel's rows at the paper's times.
#[derive(Debug)]
struct Transform(Vec<Vec<f64>>);

impl Transform {
    fn new(span: &KernelSpan) -> Self {
        Self(linspace(0.0, 1.0, TIMES).iter().map(|&t| span.kernel().row(t, span.grid())).collect())
    }

    fn apply(&self, spectrum: &[f64]) -> Vec<f64> {
        self.0.iter().map(|row| dot(row, spectrum)).collect()
    }
}

impl Paper {
    pub(crate) fn fit(
        design: &PaperDesign,
        span: KernelSpan,
        prior: &PriorSampler,
        seed: u64,
    ) -> Self {
        let (sizes, transform) = (&design.representation, Transform::new(&span));
        let curve =
            |i| transform.apply(&prior.draw(&mut stream(Purpose::Basis, seed, 0, i as u64)));
        let curves: Vec<Vec<f64>> = (0..sizes.draws).into_par_iter().map(curve).collect();
        Self::new(design, span, Channels::of(&curves, sizes.levels))
    }

    pub(crate) fn read(
        design: &PaperDesign,
        span: KernelSpan,
        file: &TensorArchive,
    ) -> Result<Self, ModelError> {
        Ok(Self::new(design, span, Channels::read(file, design.representation.levels)?))
    }

    fn new(design: &PaperDesign, span: KernelSpan, channels: Channels) -> Self {
        let transformer = Transformer::new(&design.network, span.grid().points());
        Self {
            design: design.clone(),
            transform: Transform::new(&span),
            span,
            channels,
            transformer,
        }
    }

    fn tokens(&self) -> usize {
        self.latent() / self.design.network.patch
    }
}

impl Method for Paper {
    fn span(&self) -> &KernelSpan {
        &self.span
    }

    fn layout(&self) -> &Layout {
        &self.transformer.layout
    }

    fn write(&self, writer: &mut TensorArchiveWriter) {
        self.channels.write(writer);
    }

    fn features(&self) -> usize {
        CHANNELS * TIMES
    }

    fn latent(&self) -> usize {
        self.span.grid().points()
    }

    fn operations(&self) -> f64 {
        let (sizes, tokens) = (&self.design.network, self.tokens());
        let token = sizes.width * ((4 + 2 * sizes.expansion) * sizes.width + 2 * tokens);
        2.0 * (sizes.blocks * tokens * token) as f64
    }

    /// At the paper's size, one sample on a CPU, and 16 on a GPU, whose largest tensor is 67 MB.
    fn chunk(&self, on_cpu: bool) -> usize {
        (if on_cpu { 512 } else { 8192 } / self.tokens()).max(1)
    }

    fn add_examples(&self, spectrum: &[f64], rng: &mut Stream, batch: &mut TrainingBatch) {
        let (settings, kind) = (&self.design.examples, self.design.network.kind);
        let mut features = self.channels.features(&self.transform.apply(spectrum));
        if uniform(rng, [0.0, 1.0]) < settings.label_dropout && kind == Kind::Diffusion {
            features.fill(0.0);
        }
        // The inverse of the distribution function of Beta(1, b).
        let t = 1.0 - uniform(rng, [0.0, 1.0]).powf(1.0 / settings.time_skew);
        batch.push(features, spectrum.iter().map(|&value| value as f32).collect(), t as f32, rng);
    }

    /// The mean squared error, which is its own yardstick.
    fn loss(&self, weights: &Weights, batch: &TrainingBatch) -> BatchLoss {
        let [features, clean, noisy] = batch.matrices(weights);
        let prediction = self.transformer.predict(weights, features, noisy, &batch.times);
        let error = prediction.clone() - clean;
        let objective = (error.clone() * error).mean();
        BatchLoss { prediction, denoising: objective.clone().detach(), objective }
    }

    fn condition(
        &self,
        _: &ForwardTransform,
        tau: &[f64],
        g: &[f64],
        noise: &Noise,
    ) -> Result<CurveCondition, ModelError> {
        let adapt::Adapted { g: even, scale, mut warnings } = adapt::adapt(tau, g, noise.sigma())?;
        if self.design.network.kind == Kind::Regression {
            let message = "a regression model predicts one spectrum, so the bands, the UPV and \
                           the errors of observables do not show how uncertain it is";
            warnings.push(Warning::new("no_posterior", message.into()));
        }
        let significance = g.iter().sum::<f64>() / norm(noise.sigma());
        Ok(CurveCondition {
            features: self.channels.features(&even),
            scale,
            significance,
            warnings,
        })
    }

    /// Guidance rises evenly from none at the first step.
    fn sample(
        &self,
        weights: &Weights,
        features: Matrix,
        noise: Matrix,
        plan: &SamplingPlan,
    ) -> Matrix {
        if self.design.network.kind == Kind::Regression {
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
        latent.chunks(self.latent()).map(spectrum).collect()
    }
}
