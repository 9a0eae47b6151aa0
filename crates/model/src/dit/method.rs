//! Joins the features, the encoder and the denoiser into a method that can be trained and sampled.

use std::sync::OnceLock;

use acctl_layers::{Formula, Matrix, ParameterLayout, Pass, Weights};
use acctl_physics::random::{Stream, normals, uniform};
use acctl_physics::{Kernel, KernelSpan, PriorSampler};
use rayon::prelude::*;

use super::data::{FEATURE_COUNT, Features, Modes, Simulator, features_of};
use super::design::{DitArchitecture, DitDesign, Learner};
use super::network::{CELLS, Cells, Denoiser, Encoder, Heads, TOKENS, head_loss};
use super::nodes::{KernelNodes, NODES, Nodes, grid_of};
use crate::method::{ModelMethod, Sampler};
use crate::{
    BatchLoss, CurveCondition, ModelError, NetworkSummary, Observation, SamplingPlan,
    TensorArchiveWriter, TrainingBatch,
};

/// In training, ln((1 − t)/t) has a logistic distribution with this centre and scale.
const LOG_SNR: [f32; 2] = [0.0, 0.8];
/// Outside a stated range of frequencies, the pilots' default is multiplied by this.
const EXCLUDED_DEFAULT: f64 = 1e-6;

/// The DiT with its encoder. An example is one curve, whose `clean` row has the true mass at every
/// node. Its `noisy` row has white noise for each repeat, and its time sets those of the repeats.
pub(crate) struct DitMethod {
    design: DitDesign,
    kernel: KernelNodes,
    layout: ParameterLayout,
    encoder: Encoder,
    denoiser: Denoiser,
    /// There is one for each kernel that it learns. They are made when training first needs them.
    simulators: OnceLock<Vec<Simulator>>,
}

impl std::fmt::Debug for DitMethod {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.design.fmt(formatter)
    }
}

impl DitMethod {
    pub(crate) fn new(design: &DitDesign, span: KernelSpan) -> Self {
        let mut layout = ParameterLayout::default();
        let encoder = Encoder::new(&mut layout, &design.network);
        let denoiser = Denoiser::new(&mut layout, &design.network);
        let kernel = KernelNodes::new(span);
        Self {
            design: design.clone(),
            kernel,
            layout,
            encoder,
            denoiser,
            simulators: OnceLock::new(),
        }
    }

    fn make_simulators(&self, prior: &PriorSampler) -> Vec<Simulator> {
        let simulator = |span, prior| {
            Simulator::new(KernelNodes::new(span), prior, self.design.measurements.clone())
        };
        if !self.design.examples.both_kernels {
            return vec![simulator(self.kernel.span.clone(), prior.clone())];
        }
        let of_kernel = |kernel: Kernel| {
            let grid = grid_of(kernel);
            let prior = prior.for_kernel(kernel, &grid);
            simulator(KernelSpan::new(kernel, grid).expect("it converges on this grid"), prior)
        };
        [Kernel::Symmetric, Kernel::Fermionic].map(of_kernel).into()
    }

    /// Runs the encoder. Returns its tokens, its heads' outputs, and what those say of each curve.
    fn encode(&self, pass: &Pass, curves: &[Features]) -> (Matrix, Matrix, Vec<Heads>) {
        let encoded = self.encoder.run(pass, curves);
        let outputs = pass.download(&encoded.heads);
        let by_curve = curves.par_iter().zip(outputs.par_chunks(outputs.len() / curves.len()));
        let heads = by_curve.map(|(&curve, outputs)| Heads::new(curve, outputs)).collect();
        (encoded.tokens, encoded.heads, heads)
    }

    /// Returns the encoder's tokens, which begin with those of the `curves`, and each curve's heads
    /// averaged with those of its mirror image.
    fn encode_both_ways(&self, pass: &Pass, curves: &[Features]) -> (Matrix, Vec<Heads>) {
        let is_uneven = |curve: &&Features| !curve.nodes().is_even;
        let mirrored: Vec<f32> =
            curves.iter().filter(is_uneven).flat_map(|one| one.mirrored()).collect();
        let (tokens, _, mut heads) =
            self.encode(pass, &[curves, &Features::of_curves(&mirrored)].concat());
        let of_mirrored = heads.split_off(curves.len());
        for (own, mirrored) in heads.iter_mut().filter(|own| !own.nodes.is_even).zip(of_mirrored) {
            own.average_with_mirrored(mirrored);
        }
        (tokens, heads)
    }

