//! Gathers the facts about a curve, and draws its samples with the engine that the plan names.

use std::collections::BTreeMap;

use acctl_exact::{PriorKind, Sampler};
use acctl_model::{Model, SamplingPlan};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Curve, Kernel, OmegaGrid, Warning};
use rand::seq::SliceRandom;
use tracing::debug_span;

use super::exact::ExactEngine;
use super::network::{NetworkEngine, Transform};
use super::plan::{CurveFacts, NetworkFit, plan};
use super::samples::{Samples, share_beyond};
use super::sources::SampleSources;
use crate::data::{Knowledge, ScaledData, choose_grid, widened};
use crate::diagnostics::check_knowledge;
use crate::{AnalysisOptions, Engine, Ensemble, MAX_SAMPLES, PosteriorError, Presentation};

/// If no samples are wanted, an engine without heads draws this many for the estimate and the
/// bands.
const SAMPLES_FOR_BANDS: usize = 200;
/// From this probability on, sharp features are lines, which a finer grid would show no better.
const SURE_OF_LINES: f64 = 0.9;

impl Ensemble {
    /// Draws samples of the spectrum behind `curve`, as [`analyse`](crate::analyse) does.
    pub fn draw(
        model: &Model,
        curve: &Curve,
        options: &AnalysisOptions,
    ) -> Result<Self, PosteriorError> {
        let presentation = Presentation::default();
        let (model, kernel) = model_and_kernel(model, curve)?;
        presentation
            .check_knowledge(kernel, curve.is_signed(), options)
            .map_err(PosteriorError::Knowledge)?;
        let request = DrawRequest {
            model,
            options,
            presentation: &presentation,
            beta: curve.beta(),
            is_stopped: &|| false,
        };
        request.draw(&ScaledData::new(kernel, curve, options.sum_rule))
    }
}

/// Returns the curve's kernel, or else the model's, and the model as it serves that. It fails if
/// the model does not.
pub(crate) fn model_and_kernel<'a>(
    model: &'a Model,
    curve: &Curve,
) -> Result<(&'a Model, Kernel), PosteriorError> {
    let own = model.span().kernel();
    let kernel = curve.kernel().unwrap_or(own);
    let serving = model.for_kernel(kernel).ok_or_else(|| {
        let (stated, own) = (kernel.name(), own.name());
        PosteriorError::Unsuited(format!(
            "the curve has the {stated} kernel, and the model is for the {own} one"
        ))
    })?;
    Ok((serving, kernel))
}

/// Holds all that decides a curve's samples, apart from the curve.
pub(crate) struct DrawRequest<'a> {
    pub(crate) model: &'a Model,
    pub(crate) options: &'a AnalysisOptions,
    pub(crate) presentation: &'a Presentation,
    /// This is in the inverse of the result's unit of ω.
    pub(crate) beta: f64,
    /// Drawing is given up once this is true.
    pub(crate) is_stopped: &'a (dyn Fn() -> bool + Sync),
}

/// The drawing of one curve on one grid.
struct Drawing<'a> {
    request: &'a DrawRequest<'a>,
    sampling: &'a SamplingPlan,
    data: &'a ScaledData<'a>,
    asked: Engine,
    facts: CurveFacts,
    grid: &'a OmegaGrid,
    knowledge: Knowledge<'a>,
    /// This is there if the grid is the model's.
    transform: Option<Transform<'a>>,
}

