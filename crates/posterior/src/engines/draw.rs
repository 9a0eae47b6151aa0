//! Chooses the window and the engines for a curve, and draws its samples with them.

use std::collections::BTreeMap;

use acctl_exact::{PriorKind, Sampler};
use acctl_model::{Model, SamplingPlan};
use acctl_physics::numeric::dot;
use acctl_physics::{Curve, Kernel, Likelihood, OmegaGrid, Warning};
use tracing::debug_span;

use super::exact::{ExactEngine, SpectrumGrid};
use super::network::NetworkEngine;
use super::pool::{EngineFits, check_agreement, pool};
use super::samples::Samples;
use super::sources::SampleSources;
use crate::data::{Knowledge, ScaledData, choose_grid, widened};
use crate::diagnostics::check_knowledge;
use crate::fit::SampleFitter;
use crate::{AnalysisOptions, Engine, Ensemble, MAX_SAMPLES, PosteriorError, Presentation};

/// If the model has no slack, the exact sampler's residuals are judged as those of a fit with this.
const DEFAULT_SLACK: f64 = 0.03;
/// The network draws this many samples on trial, and how well they fit decides its share.
const TRIAL_SAMPLES: usize = 32;
/// From this probability on, sharp features are lines, which a finer grid would show no better.
const SURE_OF_LINES: f64 = 0.9;

impl Ensemble {
    /// Draws samples of the spectrum behind `curve` from the model's network alone, whatever engine
    /// the `options` name. Each is fitted to the data unless the sampler's settings say not to.
    pub fn draw(
        model: &Model,
        curve: &Curve,
        options: &AnalysisOptions,
    ) -> Result<Self, PosteriorError> {
        let presentation = Presentation::default();
        let kernel = kernel_of(model, curve)?;
        presentation
            .check_knowledge(kernel, curve.is_signed(), options)
            .map_err(PosteriorError::Knowledge)?;
        let data = ScaledData::new(kernel, curve, options.sum_rule);
        let request = DrawRequest {
            model,
            options,
            presentation: &presentation,
            beta: curve.beta(),
            is_stopped: &|| false,
        };
        let (ensemble, _) = request.draw(&data, Engine::Network)?;
        Ok(ensemble)
    }
}

/// Returns the curve's kernel, or else the model's. It fails if the model does not serve it.
pub(crate) fn kernel_of(model: &Model, curve: &Curve) -> Result<Kernel, PosteriorError> {
    let own = model.span().kernel();
    let kernel = curve.kernel().unwrap_or(own);
    if kernel.sampled() != own {
        return Err(PosteriorError::Unsuited(format!(
            "the curve has the {} kernel, and the model is for the {} one",
            kernel.name(),
            own.name()
        )));
    }
    Ok(kernel)
}

/// Holds all that decides a curve's samples, apart from the curve and the engine.
pub(crate) struct DrawRequest<'a> {
    pub(crate) model: &'a Model,
    pub(crate) options: &'a AnalysisOptions,
    pub(crate) presentation: &'a Presentation,
    /// This is in the inverse of the result's unit of ω.
    pub(crate) beta: f64,
    /// Drawing is given up once this is true.
    pub(crate) is_stopped: &'a (dyn Fn() -> bool + Sync),
}

/// Holds samples with their sources, and with their grid if that has been refined.
struct DrawnSamples {
    samples: Samples,
    refined_grid: Option<OmegaGrid>,
    sources: SampleSources,
}

