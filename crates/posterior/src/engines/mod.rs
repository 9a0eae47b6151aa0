//! Draws a curve's samples with the network, the exact sampler or both.

mod exact;
mod network;
mod pool;
mod samples;

use std::collections::BTreeMap;

use acctl_exact::{PriorKind, Sampler};
use acctl_model::Model;
use acctl_physics::numeric::dot;
use acctl_physics::{Curve, Likelihood, Warning};
use serde::{Deserialize, Serialize};
use tracing::debug_span;

use self::exact::ExactEngine;
use self::network::NetworkEngine;
use self::pool::{EngineFits, LARGEST_NETWORK_SHARE, check_agreement, pool};
use self::samples::Samples;
use crate::diagnostics::check_knowledge;
use crate::fit::SampleFitter;
use crate::knowledge::Knowledge;
use crate::scaled_data::ScaledData;
use crate::{AnalysisOptions, Engine, Ensemble, MAX_SAMPLES, PosteriorError, Presentation};

/// The exact sampler's residuals are judged as those of a fit with this slack, if the model has none.
const DEFAULT_SLACK: f64 = 0.03;

/// Says where a result's samples came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SampleSources {
    /// This engine was asked for, or was the default.
    pub engine: Engine,
    /// These are the shares of the samples that `network` and `exact` drew. They add up to one.
    pub engine_shares: BTreeMap<String, f64>,
    /// If the exact sampler ran, these are the probabilities of its priors, given the data.
    pub prior_shares: BTreeMap<String, f64>,
    /// The samples are worth this many independent ones.
    pub effective_samples: f64,
}

impl SampleSources {
    pub(crate) fn has_exact_samples(&self) -> bool {
        self.engine_shares["exact"] > 0.0
    }

    /// Describes the network's samples, which are independent, beside `exact` ones that are worth
    /// `effective` independent ones.
    fn new(engine: Engine, network: usize, exact: usize, effective: f64) -> Self {
        let total = (network + exact) as f64;
        let shares = [("network", network), ("exact", exact)];
        let variance_of_sum = network as f64 + (exact as f64).powi(2) / effective.max(1.0);
        Self {
            engine,
            engine_shares: shares.map(|(name, count)| (name.into(), count as f64 / total)).into(),
            prior_shares: BTreeMap::new(),
            effective_samples: total * total / variance_of_sum,
        }
    }
}

impl Ensemble {
    /// Draws samples of the spectrum behind `curve` from the model's network alone, whatever engine
    /// the `options` name. Each is fitted to the data unless the sampler's settings say not to.
    pub fn draw(
        model: &Model,
        curve: &Curve,
        options: &AnalysisOptions,
    ) -> Result<Self, PosteriorError> {
        let presentation = Presentation::default();
        presentation
            .check_knowledge(model.span().kernel(), options)
            .map_err(PosteriorError::Knowledge)?;
        let knowledge = Knowledge::new(model.span(), curve, options, &presentation, curve.beta())?;
        let (ensemble, _) = draw(model, curve, options, Engine::Network, &knowledge, &|| false)?;
        Ok(ensemble)
    }
}

