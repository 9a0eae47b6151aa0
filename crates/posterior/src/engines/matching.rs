//! Widens the network's samples so that, once fitted, they have the band that its heads give.
//!
//! The heads' band is calibrated, as it is trained on the truth directly. The samples' is about a
//! third too narrow, mostly because the fit takes away what varies against the data. So the outline of
//! each sample's deviation √S − r, where r is the mean root, is multiplied by a gain. Its finer
//! detail stays, and a last factor restores the mean. The gain varies smoothly with ω, and is found
//! by fitting some of the samples on trial.

use acctl_physics::bins::mean_of;
use acctl_physics::{Kernel, OmegaGrid};
use rayon::prelude::*;

use crate::Bands;
use crate::features::Smearing;
use crate::statistics::multiply;

/// This many samples are fitted on trial, in each of so many rounds.
pub(super) const TRIAL_SAMPLES: usize = 80;
const ROUNDS: usize = 2;
/// The bands are compared at the first resolution, and the gain varies at the second.
const RESOLUTIONS: [f64; 2] = [0.1, 0.2];
/// The gain starts from the middle value, and stays between the other two.
const GAINS: [f64; 3] = [0.7, 1.7, 5.0];

/// Widens spectra that are given as their `roots`, and keeps their mean.
fn widened(roots: &[Vec<f64>], gains: &[f64], outlining: &Smearing) -> Vec<Vec<f64>> {
    let centre = mean_of(roots);
    // The outline is a local average of √S/r − 1, weighted by r². So no deviation leaks into a gap.
    let weighted = |roots: &Vec<f64>| -> Vec<f64> {
        roots.iter().zip(&centre).map(|(root, centre)| centre * (root - centre)).collect()
    };
    let totals = outlining.apply_to_one(&centre.iter().map(|root| root * root).collect::<Vec<_>>());
    let factor_at = |i: usize| (gains[i] - 1.0) * centre[i] / (totals[i] + f64::MIN_POSITIVE);
    let factors: Vec<f64> = (0..centre.len()).map(factor_at).collect();
    let mut spectra = outlining.apply(&roots.par_iter().map(weighted).collect::<Vec<_>>());
    spectra.par_iter_mut().zip(roots).for_each(|(outline, roots)| {
        for ((value, root), factor) in outline.iter_mut().zip(roots).zip(&factors) {
            *value = (root + factor * *value).max(0.0).powi(2);
        }
    });

    let mut factors = vec![0.0; centre.len()];
    for roots in roots {
        factors.iter_mut().zip(roots).for_each(|(sum, root)| *sum += root * root);
    }
    for (factor, mean) in factors.iter_mut().zip(mean_of(&spectra)) {
        *factor /= roots.len() as f64 * mean + f64::MIN_POSITIVE;
    }
    spectra.par_iter_mut().for_each(|spectrum| multiply(spectrum, &factors));
    spectra
}

/// Returns the non-negative `spectra` widened, but not yet fitted. There must be at least
/// [`TRIAL_SAMPLES`]. At each frequency, their 90 % band at 10 % resolution is to be as wide as the
/// share `wanted` of the mean, once they have gone through `fit`.
pub(super) fn match_band<E>(
    mut spectra: Vec<Vec<f64>>,
    wanted: &[f64],
    (kernel, grid): (Kernel, &OmegaGrid),
    fit: impl Fn(&mut [Vec<f64>]) -> Result<(), E>,
) -> Result<Vec<Vec<f64>>, E> {
    spectra
        .par_iter_mut()
        .for_each(|spectrum| spectrum.iter_mut().for_each(|one| *one = one.sqrt()));
    let roots = spectra;
    let [compared, smooth] = RESOLUTIONS.map(|share| Smearing::new(kernel, grid, share));
    let outlining = &Smearing::slight(kernel, grid);

    let mut gains = vec![GAINS[1]; grid.points()];
    for _ in 0..ROUNDS {
        let mut trial = widened(&roots[..TRIAL_SAMPLES], &gains, outlining);
        fit(&mut trial)?;
        let Bands { mean: mut goal, quantiles, .. } = Bands::of(&compared.apply(&trial));
        multiply(&mut goal, wanted);
        let found: Vec<f64> = quantiles.iter().map(|[low, .., high]| high - low).collect();
        let [goal, found] = [goal, found].map(|widths| smooth.apply_to_one(&widths));
        for ((gain, goal), found) in gains.iter_mut().zip(goal).zip(found) {
            *gain = (*gain * goal / (found + f64::MIN_POSITIVE)).clamp(GAINS[0], GAINS[2]);
        }
    }
    Ok(widened(&roots, &gains, outlining))
}

#[cfg(test)]
mod tests {
    use acctl_physics::numeric::{quantile, sorted};
    use acctl_physics::random::{Purpose, normal, stream};

    use super::*;

    /// A fit that halves each deviation from the flat spectrum 1 stands in for the real one.
    #[test]
    fn the_fitted_band_has_the_width_that_is_wanted_and_the_mean_stays() {
        let grid = OmegaGrid::spanning(Kernel::Symmetric, 800.0, Some(3.0), 64).unwrap();
        let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
        let spectra: Vec<Vec<f64>> =
            (0..2000).map(|_| vec![1.0 + 0.05 * normal(rng); 64]).collect();
        let fit = |spectra: &mut [Vec<f64>]| {
            spectra.iter_mut().flatten().for_each(|value| *value = (1.0 + *value) / 2.0);
            Ok::<(), ()>(())
        };
        let mean = mean_of(&spectra);
        let mut matched = match_band(spectra, &[0.2; 64], (Kernel::Symmetric, &grid), fit).unwrap();
        assert!((mean_of(&matched)[30] - mean[30]).abs() < 1e-12);

        fit(&mut matched).unwrap();
        let values = sorted(matched.iter().map(|spectrum| spectrum[30]));
        // The trial samples know a band's width to about a tenth.
        let width = quantile(&values, 0.95) - quantile(&values, 0.05);
        assert!((0.16..0.25).contains(&width), "{width}");
    }
}
