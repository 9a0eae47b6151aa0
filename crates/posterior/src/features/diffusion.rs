//! Finds the self-diffusion coefficient, which is a velocity spectrum's value at ω = 0.
//!
//! No data settle a value at one frequency, since a narrow dip or spike could hide there. A liquid
//! has none: its velocities forget their past within a few oscillations. So Green and Kubo's
//! integral over time is cut off, as it is in molecular dynamics. That is an average of Kubo's
//! spectrum under a Gaussian about ω = 0.

use acctl_physics::OmegaGrid;
use acctl_physics::numeric::{dot, quantiles};
use acctl_physics::observables::{HBAR_PER_DALTON, bose_factor, diffusion};

use crate::Observable;

/// The Gaussian's deviation is at most this share of the frequency below which a quarter of the
/// weight lies.
const WIDEST_SHARE: f64 = 0.7;
/// It is narrowed by this factor at a time, until it moves the estimate's value by less than the
/// second number times the 90 % interval. Both shares were chosen on the tuning liquids.
const NARROWING: f64 = 0.85;
const LARGEST_BIAS: f64 = 0.2;

/// Summarises D, in Å²/ps given a mass in dalton, or else in ħ/m. All spectra are in reduced units.
///
/// Without an `estimate`, each spectrum's first value is taken as it is, which the paper does.
pub(crate) fn diffusion_coefficient(
    spectra: &[Vec<f64>],
    estimate: Option<&[f64]>,
    grid: &OmegaGrid,
    mass: Option<f64>,
) -> Observable {
    let (factor, unit) = match mass {
        Some(mass) => (HBAR_PER_DALTON / mass, "Å²/ps"),
        None => (1.0, "ħ/m"),
    };
    let at_zero = estimate
        .and_then(|estimate| averages_about_zero(spectra, estimate, grid))
        .unwrap_or_else(|| spectra.iter().map(|spectrum| spectrum[0]).collect());
    let diffusion_of = diffusion(grid);
    let samples = at_zero.into_iter().zip(spectra);
    Observable::of(samples.map(|(value, spectrum)| factor * diffusion_of(value, spectrum)), unit)
}

/// Returns each spectrum's average under the widest Gaussian that hardly biases it, unless that is
/// narrower than the grid's step.
fn averages_about_zero(
    spectra: &[Vec<f64>],
    estimate: &[f64],
    grid: &OmegaGrid,
) -> Option<Vec<f64>> {
    let (omega, weights) = (grid.omega(), grid.weights());
    let to_kubo: Vec<f64> = omega.iter().zip(weights).map(|(&x, w)| w / bose_factor(x)).collect();
    let mut remaining = dot(&to_kubo, estimate) / 4.0;
    let quartile = (0..omega.len()).find(|&i| {
        remaining -= to_kubo[i] * estimate[i];
        remaining < 0.0
    })?;

    let widest = WIDEST_SHARE * omega[quartile];
    let deviations = std::iter::successors(Some(widest), |deviation| Some(NARROWING * deviation));
    deviations.take_while(|&deviation| deviation > omega[1]).find_map(|deviation| {
        let reached = omega.iter().take_while(|&&x| x < 6.0 * deviation);
        let gaussian: Vec<f64> = reached.map(|x| (-0.5 * (x / deviation).powi(2)).exp()).collect();
        let norm = dot(&gaussian, &weights[..gaussian.len()]);
        let row: Vec<f64> = gaussian.iter().zip(&to_kubo).map(|(a, b)| a * b / norm).collect();
        let average = |spectrum: &[f64]| dot(&row, &spectrum[..row.len()]);

        let averages: Vec<f64> = spectra.iter().map(|spectrum| average(spectrum)).collect();
        let [low, high] = quantiles(&averages, [0.05, 0.95]);
        ((average(estimate) - estimate[0]).abs() < LARGEST_BIAS * (high - low)).then_some(averages)
    })
}
