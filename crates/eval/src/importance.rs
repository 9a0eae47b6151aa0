//! The exact posterior, by weighting draws of the prior with their likelihood. It is within reach
//! only for noisy curves, and checks the network and the fit against an independent answer.

use acctl_model::Model;
use acctl_physics::Likelihood;
use acctl_physics::numeric::{add_scaled, deviation, dot, median, norm};
use acctl_physics::random::{Purpose, stream};
use acctl_posterior::{AnalysisOptions, Ensemble, PosteriorError};
use faer::Mat;
use rayon::prelude::*;
use serde::Serialize;

use crate::{Cases, Estimate, EvalError, for_each_case};

const BLOCK: usize = 2000;
/// Blocks are summed in groups of this many, so the order is the same on any number of threads.
const GROUP: usize = 16;
/// A case with fewer effective draws has no reliable exact answer, and is left out.
const MIN_EFFECTIVE: f64 = 100.0;
/// A draw is passed over when its reduced χ² exceeds the number of measurements by this much.
const HOPELESS: f64 = 70.0;

/// How far a model's posterior is from the exact one.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Agreement {
    /// The cases that had enough effective draws, and their median number.
    pub cases: usize,
    pub effective_draws: f64,
    /// ‖mean − exact mean‖ / ‖exact mean‖.
    pub mean_distance: Estimate,
    /// What the sampling error of both sides alone would give for that distance.
    pub sampling_error: f64,
    /// ‖deviation‖ / ‖exact deviation‖.
    pub width_ratio: Estimate,
    /// ‖deviation − exact deviation‖ / ‖exact deviation‖.
    pub width_distance: Estimate,
}

/// Weighted sums over draws, for one case. The vectors stay empty until a draw counts.
#[derive(Clone, Default)]
struct Sums {
    weight: f64,
    squared_weight: f64,
    first: Vec<f64>,
    second: Vec<f64>,
}

impl Sums {
    fn add(&mut self, weights: [f64; 2], first: (f64, &[f64]), second: (f64, &[f64])) {
        self.weight += weights[0];
        self.squared_weight += weights[1];
        for (sum, (factor, values)) in [(&mut self.first, first), (&mut self.second, second)] {
            sum.resize(values.len(), 0.0);
            add_scaled(sum, factor, values);
        }
    }
}

/// Adds a block of draws. Like the model, this does not know the curve's scale a: its prior is
/// log-uniform, and the likelihood is Gaussian in it, so it is integrated out.
fn weigh(likelihood: &Likelihood, spectra: &[Vec<f64>], moments: &Mat<f64>) -> Sums {
    let data: Vec<f64> = likelihood.data().iter().copied().collect();
    let mut curves = likelihood.right().transpose() * moments;
    let (mut sums, length) = (Sums::default(), dot(&data, &data));
    for (j, spectrum) in spectra.iter().enumerate() {
        let curve = curves.col_as_slice_mut(j);
        curve.iter_mut().zip(likelihood.singular()).for_each(|(value, s)| *value *= s);
        let (precision, overlap) = (dot(curve, curve), dot(curve, &data));
        let scale = overlap / precision;
        let chi2 = length - scale * overlap;
        if scale > 0.0 && chi2 < data.len() as f64 + HOPELESS {
            let weight = (-chi2 / 2.0).exp() / (scale * precision.sqrt());
            let squares: Vec<f64> = spectrum.iter().map(|value| value * value).collect();
            let second = weight * (scale * scale + 1.0 / precision);
            sums.add([weight, weight * weight], (weight * scale, spectrum), (second, &squares));
        }
    }
    sums
}

fn exact_sums(model: &Model, likelihoods: &[Likelihood], draws: usize, seed: u64) -> Vec<Sums> {
    let (prior, span) = (model.network().prior(), model.span());
    let block = |block: &usize| -> Vec<Sums> {
        let rng = &mut stream(Purpose::Importance, seed, 0, *block as u64);
        let spectra: Vec<Vec<f64>> = (0..BLOCK).map(|_| prior.draw(rng)).collect();
        let moments: Vec<Vec<f64>> =
            spectra.iter().map(|spectrum| span.moments(spectrum)).collect();
        let moments = Mat::from_fn(span.basis().ncols(), BLOCK, |k, j| moments[j][k]);
        likelihoods.iter().map(|likelihood| weigh(likelihood, &spectra, &moments)).collect()
    };
    let mut totals = vec![Sums::default(); likelihoods.len()];
    for group in (0..draws.div_ceil(BLOCK)).collect::<Vec<_>>().chunks(GROUP) {
        for parts in group.par_iter().map(block).collect::<Vec<_>>() {
            for (total, part) in totals.iter_mut().zip(parts).filter(|(_, part)| part.weight > 0.0)
            {
                total.add(
                    [part.weight, part.squared_weight],
                    (1.0, &part.first),
                    (1.0, &part.second),
                );
            }
        }
    }
    totals
}

/// Compares the samples of each case with its exact posterior from `draws` prior draws.
pub fn agreement(
    model: &Model,
    cases: &Cases,
    request: &AnalysisOptions,
    draws: usize,
) -> Result<Agreement, EvalError> {
    let &AnalysisOptions { samples, seed, .. } = request;
    let likelihoods = for_each_case(cases.count(), |index| {
        let curve = cases.case(index)?.curve;
        let cause = PosteriorError::Numerical("the kernel's decomposition did not converge");
        Likelihood::new(&model.span().at(curve.tau()), curve.g(), curve.noise())
            .ok_or(EvalError::Posterior(index, cause))
    })?;
    let sums = exact_sums(model, &likelihoods, draws, seed);
    let each = for_each_case(cases.count(), |index| {
        let Sums { weight, squared_weight, first, second } = &sums[index];
        let effective = weight * weight / squared_weight.max(f64::MIN_POSITIVE);
        if effective < MIN_EFFECTIVE {
            return Ok(None);
        }
        let mean: Vec<f64> = first.iter().map(|sum| sum / weight).collect();
        let spread = |(sum, mean): (&f64, &f64)| (sum / weight - mean * mean).max(0.0).sqrt();
        let width: Vec<f64> = second.iter().zip(&mean).map(spread).collect();
        let ensemble = Ensemble::draw(model, &cases.case(index)?.curve, request)
            .map_err(|cause| EvalError::Posterior(index, cause))?;
        let at = |i: usize| deviation(&ensemble.spectra.iter().map(|c| c[i]).collect::<Vec<_>>());
        let own_width: Vec<f64> = (0..mean.len()).map(at).collect();
        let distance = |own: &[f64], exact: &[f64]| {
            own.iter().zip(exact).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt() / norm(exact)
        };
        let noise = norm(&width) / norm(&mean) * (1.0 / effective + 1.0 / samples as f64).sqrt();
        let ratio = norm(&own_width) / norm(&width);
        Ok(Some([
            effective,
            distance(&ensemble.mean, &mean),
            noise,
            ratio,
            distance(&own_width, &width),
        ]))
    })?;
    let each: Vec<[f64; 5]> = each.into_iter().flatten().collect();
    if each.is_empty() {
        return Err(EvalError::TooFewDraws);
    }
    let column = |k: usize| each.iter().map(move |case| case[k]);
    Ok(Agreement {
        cases: each.len(),
        effective_draws: median(column(0)),
        mean_distance: Estimate::of(column(1)),
        sampling_error: Estimate::of(column(2)).mean,
        width_ratio: Estimate::of(column(3)),
        width_distance: Estimate::of(column(4)),
    })
}
