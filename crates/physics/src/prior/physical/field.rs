//! Draws a continuum of no particular origin: the exponential of a Gaussian process, within a band
//! whose edges are soft.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::draws::Draws;
use super::peaks;
use super::profile::{CELLS, Profile, decay, position};
use crate::numeric::{add_scaled, norm};

const WAVE_COUNT: usize = 40;

/// These cosines have 1, 2, … half periods between x = −0.75 and 0.75.
static WAVES: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| {
    let wave = |k: usize| {
        (0..CELLS).map(|cell| (k as f64 * PI * (position(cell) / 1.5 + 0.5)).cos()).collect()
    };
    (1..=WAVE_COUNT).map(wave).collect()
});

/// Draws the exponential of a sum of the first waves, which have these relative `amplitudes`.
fn random_factor(amplitudes: &[f64], strength: f64, draws: &mut Draws) -> Vec<f64> {
    let scale = strength / norm(amplitudes);
    let mut field = vec![0.0; CELLS];
    for (amplitude, wave) in amplitudes.iter().zip(WAVES.iter()) {
        add_scaled(&mut field, scale * amplitude * draws.normal(), wave);
    }
    field.into_iter().map(f64::exp).collect()
}

pub(super) fn draw(draws: &mut Draws) -> Profile {
    let corner = draws.log_uniform(1.5, 14.0);
    let fall = draws.uniform(0.6, 1.5);
    let amplitude = |k: usize| (1.0 + (k as f64 / corner).powi(2)).powf(-fall);
    let amplitudes: Vec<f64> = (1..=WAVE_COUNT).map(amplitude).collect();
    let field = Profile::new(random_factor(&amplitudes, draws.log_uniform(0.5, 2.6), draws));
    if draws.chance(0.5) {
        let edge_power = draws.log_uniform(0.3, 3.0);
        field.times(|x| (1.0 - (x / 0.7).powi(2)).max(0.0).powf(edge_power))
    } else {
        let steepness = draws.log_uniform(2.0, 8.0);
        field.times(|x| decay((x.abs() / 0.45).powf(steepness)))
    }
}

/// Draws a spectrum for another mechanism to build on, such as a bath.
pub(super) fn envelope(draws: &mut Draws) -> Profile {
    if draws.chance(0.5) { peaks::draw(draws) } else { draw(draws) }
}

/// Multiplies a profile by a slowly varying factor, as matrix elements do.
pub(super) fn rippled(profile: &Profile, draws: &mut Draws) -> Profile {
    let factors = random_factor(&[1.0; 8], draws.uniform(0.0, 0.7), draws);
    Profile::new(profile.masses().iter().zip(factors).map(|(mass, factor)| mass * factor).collect())
}
