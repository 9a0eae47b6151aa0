//! Finds a self-energy's constant, and the quasiparticles that it describes.

use std::f64::consts::PI;

use acctl_physics::numeric::dot;
use acctl_physics::random::{Purpose, normal, stream};
use acctl_physics::{OmegaGrid, Resampling};
use rayon::prelude::*;

use crate::data::ScaledData;
use crate::observables::PresentedSamples;
use crate::{Observable, Presentation};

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

/// Returns the quasiparticle weight 1/(1 − ∂Re Σ/∂ω), with the slope taken between ω = ±1/β, and
/// the scattering rate −Im Σ(0).
pub(crate) fn quasiparticle_observables(
    samples: &PresentedSamples,
    real_parts: &[Vec<f64>],
) -> [(String, Observable); 2] {
    let temperature = samples.beta.recip();
    let near_zero = Resampling::new(samples.omega, &[-temperature, 0.0, temperature]);
    let weight = |real_part: &Vec<f64>| {
        let values = near_zero.apply(real_part);
        (1.0 - (values[2] - values[0]) / (2.0 * temperature)).recip()
    };
    let rate = |spectrum: &Vec<f64>| PI * near_zero.apply(spectrum)[1];
    let unit = samples.presentation.omega_symbol();
    [
        ("quasiparticle_weight".into(), Observable::of(real_parts.iter().map(weight), "")),
        ("scattering_rate".into(), Observable::of(samples.spectra.iter().map(rate), &unit)),
    ]
}