    /// Returns terms whose sum is the heads' mean loss, and whose derivative is that of this loss.
    ///
    /// The loss is found on the host, since the cells need the heads there anyway.
    fn head_terms(pass: &Pass, outputs: Matrix, scores: Vec<(f64, Vec<f32>)>) -> Matrix {
        let curves = scores.len();
        let (losses, derivatives): (Vec<f64>, Vec<Vec<f32>>) = scores.into_iter().unzip();
        let per_curve = derivatives[0].len();
        let losses: Vec<f32> = losses.iter().map(|loss| (loss / per_curve as f64) as f32).collect();
        let outputs = outputs.reshape([curves, per_curve]);
        let tangent = Formula::new(|[output, now, slope, loss, curves]| {
            [(loss + slope * (output - now)) / curves]
        });
        let operands = [
            (&outputs).into(),
            (&outputs.detach()).into(),
            (&pass.upload(&derivatives.concat(), curves)).into(),
            (&pass.upload(&losses, curves)).into(),
            (curves as f32).into(),
        ];
        let [terms] = pass.evaluate(&tangent, operands);
        terms
    }

    /// Returns the diffusion times of an example's repeats, which share out their distribution.
    fn times_of(&self, offset: f32) -> impl Iterator<Item = f32> {
        let repeats = self.design.examples.repeats;
        (0..repeats).map(move |repeat| {
            let share = ((repeat as f32 + offset) / repeats as f32).clamp(1e-3, 1.0 - 1e-3);
            let log_snr = LOG_SNR[0] + LOG_SNR[1] * (share / (1.0 - share)).ln();
            1.0 / (1.0 + log_snr.exp())
        })
    }
}

fn with_heads_and_cells<'a>(
    curves: &[Features<'a>],
    heads: &'a [Heads],
    cells: &'a [Cells],
) -> Vec<(Features<'a>, &'a Heads, &'a Cells)> {
    (0..curves.len()).map(|index| (curves[index], &heads[index], &cells[index])).collect()
}

impl ModelMethod for DitMethod {
    fn span(&self) -> &KernelSpan {
        &self.kernel.span
    }

    fn layout(&self) -> &ParameterLayout {
        &self.layout
    }

    fn write(&self, _writer: &mut TensorArchiveWriter) {}

    fn feature_count(&self) -> usize {
        FEATURE_COUNT
    }

    fn latent_len(&self) -> usize {
        CELLS
    }

    fn operations(&self) -> f64 {
        let DitArchitecture { blocks, width, hidden, tokens, .. } = self.design.network;
        (2 * tokens * width * (blocks * (4 * width + 2 * hidden) + 2 * CELLS)) as f64
    }

    fn activations(&self, _on_cpu: bool) -> usize {
        let DitArchitecture {
            encoder_blocks, encoder_width, blocks, width, hidden, tokens, ..
        } = self.design.network;
        let of_encoder = TOKENS * (encoder_blocks + 2) * 24 * encoder_width;
        let of_repeat = (blocks + 1) * tokens * (5 * hidden + 24 * width) + 20 * CELLS;
        of_encoder + (self.design.examples.repeats + 4) * of_repeat
    }

    fn add_examples(&self, prior: &PriorSampler, rng: &mut Stream, batch: &mut TrainingBatch) {
        let simulators = self.simulators.get_or_init(|| self.make_simulators(prior));
        let simulator = &simulators[uniform(rng, [0.0, simulators.len() as f64]) as usize];
        let (features, truth) = simulator.example(rng);
        batch.features.extend(features);
        batch.clean.extend(truth);
        let noise = normals(rng, self.design.examples.repeats * CELLS);
        batch.noisy.extend(noise.into_iter().map(|value| value as f32));
        batch.times.push(uniform(rng, [0.0, 1.0]) as f32);
    }

    fn loss(&self, pass: &Pass, batch: &TrainingBatch) -> BatchLoss {
        let curves = Features::of_curves(&batch.features);
        let (tokens, outputs, heads) = self.encode(pass, &curves);
        let truth_of = |index: usize| {
            let masses = batch.clean[index * NODES..][..NODES].iter().map(|&mass| f64::from(mass));
            heads[index].nodes.fold(&masses.collect::<Vec<_>>())
        };
        let indices = || (0..curves.len()).into_par_iter();

        let learner = self.design.examples.learner;
        let of_heads = (learner != Learner::Denoiser).then(|| {
            let score = |index: usize| head_loss(curves[index], &heads[index], &truth_of(index));
            Self::head_terms(pass, outputs.clone(), indices().map(score).collect())
        });
        if let Some(terms) = of_heads.clone().filter(|_| learner == Learner::Encoder) {
            return BatchLoss {
                prediction: outputs,
                objective_terms: terms,
                denoising_terms: None,
            };
        }

        let cells: Vec<Cells> = heads.par_iter().map(Cells::new).collect();
        let latent: Vec<f32> =
            indices().flat_map_iter(|index| cells[index].encode(&truth_of(index))).collect();
        let times: Vec<f32> =
            batch.times.iter().flat_map(|&offset| self.times_of(offset)).collect();
        let guess =
            self.denoiser.guess(pass, &tokens, &with_heads_and_cells(&curves, &heads, &cells));
        let loss = self.denoiser.loss(pass, &guess, &latent, &times, &batch.noisy);
        let terms: Vec<&Matrix> =
            of_heads.iter().chain([&loss.of_guess, &loss.of_blocks]).collect();
        BatchLoss {
            objective_terms: pass.join(&terms),
            prediction: loss.prediction,
            denoising_terms: Some(loss.of_blocks),
        }
    }

