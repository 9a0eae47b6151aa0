//! Weighs the priors against each other, and draws samples until the chains have converged.

use acctl_physics::numeric::clear_vector_registers;
use rayon::prelude::*;

use crate::chains::{Chain, Manifold, Population};
use crate::convergence::{Probes, effective_samples};
use crate::lanes::{dot, element};
use crate::model::{ForwardModel, Measurements, ResponseTables};
use crate::{ExactError, PeakMixture, PriorKind, Problem};

const PRIORS: usize = PriorKind::ALL.len();
/// Each prior has a chain for every so many samples, but a number within this range.
const SAMPLES_PER_CHAIN: usize = 10;
const CHAIN_RANGE: [usize; 2] = [8, 15];
/// A chain takes this many steps between two samples at first.
const THINNING: usize = 32;
/// While the chains have not converged, they draw afresh with this many times the steps.
const EFFORT_FACTORS: [usize; 3] = [1, 2, 4];
/// Chains have converged once their samples are worth this share of their number, or else
/// [`ENOUGH_SAMPLES`]. The mean then has a sampling error of a tenth of the posterior's deviation.
const EFFECTIVE_SHARE: f64 = 0.15;
const ENOUGH_SAMPLES: f64 = 100.0;
/// If no prior fits the data, annealing is repeated this many times more slowly.
const SLOW_ANNEALING: f64 = 3.0;
/// Chains fit n measurements if their χ² is below n plus this many times √(2n).
const FIT_DEVIATIONS: f64 = 5.0;
/// The random streams of different populations have indices that are this far apart.
const STREAMS_PER_POPULATION: u64 = 1 << 16;

/// One spectrum, with its measurements.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// This is the spectrum.
    pub mixture: PeakMixture,
    /// [`Problem::data_of`] turns these into the spectrum's curve.
    pub measurements: Vec<f64>,
    /// This is the spectrum's χ² against all the data.
    pub chi2: f64,
}

/// Samples of the posterior, with a measure of their quality.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Draws {
    /// The samples of each prior come together, in the order of [`PriorKind::ALL`].
    pub samples: Vec<Sample>,
    /// The samples are worth this many independent ones.
    pub effective_samples: f64,
    /// This is false if they are still worth too few after the chains were run for longer.
    pub is_converged: bool,
}

/// The sampler of one problem.
pub struct Sampler<'a> {
    problem: &'a Problem,
    tables: ResponseTables,
    /// After annealing, each prior has its chains here, in the order of [`PriorKind::ALL`].
    populations: Vec<Population>,
}

/// Holds the samples of one prior.
struct PriorDraws {
    samples: Vec<Sample>,
    effective_samples: f64,
}