impl DrawRequest<'_> {
    /// Draws the samples with this `engine`, or with the exact sampler alone where the network
    /// cannot serve the data.
    pub(crate) fn draw(
        &self,
        data: &ScaledData,
        engine: Engine,
    ) -> Result<(Ensemble, SampleSources), PosteriorError> {
        let plan = self.model.plan(&self.options.sampler)?;
        if !(2..=MAX_SAMPLES).contains(&self.options.samples) {
            return Err(PosteriorError::Samples);
        }
        let needs_exact = data.curve.is_signed() || data.kernel == Kernel::ZeroTemperature;
        if engine == Engine::Network {
            if needs_exact {
                let cause = "no network knows signed spectra or the zero-temperature kernel; give \
                             --engine exact";
                return Err(PosteriorError::Unsuited(cause.into()));
            }
            return self.draw_on(None, data.clone(), engine, &plan);
        }
        if data.is_negative(f64::INFINITY) {
            return Err(PosteriorError::Negative);
        }

        let mut data = data.clone();
        data.round();
        let is_grid_free = !self.options.fixed_grid;
        let model_grid = self.model.span().grid();
        let own_grid = debug_span!("window")
            .in_scope(|| is_grid_free.then(|| choose_grid(model_grid, &data)).flatten());
        let engine = if needs_exact || own_grid.is_some() { Engine::Exact } else { engine };
        let first_grid = own_grid.clone();
        let (ensemble, sources) = self.draw_on(own_grid, data.clone(), engine, &plan)?;

        // A spectrum can be cut off although a few lines within the window would fit.
        if is_grid_free
            && ensemble.is_cut_off()
            && let Some(wider) = widened(first_grid.as_ref().unwrap_or(model_grid), &data)
        {
            return self.draw_on(Some(wider), data, Engine::Exact, &plan);
        }
        Ok((ensemble, sources))
    }

    /// Draws the samples on `own_grid` if there is one, and otherwise on the model's grid. Only the
    /// exact sampler can draw on a grid other than the model's.
    fn draw_on(
        &self,
        own_grid: Option<OmegaGrid>,
        mut data: ScaledData,
        engine: Engine,
        plan: &SamplingPlan,
    ) -> Result<(Ensemble, SampleSources), PosteriorError> {
        let Self { model, options, presentation, beta, is_stopped } = *self;
        let stage = debug_span!("condition").entered();
        let span = model.span();
        let grid = own_grid.as_ref().unwrap_or(span.grid());
        let knowledge = &Knowledge::new(grid, &data, options, presentation, beta)?;
        // The exact sampler's problem and the likelihood are both slow to make for a long curve, so
        // they are made in parallel.
        let transform_of = |data: &ScaledData| {
            let forward = data.forward(span);
            let likelihood = Likelihood::new(&forward, &data.g, &data.noise)
                .ok_or(PosteriorError::Numerical("the kernel's decomposition did not converge"))?;
            Ok::<_, PosteriorError>((forward, likelihood))
        };
        let (exact, mut transform) = rayon::join(
            || (engine != Engine::Network).then(|| ExactEngine::new(&data, knowledge)).transpose(),
            || own_grid.is_none().then(|| transform_of(&data)),
        );
        let exact = exact?
            .map(|exact| exact.onto(grid.clone()).map(|target| (target, exact)))
            .transpose()?;
        if let Some((_, exact)) =
            exact.as_ref().filter(|(_, exact)| exact.problem.error_factor() > 1.0)
        {
            data.raise_errors(exact.problem.error_factor());
            transform = transform.map(|_| transform_of(&data));
        }
        let data = &data;
        let transform = transform.transpose()?;
        drop(stage);

        let key = data.random_key(options.seed);
        let network = transform.as_ref().map(|(forward, likelihood)| NetworkEngine {
            model,
            plan,
            data,
            forward,
            likelihood,
            knowledge,
            key,
        });
        let DrawnSamples { mut samples, refined_grid, sources } = match (&exact, &network) {
            (Some((target, exact)), _) => {
                let network = network.as_ref().filter(|_| engine == Engine::Both);
                self.draw_with_exact(exact, target, network, data, engine)?
            }
            (None, Some(network)) => DrawnSamples {
                samples: network.draw(options.samples, is_stopped)?,
                refined_grid: None,
                sources: SampleSources::new(engine, options.samples, 0, 0.0),
            },
            (None, None) => unreachable!("the network alone draws on the model's grid"),
        };
        samples.warnings.extend(check_knowledge(data, knowledge));

        let transform = transform.as_ref().filter(|_| refined_grid.is_none());
        let slack = plan.slack().or(sources.has_exact_samples().then_some(DEFAULT_SLACK));
        let slack = slack.filter(|_| !data.curve.is_signed());
        let fitter = slack.zip(transform).map(|(slack, (_, likelihood))| {
            let weight = dot(&samples.mean(), span.grid().weights());
            SampleFitter::new(span, likelihood, weight, slack).knowing(knowledge, span.grid())
        });
        let grid = refined_grid.unwrap_or_else(|| grid.clone());
        let forward = transform.map(|(forward, _)| forward);
        let ensemble =
            samples.into_ensemble(data, grid, forward, fitter.as_ref(), plan.largest_correction());
        Ok((ensemble, sources))
    }

    /// Decides from the network's `trial` samples how many it contributes to the result. Returns at
    /// least that many samples, or `None` if it contributes none, and that number.
    fn draw_network_share(
        &self,
        network: &NetworkEngine,
        trial: Samples,
        exact_chi2: f64,
        probability_of_lines: f64,
    ) -> Result<(Option<Samples>, usize), PosteriorError> {
        let fits = EngineFits {
            network_chi2: trial.median_of(|sample| sample.chi2_per_point)
                * network.data.curve.g().len() as f64,
            is_outside_network_prior: trial.median_of(|sample| sample.correction)
                > network.plan.largest_correction(),
            exact_chi2,
            probability_of_lines,
        };
        let count = (fits.network_share() * self.options.samples as f64).round() as usize;
        let samples = if count > trial.spectra.len() {
            network.try_draw(count, self.is_stopped)?
        } else {
            (count > 0).then_some(trial)
        };
        let count = if samples.is_some() { count } else { 0 };
        Ok((samples, count))
    }

    /// Draws with the exact sampler, and with the `network` too if there is one.
    fn draw_with_exact(
        &self,
        exact: &ExactEngine,
        target: &SpectrumGrid,
        network: Option<&NetworkEngine>,
        data: &ScaledData,
        engine: Engine,
    ) -> Result<DrawnSamples, PosteriorError> {
        let Self { options, is_stopped, .. } = *self;
        let count = options.samples;
        let key = data.random_key(options.seed);
        let trial = match network {
            Some(network) => network.try_draw(TRIAL_SAMPLES.min(count), is_stopped)?,
            None => None,
        };
        let sampler = debug_span!("anneal")
            .in_scope(|| Sampler::anneal(&exact.problem, count, key, is_stopped))?;
        let names = PriorKind::ALL.map(|kind| kind.name().to_string());
        let prior_shares: BTreeMap<_, _> = names.into_iter().zip(sampler.prior_shares()).collect();

        let probability_of_lines =
            prior_shares[PriorKind::Lines.name()] + prior_shares[PriorKind::Poles.name()];

        let (mut from_network, network_count) = match network.zip(trial) {
            Some((network, trial)) => self.draw_network_share(
                network,
                trial,
                sampler.typical_chi2(),
                probability_of_lines,
            )?,
            None => (None, 0),
        };
        if let Some(samples) = from_network.take_if(|_| network_count == count) {
            let sources =
                SampleSources { prior_shares, ..SampleSources::new(engine, count, 0, 0.0) };
            return Ok(DrawnSamples { samples, refined_grid: None, sources });
        }

        let _stage = debug_span!("chains").entered();
        let is_outside_priors = !sampler.fits() && network_count == 0;
        let draws = sampler.draw(count - network_count, is_stopped)?;
        let may_refine = network_count == 0
            && probability_of_lines < SURE_OF_LINES
            && !options.fixed_grid
            && self.model.card().engine() != Engine::Network;
        let refined = may_refine.then(|| exact.refine(&draws, target)).flatten();
        let mut from_exact = exact.samples_of(&draws, data, refined.as_ref().unwrap_or(target));
        if is_outside_priors {
            let message = "no spectrum of the priors follows the curve as closely as its scatter \
                           allows: it is unlike them, or its errors are wrong, and the bands are \
                           not calibrated";
            from_exact.warnings.push(Warning::new("outside_prior", message.into()));
        }

        let mut kept = Samples::default();
        if let Some((network, samples)) = network.zip(from_network) {
            kept = samples;
            from_exact.warnings.extend(check_agreement(self.model.span(), [&kept, &from_exact]));
            kept.spectra.truncate(network_count);
            kept.qualities.truncate(network_count);
            kept.fit = network.forward.apply(&kept.mean());
        }
        let sources =
            SampleSources::new(engine, network_count, draws.samples.len(), draws.effective_samples);
        Ok(DrawnSamples {
            samples: pool([kept, from_exact], key),
            refined_grid: refined.map(|target| target.grid),
            sources: SampleSources { prior_shares, ..sources },
        })
    }
}
