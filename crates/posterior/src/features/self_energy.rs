//! Finds a self-energy's constant, and the quasiparticles that it describes.

use std::f64::consts::PI;

use acctl_physics::numeric::{dot, median, quantiles};
use acctl_physics::random::{Purpose, normal, stream};
use acctl_physics::{OmegaGrid, Resampling};
use rayon::prelude::*;

use crate::data::ScaledData;
use crate::observables::PresentedSamples;
use crate::statistics::dither;
use crate::{Observable, Presentation};

/// These factors take the values of a quartic at ω₀ to ω₄ to its slope at 0, times πT.
const QUARTIC_SLOPE: [f64; 5] =
    [-31.0 / 16.0, 229.0 / 48.0, -75.0 / 16.0, 37.0 / 16.0, -11.0 / 24.0];
/// The true slope may lie beyond either of its two estimates by this share of their distance.
const BRACKET_MARGIN: f64 = 0.05;

/// Draws Σ∞ for each of the `spectra`, which are in reduced units on `grid`. Returns `None` if it
/// is neither given nor seen by the data.
///
/// Given a spectrum, it is normal about the constant that best explains the rest of the data.
pub(crate) fn draw_constants(
    data: &ScaledData,
    grid: &OmegaGrid,
    spectra: &[Vec<f64>],
    seed: u64,
) -> Option<Vec<f64>> {
    if let Some(given) = data.curve.sigma_infinity() {
        return Some(vec![given; spectra.len()]);
    }
    let (in_data, deviation) = data.noise.offset_in(data.g.clone())?;
    let in_line = |(&omega, weight): (&f64, &f64)| {
        let (offset, _) = data.noise.offset_in(data.line(omega))?;
        Some(offset * weight / data.unit)
    };
    let row: Option<Vec<f64>> = grid.omega().par_iter().zip(grid.weights()).map(in_line).collect();
    let row = row?;

    let [seed, fingerprint] = data.random_key(seed);
    // The stream with the index 0 shuffles the engines' samples, so this takes the next.
    let rng = &mut stream(Purpose::Shuffling, seed, fingerprint, 1);
    let mut constants = Vec::new();
    for spectrum in spectra {
        constants.push(data.curve_unit * (in_data - dot(&row, spectrum) + deviation * normal(rng)));
    }
    Some(constants)
}

/// Adds each sample's constant to its real part, and summarises the constants.
pub(crate) fn add_constants(
    real_parts: &mut [Vec<f64>],
    constants: Vec<f64>,
    presentation: &Presentation,
) -> Observable {
    for (values, constant) in real_parts.iter_mut().zip(&constants) {
        values.iter_mut().for_each(|value| *value += constant);
    }
    Observable::of(constants.into_iter(), &presentation.omega_symbol())
}

/// Returns the quasiparticle weight 1/(1 + λ) with λ = −∂Re Σ/∂ω at 0, and the scattering rate
/// −Im Σ(0).
///
/// λ is taken between ω = ±1/β, or [from the first frequencies](slopes_from_first_frequencies) if
/// those give it more precisely.
pub(crate) fn quasiparticle_observables(
    samples: &PresentedSamples,
    real_parts: &[Vec<f64>],
) -> [(String, Observable); 2] {
    let temperature = samples.beta.recip();
    let near_zero = Resampling::new(samples.omega, &[-temperature, 0.0, temperature]);
    let slope = |real_part: &Vec<f64>| {
        let values = near_zero.apply(real_part);
        (values[0] - values[2]) / (2.0 * temperature)
    };
    let direct: Vec<f64> = real_parts.iter().map(slope).collect();
    let spread = |slopes: &[f64]| {
        let [low, high] = quantiles(slopes, [0.05, 0.95]);
        high - low
    };
    let slopes = slopes_from_first_frequencies(samples)
        .filter(|slopes| spread(slopes) < spread(&direct))
        .unwrap_or(direct);

    let weights = slopes.iter().map(|slope| (1.0 + slope).recip());
    let rate = |spectrum: &Vec<f64>| PI * near_zero.apply(spectrum)[1];
    let unit = samples.presentation.omega_symbol();
    [
        ("quasiparticle_weight".into(), Observable::of(weights, "")),
        ("scattering_rate".into(), Observable::of(samples.spectra.iter().map(rate), &unit)),
    ]
}

/// Returns each sample's λ from −Im Σ at the first Matsubara frequencies, if that rises as a
/// metal's does.
///
/// In a Fermi liquid λ is −Im Σ(iω₀)/ω₀, up to terms in T². Other scattering makes that too large.
/// The slope at 0 of a polynomial through five frequencies is free of it, and is too small instead.
/// So each sample takes a value between the two, and their distance becomes part of the error.
fn slopes_from_first_frequencies(samples: &PresentedSamples) -> Option<Vec<f64>> {
    let first = PI / samples.beta;
    let rows: [Vec<f64>; 5] = std::array::from_fn(|n| {
        let frequency = (2 * n + 1) as f64 * first;
        samples.integration_row(|omega| frequency / omega.hypot(frequency).powi(2))
    });
    let bracket = |spectrum: &Vec<f64>| {
        let values = rows.each_ref().map(|row| dot(row, spectrum));
        [values[0] / first, dot(&values, &QUARTIC_SLOPE) / first]
    };
    let brackets: Vec<[f64; 2]> = samples.spectra.iter().map(bracket).collect();
    let between = |(index, [upper, lower]): (usize, &[f64; 2])| {
        let share = (1.0 + 2.0 * BRACKET_MARGIN) * dither(index) - BRACKET_MARGIN;
        lower + share * (upper - lower)
    };
    let is_metal = !samples.is_signed && median(brackets.iter().map(|[_, lower]| *lower)) > 0.0;
    is_metal.then(|| brackets.iter().enumerate().map(between).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factors_give_the_slope_of_any_quartic() {
        for power in 0..5 {
            let values = [1.0_f64, 3.0, 5.0, 7.0, 9.0].map(|frequency| frequency.powi(power));
            assert!((dot(&values, &QUARTIC_SLOPE) - f64::from(power == 1)).abs() < 1e-10);
        }
    }
}