impl DrawRequest<'_> {
    pub(crate) fn draw(&self, data: &ScaledData) -> Result<Ensemble, PosteriorError> {
        let Self { model, options, .. } = *self;
        let sampling = &model.plan(&options.sampler)?;
        if options.samples == 1 || options.samples > MAX_SAMPLES {
            return Err(PosteriorError::Samples);
        }
        let asked = options.engine_for(model.card());
        let mut facts = CurveFacts {
            is_signed: data.curve.is_signed(),
            is_zero_temperature: data.kernel == Kernel::ZeroTemperature,
            lacks_heads: !model.card().design.has_heads(),
            ..CurveFacts::default()
        };
        if asked == Engine::Network && (facts.is_signed || facts.is_zero_temperature) {
            let cause = "no network knows signed spectra or the zero-temperature kernel; give \
                         --engine exact";
            return Err(PosteriorError::Unsuited(cause.into()));
        }
        if data.is_negative(f64::INFINITY) {
            return Err(PosteriorError::Negative);
        }

        let mut data = data.clone();
        data.round();
        let is_grid_free = !options.fixed_grid && asked != Engine::Network;
        let model_grid = model.span().grid();
        let own_grid = debug_span!("window")
            .in_scope(|| is_grid_free.then(|| choose_grid(model_grid, &data)).flatten());
        facts.needs_wider_window = own_grid.is_some();
        let ensemble = self.draw_on(own_grid.as_ref(), &data, sampling, facts)?;

        // A spectrum can be cut off although a few lines within the window would fit.
        if is_grid_free
            && ensemble.is_cut_off()
            && let Some(wider) = widened(own_grid.as_ref().unwrap_or(model_grid), &data)
        {
            facts.needs_wider_window = true;
            return self.draw_on(Some(&wider), &data, sampling, facts);
        }
        Ok(ensemble)
    }

    /// Draws the samples on `own_grid` if there is one, and otherwise on the model's grid.
    fn draw_on(
        &self,
        own_grid: Option<&OmegaGrid>,
        data: &ScaledData,
        sampling: &SamplingPlan,
        facts: CurveFacts,
    ) -> Result<Ensemble, PosteriorError> {
        let Self { model, options, presentation, beta, .. } = *self;
        let grid = own_grid.unwrap_or(model.span().grid());
        let transform = debug_span!("likelihood")
            .in_scope(|| own_grid.is_none().then(|| Transform::new(model.span(), data)));
        let mut drawing = Drawing {
            request: self,
            sampling,
            data,
            asked: options.engine_for(model.card()),
            facts,
            grid,
            knowledge: Knowledge::new(grid, data, options, presentation, beta)?,
            transform: transform.transpose()?,
        };
        drawing.draw()
    }
}