/// Draws the samples of `curve` with this `engine`. It gives up once `is_stopped` is true.
pub(crate) fn draw(
    model: &Model,
    curve: &Curve,
    options: &AnalysisOptions,
    engine: Engine,
    knowledge: &Knowledge,
    is_stopped: &(dyn Fn() -> bool + Sync),
) -> Result<(Ensemble, SampleSources), PosteriorError> {
    let plan = model.card().design.plan(&options.sampler)?;
    let count = options.samples;
    if !(2..=MAX_SAMPLES).contains(&count) {
        return Err(PosteriorError::Samples);
    }

    let stage = debug_span!("condition").entered();
    let span = model.span();
    let mut data = ScaledData::new(span, curve, options.sum_rule);
    let mut exact = None;
    if engine != Engine::Network {
        if data.is_negative(f64::INFINITY) {
            return Err(PosteriorError::Negative);
        }
        data.round();
        let built = exact.insert(ExactEngine::new(&data, knowledge)?);
        data.raise_errors(built.problem.error_factor());
    }
    let likelihood = Likelihood::new(&data.forward, &data.g, &data.noise)
        .ok_or(PosteriorError::Numerical("the kernel's decomposition did not converge"))?;
    drop(stage);

    let key = data.random_key(options.seed);
    let network =
        NetworkEngine { model, plan: &plan, data: &data, likelihood: &likelihood, knowledge, key };
    let (mut samples, sources) = match &exact {
        Some(exact) => draw_with_exact(exact, &network, engine, count, is_stopped)?,
        None => (network.draw(count, is_stopped)?, SampleSources::new(engine, count, 0, 0.0)),
    };
    samples.warnings.extend(check_knowledge(&data, knowledge));

    let slack = plan.slack().or(sources.has_exact_samples().then_some(DEFAULT_SLACK));
    let fitter = slack.map(|slack| {
        let weight = dot(&samples.mean(), span.grid().weights());
        SampleFitter::new(span, &likelihood, weight, slack).knowing(knowledge, span.grid())
    });
    Ok((samples.into_ensemble(&data, fitter.as_ref(), plan.largest_correction()), sources))
}

/// Draws `count` samples with the exact sampler, and with the network too if `engine` says so.
fn draw_with_exact(
    exact: &ExactEngine,
    network: &NetworkEngine,
    engine: Engine,
    count: usize,
    is_stopped: &(dyn Fn() -> bool + Sync),
) -> Result<(Samples, SampleSources), PosteriorError> {
    let data = network.data;
    let mut from_network = Samples::default();
    if engine == Engine::Both {
        match network.draw((LARGEST_NETWORK_SHARE * count as f64).ceil() as usize, is_stopped) {
            Ok(samples) => from_network = samples,
            // A curve on which the network breaks down is left to the exact sampler.
            Err(PosteriorError::Numerical(_)) => {}
            Err(error) => return Err(error),
        }
    }
    let sampler = debug_span!("anneal")
        .in_scope(|| Sampler::anneal(&exact.problem, count, network.key, is_stopped))?;
    let names = PriorKind::ALL.map(|kind| kind.name().to_string());
    let prior_shares: BTreeMap<_, _> = names.into_iter().zip(sampler.prior_shares()).collect();

    let mut network_count = 0;
    if !from_network.spectra.is_empty() {
        let fits = EngineFits {
            network_chi2: from_network.median_of(|sample| sample.chi2_per_point)
                * data.curve.g().len() as f64,
            is_outside_network_prior: from_network.median_of(|sample| sample.correction)
                > network.plan.largest_correction(),
            exact_chi2: sampler.typical_chi2(),
            probability_of_lines: prior_shares[PriorKind::Lines.name()],
        };
        network_count = (fits.network_share() * count as f64).round() as usize;
    }
    if network_count == count {
        let sources = SampleSources { prior_shares, ..SampleSources::new(engine, count, 0, 0.0) };
        return Ok((network.draw(count, is_stopped)?, sources));
    }

    let _stage = debug_span!("chains").entered();
    let is_strained = !sampler.fits() && network_count == 0;
    let draws = sampler.draw(count - network_count, is_stopped)?;
    let mut from_exact = exact.samples_of(&draws, data);
    if is_strained {
        let message = "no spectrum of the priors follows the curve as closely as its scatter allows: \
                       it is unlike them, or its errors are wrong, and the bands are not calibrated";
        from_exact.warnings.push(Warning::new("outside_prior", message.into()));
    }
    if network_count > 0 {
        let warning = check_agreement(data.forward.span(), [&from_network, &from_exact]);
        from_exact.warnings.extend(warning);
        from_network.spectra.truncate(network_count);
        from_network.qualities.truncate(network_count);
        from_network.fit = data.forward.apply(&from_network.mean());
    } else {
        from_network = Samples::default();
    }
    let sources =
        SampleSources::new(engine, network_count, draws.samples.len(), draws.effective_samples);
    Ok((pool([from_network, from_exact], network.key), SampleSources { prior_shares, ..sources }))
}