    fn condition(&self, curve: &Observation) -> Result<CurveCondition, ModelError> {
        let nodes = Nodes::of(curve.is_even || self.kernel.is_symmetric());
        let modes =
            Modes::new(&self.kernel, nodes, curve.likelihood, &curve.moments).ok_or_else(|| {
                ModelError::Invalid("the data's decomposition did not converge".into())
            })?;
        let default_at = |(mass, &omega): (&f64, &f64)| {
            let is_allowed = curve.range.is_none_or(|[from, to]| (from..=to).contains(&omega));
            if is_allowed { *mass } else { EXCLUDED_DEFAULT * mass }
        };
        let default: Vec<f64> = nodes.default.iter().zip(&nodes.omega).map(default_at).collect();
        let (features, scale) = features_of(&modes, &default);
        Ok(CurveCondition { features, scale, significance: f64::INFINITY, warnings: Vec::new() })
    }

    fn summarise(
        &self,
        weights: &Weights,
        condition: &CurveCondition,
        plan: &SamplingPlan,
    ) -> Option<NetworkSummary> {
        let curve = Features(&condition.features);
        let (_, mut heads) = self.encode_both_ways(&Pass::untracked(weights), &[curve]);
        let Heads { nodes, mean, estimate, bands, line_probability, .. } = heads.pop()?;
        let spectrum = |masses: &[f64]| {
            let scaled: Vec<f64> = masses.iter().map(|mass| condition.scale * mass).collect();
            self.kernel.spectrum(nodes, &scaled)
        };
        // A band is taken as shares of the mean, which keeps the mean's detail.
        let [coarse_band, band] = bands.map(|band| {
            [0, 1].map(|side| {
                let end = |node: usize| {
                    let share = plan.spread * band.distances[side][node] / band.centre[node];
                    mean[node] * if side == 0 { (1.0 - share).max(0.0) } else { 1.0 + share }
                };
                spectrum(&(0..nodes.count()).map(end).collect::<Vec<_>>())
            })
        });
        let [mean, estimate] = [mean, estimate].map(|masses| spectrum(&masses));
        Some(NetworkSummary { mean, estimate, band, coarse_band, line_probability })
    }

    /// The sampler gives spectra on the grid, since their cells are known only here.
    fn sampler<'a>(
        &'a self,
        weights: &Weights,
        features: &[f32],
        plan: &'a SamplingPlan,
    ) -> Sampler<'a> {
        let pass = Pass::untracked(weights);
        let curves = Features::of_curves(features);
        let (tokens, heads) = self.encode_both_ways(&pass, &curves);
        let cells: Vec<Cells> = heads.iter().map(Cells::new).collect();
        let guess =
            self.denoiser.guess(&pass, &tokens, &with_heads_and_cells(&curves, &heads, &cells));
        let at_time =
            |&t: &f64| self.denoiser.modulations(&pass, &guess, &vec![t as f32; cells.len()]);
        let modulations: Vec<_> = plan.times.iter().map(at_time).collect();

        // So few steps are further from the exact flow than rough products take them.
        let pass = Pass::untracked(&weights.with_rough_products());
        let first = plan.times[0];
        let first_spread = first.hypot(1.0 - first) as f32;
        Box::new(move |noise| {
            let samples = noise.len() / CELLS;
            let guess = guess.for_samples(&pass, samples);
            let start: Vec<f32> = noise.iter().map(|value| first_spread * value).collect();
            let scores = plan.solve(&pass, pass.upload(&start, samples), |x, step| {
                let t = (plan.times[step] as f32).into();
                let [_, prediction] =
                    self.denoiser.denoise(&pass, &guess, &modulations[step], x, t);
                prediction
            });

            let mut spectra = Vec::with_capacity(samples * NODES);
            for (sample, latent) in
                pass.download(&guess.latent(&pass, &scores)).chunks(CELLS).enumerate()
            {
                let curve = sample * cells.len() / samples;
                let spectrum =
                    self.kernel.spectrum(heads[curve].nodes, &cells[curve].decode(latent));
                spectra.extend(spectrum.into_iter().map(|value| value as f32));
            }
            spectra
        })
    }

    fn decode(&self, spectra: &[f32], scale: f64) -> Vec<Vec<f64>> {
        let scaled =
            |spectrum: &[f32]| spectrum.iter().map(|&one| scale * f64::from(one)).collect();
        spectra.chunks(NODES).map(scaled).collect()
    }
}
