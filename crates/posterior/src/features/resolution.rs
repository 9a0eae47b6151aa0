//! Finds how finely the data resolve the spectrum at each frequency.

use acctl_physics::numeric::{clear_vector_registers, deviation, mean, peak};
use rayon::prelude::*;

use super::gaussian_average::GaussianAverage;
use crate::observables::PresentedSamples;

/// The width is found at about this many frequencies, from at most this many samples.
const FREQUENCIES: usize = 64;
const MAX_SAMPLES: usize = 200;
/// An average is known if its deviation over the samples is below this share of its mean.
const KNOWN_SHARE: f64 = 0.1;
/// Widths are tried from this share of √(ω² + 1/β²) down, in this many steps of this ratio.
const WIDEST: f64 = 1.0;
const WIDTHS: i32 = 13;
const WIDTH_RATIO: f64 = 0.72;
/// A Gaussian is zero beyond this many deviations.
const TAIL: f64 = 4.0;
/// The spectrum's height at a frequency is its average over this share of √(ω² + 1/β²).
const TYPICAL_WIDTH: f64 = 0.1;
/// No width is given where that height is below this share of the largest.
const NEGLIGIBLE_HEIGHT: f64 = 0.02;

/// Says how finely the spectrum is known at one frequency, in the result's unit of ω.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ResolvedWidth {
    /// The frequency.
    pub omega: f64,
    /// The spectrum's average under a Gaussian of this deviation, or any wider one, is known to
    /// 10 %. Structure that is finer than this is not settled by the data.
    pub width: f64,
}

/// Returns the resolved width at frequencies where the spectrum has weight, in ascending order.
pub(crate) fn resolved_widths(samples: &PresentedSamples) -> Vec<ResolvedWidth> {
    let PresentedSamples { omega, weights, beta, .. } = *samples;
    let spectra = &samples.spectra[..samples.spectra.len().min(MAX_SAMPLES)];
    // Dividing by the samples' size keeps squares finite in any units.
    let unit = peak(&spectra[0]).max(f64::MIN_POSITIVE);
    let averages = |centre: f64, share: f64| -> Vec<f64> {
        let width = share * centre.hypot(beta.recip());
        let average = GaussianAverage::new([omega, weights], centre, width, TAIL);
        spectra.iter().map(|spectrum| average.of(spectrum) / unit).collect()
    };

    clear_vector_registers();
    let centres: Vec<f64> =
        omega.iter().copied().step_by(omega.len().div_ceil(FREQUENCIES)).collect();
    let heights: Vec<f64> =
        centres.iter().map(|&centre| mean(&averages(centre, TYPICAL_WIDTH)).abs()).collect();
    let width_at = |(&centre, &height): (&f64, &f64)| {
        if height <= NEGLIGIBLE_HEIGHT * peak(&heights) {
            return None;
        }
        let is_known = |&share: &f64| {
            let values = averages(centre, share);
            deviation(&values) < KNOWN_SHARE * mean(&values).abs()
        };
        let shares = (0..WIDTHS).map(|step| WIDEST * WIDTH_RATIO.powi(step));
        let share = shares.take_while(is_known).last()?;
        Some(ResolvedWidth { omega: centre, width: share * centre.hypot(beta.recip()) })
    };
    centres.par_iter().zip(&heights).filter_map(width_at).collect()
}
