//! Weighs the priors against each other, and draws samples until the chains have converged.

use rayon::prelude::*;

use crate::chains::Population;
use crate::model::{ForwardModel, ResponseTables};
use crate::run::{PriorRun, Sample};
use crate::{ExactError, PriorKind, Problem};

const PRIORS: usize = PriorKind::ALL.len();
/// Each prior has one chain for every group of this many samples.
const SAMPLES_PER_CHAIN: usize = 10;
/// These are the fewest and the most chains that a prior has.
const CHAIN_RANGE: [usize; 2] = [8, 20];
/// Before any run is doubled, all chains together take about this many steps.
const FIRST_STEPS: usize = 12_000;
/// These are the fewest and the most steps between two samples before a run is doubled.
const FIRST_THINNING: [usize; 2] = [8, 32];
/// The chains draw until the effective number of samples is this share of their number.
const WANTED_SHARE: f64 = 0.2;
/// This many effective samples are always enough. Their mean has a sampling error of a fourteenth
/// of the posterior's deviation.
const WANTED_SAMPLES: f64 = 200.0;
/// Chains that run out of steps still count as converged if the effective samples reach this share.
const LEAST_SHARE: f64 = 0.15;
/// They also count as converged with this many effective samples.
const LEAST_SAMPLES: f64 = 100.0;
/// If no prior fits the data, annealing is repeated this many times more slowly.
const SLOW_ANNEALING: f64 = 3.0;
/// Chains fit n measurements if their χ² is below n plus this many times √(2n).
const FIT_DEVIATIONS: f64 = 5.0;
/// A prior's chains lag if their χ² is this far above that of the best prior's. The median of a
/// population is known to about 2.
const LAGGING_CHI2: f64 = 8.0;
/// They then settle again up to this many times.
const MAX_EXTRA_SETTLING: usize = 6;
/// A prior with no more than this share is not worth that.
const NEGLIGIBLE_SHARE: f64 = 0.01;
/// The random streams of different populations have indices that are this far apart.
const STREAMS_PER_POPULATION: u64 = 1 << 16;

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
        let mut sampler = Self { problem, tables, populations };
        sampler.settle_lagging_chains();
        Ok(sampler)
    }

    /// Runs on the chains of any prior that has a share, but fits worse than the best.
    ///
    /// With precise data and sharp edges, chains can fall behind in the last stages. The evidence
    /// does not show that, since it assumes that they follow. If they never catch up, it is lowered
    /// by the likelihood of their misfit.
    fn settle_lagging_chains(&mut self) {
        let least_chi2 = |populations: &[Population]| {
            populations.iter().map(|population| population.chi2).fold(f64::INFINITY, f64::min)
        };
        for _ in 0..MAX_EXTRA_SETTLING {
            let limit = least_chi2(&self.populations) + LAGGING_CHI2;
            let shares = self.prior_shares();
            for (index, population) in self.populations.iter_mut().enumerate() {
                if shares[index] > NEGLIGIBLE_SHARE && population.chi2 > limit {
                    let kind = PriorKind::ALL[index];
                    population.settle_again(&ForwardModel::new(self.problem, &self.tables, kind));
                }
            }
        }
        let limit = least_chi2(&self.populations) + 2.0 * LAGGING_CHI2;
        for population in &mut self.populations {
            population.log_evidence -= (population.chi2 - limit).max(0.0) / 2.0;
        }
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
        self,
        count: usize,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Draws, ExactError> {
        let models = PriorKind::ALL.map(|kind| ForwardModel::new(self.problem, &self.tables, kind));
        let counts = apportion(count, self.prior_shares());
        let thinning = (FIRST_STEPS / count.max(1)).clamp(FIRST_THINNING[0], FIRST_THINNING[1]);
        let populations = self.populations.into_iter().zip(&models);
        let mut runs: Vec<PriorRun> = populations
            .zip(counts)
            .map(|((population, model), count)| PriorRun::new(model, population, count, thinning))
            .collect();

        // The variance of the whole mean is the sum of those of the priors' shares in it.
        let share_of = |run: &PriorRun| run.count() as f64 / count as f64;
        let effective_samples = |runs: &[PriorRun]| {
            let variance_of = |run: &PriorRun| share_of(run).powi(2) / run.effective_samples();
            runs.iter().map(variance_of).sum::<f64>().recip()
        };
        let wanted = (WANTED_SHARE * count as f64).min(WANTED_SAMPLES);
        runs.par_iter_mut().try_for_each(|run| run.draw(is_stopped))?;
        while effective_samples(&runs) < wanted || are_mostly_stuck(&runs) {
            // The run that is doubled is the one in which a step lowers that variance most.
            let gain =
                |run: &PriorRun| share_of(run).powi(2) / (run.effective_samples() * run.steps());
            let must_move = are_mostly_stuck(&runs);
            let lagging = runs.iter_mut().filter(|run| run.can_double()).filter(|run| {
                run.effective_samples() < wanted * share_of(run) || (must_move && run.is_stuck())
            });
            let Some(run) = lagging.max_by(|a, b| gain(a).total_cmp(&gain(b))) else { break };
            run.double(is_stopped)?;
        }

        let effective_samples = effective_samples(&runs);
        let least = (LEAST_SHARE * count as f64).min(LEAST_SAMPLES);
        let is_converged = effective_samples >= least && !are_mostly_stuck(&runs);
        let samples = runs.into_iter().flat_map(PriorRun::into_samples).collect();
        let draws = Draws { samples, effective_samples, is_converged };
        if !draws.samples.iter().all(|sample| sample.chi2.is_finite()) {
            return Err(ExactError::Overflow);
        }
        Ok(draws)
    }
}

/// Returns whether over half of the samples are of stuck runs. With few samples, the chains' mere
/// number would pass for enough effective ones.
pub(crate) fn are_mostly_stuck(runs: &[PriorRun]) -> bool {
    let stuck: usize = runs.iter().filter(|run| run.is_stuck()).map(PriorRun::count).sum();
    2 * stuck > runs.iter().map(PriorRun::count).sum()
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