impl<'a> Sampler<'a> {
    /// Anneals enough chains of each prior for about `samples` samples. `key` decides every random
    /// draw. It gives up once `is_stopped` returns true.
    pub fn anneal(
        problem: &'a Problem,
        samples: usize,
        key: [u64; 2],
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Self, ExactError> {
        let tables = ResponseTables::new(problem);
        let chains = (samples / SAMPLES_PER_CHAIN).clamp(CHAIN_RANGE[0], CHAIN_RANGE[1]);
        let anneal_all = |slowness: f64| -> Result<Vec<Population>, ExactError> {
            let anneal = |(index, kind): (usize, PriorKind)| {
                let model = ForwardModel::new(problem, &tables, kind);
                let key = [key[0], key[1], index as u64 * STREAMS_PER_POPULATION];
                Population::anneal(&model, chains, slowness, key, is_stopped)
            };
            PriorKind::ALL.into_par_iter().enumerate().map(anneal).collect()
        };

        let mut populations = anneal_all(1.0)?;
        if !populations.iter().any(|population| fits(problem, population.chi2)) {
            populations = anneal_all(SLOW_ANNEALING)?;
        }
        if !populations.iter().all(|population| population.log_evidence.is_finite()) {
            return Err(ExactError::Overflow);
        }
        Ok(Self { problem, tables, populations })
    }

    /// Returns the posterior probability of each of [`PriorKind::ALL`].
    pub fn prior_shares(&self) -> [f64; PRIORS] {
        let log_weights: [f64; PRIORS] = std::array::from_fn(|index| {
            let kind = PriorKind::ALL[index];
            let probability = if self.problem.is_signed() { 1.0 } else { kind.probability() };
            kind.calibrated_log_evidence(self.populations[index].log_evidence) + probability.ln()
        });
        let largest = log_weights.into_iter().fold(f64::NEG_INFINITY, f64::max);
        let weights = log_weights.map(|log_weight| (log_weight - largest).exp());
        weights.map(|weight| weight / weights.iter().sum::<f64>())
    }

    /// Returns the χ² against all the data that the samples will typically have.
    pub fn typical_chi2(&self) -> f64 {
        self.chi2_of_measurements() + self.problem.irreducible_chi2()
    }

    /// Returns whether the chains fit the data as well as the data's own scatter allows.
    pub fn fits(&self) -> bool {
        fits(self.problem, self.chi2_of_measurements())
    }

    fn chi2_of_measurements(&self) -> f64 {
        let shares = self.prior_shares().into_iter().zip(&self.populations);
        shares.map(|(share, population)| share * population.chi2).sum()
    }

    /// Draws `count` samples. It gives up once `is_stopped` returns true.
    pub fn draw(
        mut self,
        count: usize,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Draws, ExactError> {
        let counts = apportion(count, self.prior_shares());
        let needed = (EFFECTIVE_SHARE * count as f64).min(ENOUGH_SAMPLES);
        let mut draws = Draws { samples: Vec::new(), effective_samples: 0.0, is_converged: false };
        for effort in EFFORT_FACTORS {
            let draw_from = |((population, kind), count): ((&mut Population, PriorKind), usize)| {
                let model = ForwardModel::new(self.problem, &self.tables, kind);
                draw_from(&model, population, count, effort * THINNING, is_stopped)
            };
            let jobs = self.populations.par_iter_mut().zip(PriorKind::ALL).zip(counts);
            let by_prior: Vec<PriorDraws> = jobs.map(draw_from).collect::<Result<_, _>>()?;

            // The variance of the whole mean is the sum of those of the priors' shares in it.
            let variance_of = |draws: &PriorDraws| {
                (draws.samples.len() as f64 / count as f64).powi(2) / draws.effective_samples
            };
            draws.effective_samples = by_prior.iter().map(variance_of).sum::<f64>().recip();
            draws.is_converged = draws.effective_samples >= needed;
            draws.samples = by_prior.into_iter().flat_map(|draws| draws.samples).collect();
            if draws.is_converged {
                break;
            }
        }
        if !draws.samples.iter().all(|sample| sample.chi2.is_finite()) {
            return Err(ExactError::Overflow);
        }
        Ok(draws)
    }
}

impl Sample {
    fn new(model: &ForwardModel, mut mixture: PeakMixture, measurements: Measurements) -> Self {
        for gaussian in &mut mixture.gaussians {
            gaussian.weight *= model.problem.typical_weight();
        }
        let noise = Manifold { model, precision: 1.0 }.noise_of(measurements);
        let count = model.problem.measurement_count();
        Self {
            mixture,
            measurements: (0..count).map(|k| element(&measurements, k)).collect(),
            chi2: dot(&noise, &noise) + model.problem.irreducible_chi2(),
        }
    }
}

/// Returns whether this χ² of the problem's measurements could be chance.
fn fits(problem: &Problem, chi2: f64) -> bool {
    let count = problem.measurement_count() as f64;
    chi2 < (count + FIT_DEVIATIONS * (2.0 * count).sqrt()) * problem.noise_variance().max(1.0)
}

/// Splits `count` into whole numbers in these proportions, which add up to one.
fn apportion(count: usize, shares: [f64; PRIORS]) -> [usize; PRIORS] {
    let mut share_so_far = 0.0;
    let mut given = 0;
    shares.map(|share| {
        share_so_far += share;
        let given_before = given;
        given = ((share_so_far * count as f64).round() as usize).min(count);
        given - given_before
    })
}

/// Takes `count` samples from a population's chains in turn, `thinning` steps apart.
fn draw_from(
    model: &ForwardModel,
    population: &mut Population,
    count: usize,
    thinning: usize,
    is_stopped: &(dyn Fn() -> bool + Sync),
) -> Result<PriorDraws, ExactError> {
    let manifold = Manifold { model, precision: population.precision };
    let probes = Probes::new(model.problem.window().range());
    let chain_count = population.chains.len();
    let run = |(index, chain): (usize, &mut Chain)| {
        clear_vector_registers();
        let mut samples = Vec::new();
        let mut probed = Vec::new();
        for _ in (index..count).step_by(chain_count) {
            if is_stopped() {
                return Err(ExactError::Stopped);
            }
            chain.advance(manifold, thinning);
            let (mixture, measurements) = chain.spectrum(manifold);
            probed.push(probes.values(&mixture));
            samples.push(Sample::new(model, mixture, measurements));
        }
        Ok((samples, probed))
    };
    let (samples, probed): (Vec<Vec<Sample>>, Vec<Vec<Vec<f64>>>) =
        population.chains.par_iter_mut().enumerate().map(run).collect::<Result<_, _>>()?;

    // With at most one sample from each chain, there is nothing to compare.
    let effective_samples =
        if count <= chain_count { count.max(1) as f64 } else { effective_samples(&probed) };
    Ok(PriorDraws { samples: samples.into_iter().flatten().collect(), effective_samples })
}
