//! Finds a self-energy's constant, and the quasiparticles that it describes.

use std::f64::consts::PI;

use acctl_physics::numeric::{dot, median, quantiles, sorted};
use acctl_physics::random::{Purpose, normal, stream};
use acctl_physics::{OmegaGrid, Resampling};
use rayon::prelude::*;

use crate::data::ScaledData;
use crate::observables::PresentedSamples;
use crate::statistics::dither;
use crate::{Observable, Presentation};

/// These factors take −Im Σ at ω₀ to ω₄ to three estimates of its slope at 0, times πT: that of a
/// line from zero, of a parabola, and of a quartic.
const SLOPE_FACTORS: [[f64; 5]; 3] = [
    [1.0, 0.0, 0.0, 0.0, 0.0],
    [-1.0, 1.5, -0.5, 0.0, 0.0],
    [-31.0 / 16.0, 229.0 / 48.0, -75.0 / 16.0, 37.0 / 16.0, -11.0 / 24.0],
];
/// The true slope may lie beyond those estimates by this share of their range.
const BRACKET_MARGIN: f64 = 0.05;
/// They are of use if the least is this share of the greatest. Both shares were chosen on the
/// tuning metals.
const LEAST_AGREEMENT: f64 = 0.7;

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
/// −Im Σ(0). Each sample's spectrum has the value `at_zero`.
///
/// λ is taken between ω = ±1/β, or [from the first frequencies](slopes_from_first_frequencies) if
/// those give it more precisely.
pub(crate) fn quasiparticle_observables(
    samples: &PresentedSamples,
    real_parts: &[Vec<f64>],
    at_zero: &[f64],
) -> [(String, Observable); 2] {
    let temperature = samples.beta.recip();
    let near_zero = Resampling::new(samples.omega, &[-temperature, temperature]);
    let slope = |real_part: &Vec<f64>| {
        let values = near_zero.apply(real_part);
        (values[0] - values[1]) / (2.0 * temperature)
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
    let rates = at_zero.iter().map(|value| PI * value);
    let unit = samples.presentation.omega_symbol();
    [
        ("quasiparticle_weight".into(), Observable::of(weights, "")),
        ("scattering_rate".into(), Observable::of(rates, &unit)),
    ]
}

/// Returns each sample's λ from −Im Σ at the first Matsubara frequencies, if that is smooth enough.
///
/// In a Fermi liquid λ is −Im Σ(iω₀)/ω₀, up to terms in T². Other scattering spoils that, and
/// structure on the scale of T spoils a polynomial through the first frequencies. So each sample
/// takes a value within the range of those estimates, which becomes part of the error.
fn slopes_from_first_frequencies(samples: &PresentedSamples) -> Option<Vec<f64>> {
    let first = PI / samples.beta;
    let rows: [Vec<f64>; 5] = std::array::from_fn(|n| {
        let frequency = (2 * n + 1) as f64 * first;
        samples.integration_row(|omega| frequency / omega.hypot(frequency).powi(2))
    });
    let bracket = |spectrum: &Vec<f64>| {
        let values = rows.each_ref().map(|row| dot(row, spectrum));
        let slopes = sorted(SLOPE_FACTORS.map(|factors| dot(&values, &factors) / first));
        [slopes[0], slopes[2]]
    };
    let brackets: Vec<[f64; 2]> = samples.spectra.iter().map(bracket).collect();
    let between = |(index, [lower, upper]): (usize, &[f64; 2])| {
        let share = (1.0 + 2.0 * BRACKET_MARGIN) * dither(index) - BRACKET_MARGIN;
        lower + share * (upper - lower)
    };
    let agreement = median(brackets.iter().map(|[lower, upper]| lower / upper));
    let is_valid = !samples.is_signed && agreement > LEAST_AGREEMENT;
    is_valid.then(|| brackets.iter().enumerate().map(between).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factors_give_the_slope_of_any_parabola_and_any_quartic() {
        for (factors, degree) in SLOPE_FACTORS[1..].iter().zip([2, 4]) {
            for power in 0..=degree {
                let values = [1.0_f64, 3.0, 5.0, 7.0, 9.0].map(|frequency| frequency.powi(power));
                assert!((dot(&values, factors) - f64::from(power == 1)).abs() < 1e-10);
            }
        }
    }
}