impl Drawing<'_> {
    fn wants_network(&self) -> bool {
        plan(self.asked, &self.facts).0 == Engine::Network
    }

    /// Returns the number of samples that an engine without heads draws.
    fn sample_count(&self) -> usize {
        match self.request.options.samples {
            0 => SAMPLES_FOR_BANDS,
            count => count,
        }
    }

    fn network(&self) -> Result<NetworkEngine<'_>, PosteriorError> {
        let DrawRequest { model, options, .. } = *self.request;
        let transform = self.transform.as_ref().expect("the network draws on the model's grid");
        let key = self.data.random_key(options.seed);
        NetworkEngine::new(model, self.sampling, self.data, transform, &self.knowledge, key)
    }

    /// Returns the network's samples, or its heads alone if those are all that is wanted. Unless
    /// `is_settled`, it stops at the heads if the plan then turns to the exact sampler.
    fn ask_network(
        &self,
        facts: &mut CurveFacts,
        is_settled: bool,
    ) -> Result<Samples, PosteriorError> {
        let DrawRequest { options, is_stopped, .. } = *self.request;
        let mut network = self.network()?;
        let heads = network.heads()?;
        if let Some(heads) = &heads {
            facts.line_probability = heads.line_probability;
            facts.unresolved_share =
                share_beyond(self.grid, &heads.samples.mean(), self.data.reach());
            facts.network_fit = network.fit_of(&heads.samples);
            let is_refused = !is_settled && plan(self.asked, facts).0 != Engine::Network;
            if is_refused || options.samples == 0 {
                return Ok(heads.samples.clone());
            }
        }
        let samples = network.draw(self.sample_count(), heads.as_ref(), is_stopped)?;
        facts.network_fit = network.fit_of(&samples);
        Ok(Samples { estimate: heads.and_then(|heads| heads.samples.estimate), ..samples })
    }

    fn draw(&mut self) -> Result<Ensemble, PosteriorError> {
        let mut network_chi2 = None;
        if self.wants_network() {
            let mut facts = self.facts;
            let drawn = self.ask_network(&mut facts, false);
            self.facts = facts;
            match drawn {
                Ok(samples) if self.wants_network() => return Ok(self.of_network(samples)),
                Ok(samples) => network_chi2 = Some(samples.chi2()),
                Err(PosteriorError::Numerical(_)) if self.asked == Engine::Both => {
                    self.facts.network_fit = Some(NetworkFit::BROKEN);
                }
                Err(error) => return Err(error),
            }
        }

        let DrawRequest { options, is_stopped, .. } = *self.request;
        let exact =
            debug_span!("tables").in_scope(|| ExactEngine::new(self.data, &self.knowledge))?;
        let key = self.data.random_key(options.seed);
        let sampler = debug_span!("anneal")
            .in_scope(|| Sampler::anneal(&exact.problem, self.sample_count(), key, is_stopped))?;
        let raised = exact.problem.error_factor().powi(2);
        self.facts.exact_excess = network_chi2.map(|chi2| sampler.typical_chi2() - chi2 / raised);
        if self.wants_network() {
            return Ok(self.of_network(self.ask_network(&mut self.facts.clone(), true)?));
        }
        self.of_exact(&exact, sampler)
    }

    fn of_network(&self, samples: Samples) -> Ensemble {
        let (_, reason) = plan(self.asked, &self.facts);
        let sources = SampleSources::of_network(self.asked, reason, samples.spectra.len());
        self.ensemble(samples, sources, self.data, self.grid, self.transform.as_ref())
    }

    /// Runs the chains of an annealed `sampler`, and puts their samples on a grid.
    fn of_exact(&self, exact: &ExactEngine, sampler: Sampler) -> Result<Ensemble, PosteriorError> {
        let DrawRequest { model, options, is_stopped, .. } = *self.request;
        let _stage = debug_span!("chains").entered();
        let names = PriorKind::ALL.map(|kind| kind.name().to_string());
        let prior_shares: BTreeMap<_, _> = names.into_iter().zip(sampler.prior_shares()).collect();
        let probability_of_lines =
            prior_shares[PriorKind::Lines.name()] + prior_shares[PriorKind::Poles.name()];
        let is_outside_priors = !sampler.fits();
        let draws = sampler.draw(self.sample_count(), is_stopped)?;

        let target = exact.onto(self.grid.clone())?;
        let may_refine = probability_of_lines < SURE_OF_LINES
            && !options.fixed_grid
            && model.card().engine() != Engine::Network;
        let refined = may_refine.then(|| exact.refine(&draws, &target)).flatten();
        let target = refined.as_ref().unwrap_or(&target);

        let mut data = self.data.clone();
        data.raise_errors(exact.problem.error_factor());
        let mut samples = exact.samples_of(&draws, &data, target);
        // A chain's samples come together, and after this any first few stand for all.
        let [seed, fingerprint] = data.random_key(options.seed);
        samples.spectra.shuffle(&mut stream(Purpose::Shuffling, seed, fingerprint, 0));
        if is_outside_priors {
            let message = "no spectrum of the priors follows the curve as closely as its scatter \
                           allows: it is unlike them, or its errors are wrong, and the bands are \
                           not calibrated";
            samples.warnings.push(Warning::new("outside_prior", message.into()));
        }

        let own = self.transform.as_ref().filter(|_| refined.is_none());
        let (_, reason) = plan(self.asked, &self.facts);
        let sources =
            SampleSources::of_exact(self.asked, reason, prior_shares, draws.effective_samples);
        Ok(self.ensemble(samples, sources, &data, &target.grid, own))
    }

    /// Makes the ensemble of samples on `grid`. `transform` is there if that is the model's.
    fn ensemble(
        &self,
        mut samples: Samples,
        sources: SampleSources,
        data: &ScaledData,
        grid: &OmegaGrid,
        transform: Option<&Transform>,
    ) -> Ensemble {
        samples.warnings.extend(check_knowledge(data, &self.knowledge));
        let forward = transform.map(|transform| &transform.forward);
        samples.into_ensemble(data, grid.clone(), forward, self.sampling, sources)
    }
}
