//! Draws the density of states of a lattice: electrons that hop, or phonons and magnons.

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::draws::Draws;
use super::profile::Profile;
use crate::numeric::{add_scaled, peak};

/// The Brillouin zone is sampled at this many points.
const WAVE_VECTORS: usize = 8192;
const HARMONIC_COUNT: usize = 6;
/// Steps of these shares of the zone fill a square evenly. They are the powers of 1/φ, where
/// φ³ = φ + 1.
const STEPS: [f64; 2] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2];

/// These are the lattice harmonics at each wave vector, in one, two and three dimensions.
static HARMONICS: LazyLock<[[Vec<f64>; HARMONIC_COUNT]; 3]> = LazyLock::new(|| {
    [1, 2, 3].map(|dimensions| {
        let at_points: Vec<_> = (0..WAVE_VECTORS).map(|n| harmonics(n, dimensions)).collect();
        std::array::from_fn(|k| at_points.iter().map(|values| values[k]).collect())
    })
});

/// Returns, at one wave vector, the dispersions of hopping to nearest neighbours, along diagonals
/// and to second neighbours, of two anisotropies, and of a constant.
fn harmonics(point: usize, dimensions: usize) -> [f64; HARMONIC_COUNT] {
    let count = point as f64 + 0.5;
    let shares = [count / WAVE_VECTORS as f64, count * STEPS[0], count * STEPS[1]];
    let cosine = |axis: usize| f64::from(axis < dimensions) * (PI * shares[axis].fract()).cos();
    let [x, y, z] = [0, 1, 2].map(cosine);
    let axes = dimensions as f64;
    [
        (x + y + z) / axes,
        (x * y + y * z + z * x) / (2.0 * axes - 3.0).max(1.0),
        2.0 * (x * x + y * y + z * z) / axes - 1.0,
        (x - y) / 2.0,
        if dimensions == 3 { z } else { x },
        1.0,
    ]
}

/// Draws a band's energies: `nearest` times the plain band, and some further terms of the size
/// `further`.
fn dispersion(dimensions: usize, nearest: f64, further: f64, draws: &mut Draws) -> Vec<f64> {
    let harmonics = &HARMONICS[dimensions - 1];
    let mut energies = vec![0.0; WAVE_VECTORS];
    add_scaled(&mut energies, nearest, &harmonics[0]);
    for harmonic in harmonics {
        add_scaled(&mut energies, draws.perhaps(0.45, |draws| further * draws.normal()), harmonic);
    }
    energies
}

/// Couples `band` to a second one, as pairing, a density wave or hybridisation does. Returns the
/// levels with their weights.
fn hybridised(band: &[f64], dimensions: usize, draws: &mut Draws) -> Vec<(f64, f64)> {
    let partner: Vec<f64> = if draws.chance(0.5) {
        band.iter().map(|energy| -energy).collect()
    } else {
        let offset = draws.uniform(-1.0, 1.0);
        let energies = dispersion(dimensions, draws.uniform(-1.0, 1.0), 0.3, draws);
        energies.iter().map(|energy| energy + offset).collect()
    };
    let strength = draws.log_uniform(0.04, 0.8);
    let form = draws.chance(0.5).then(|| dispersion(dimensions, 0.0, 1.5, draws));
    let is_projected = draws.chance(2.0 / 3.0);

    let levels_at = |k: usize| {
        let coupling = strength * form.as_ref().map_or(1.0, |form| form[k] + 0.01);
        let middle = (band[k] + partner[k]) / 2.0;
        let detuning = band[k] - middle;
        let splitting = (detuning * detuning + coupling * coupling).sqrt();
        let polarisation = if is_projected { detuning / splitting } else { 0.0 };
        [(middle + splitting, 1.0 + polarisation), (middle - splitting, 1.0 - polarisation)]
    };
    (0..WAVE_VECTORS).flat_map(levels_at).collect()
}

/// Takes `band` as squared frequencies, of one branch or of a longitudinal and two transverse ones.
fn waves(band: &[f64], draws: &mut Draws) -> Vec<(f64, f64)> {
    let gap = draws.perhaps(0.35, |draws| draws.log_uniform(0.01, 1.0));
    let lowest = band.iter().copied().fold(f64::INFINITY, f64::min) - gap;
    let transverse = if draws.chance(0.6) { draws.uniform(0.45, 0.9) } else { 1.0 };
    let frequencies = band.iter().map(|energy| (energy - lowest).sqrt());
    frequencies.flat_map(|frequency| [(frequency, 1.0), (transverse * frequency, 2.0)]).collect()
}

pub(super) fn draw(draws: &mut Draws) -> Profile {
    let dimensions = 1 + draws.pick(&[1.0, 2.5, 2.5]);
    let potential = draws.perhaps(0.7, |draws| draws.uniform(-0.8, 0.8));
    let mut band = dispersion(dimensions, 1.0, 0.3, draws);
    for energy in &mut band {
        *energy += potential;
    }
    let levels = match draws.pick(&[3.0, 4.0, 3.0]) {
        0 => band.iter().map(|&energy| (energy, 1.0)).collect(),
        1 => hybridised(&band, dimensions, draws),
        _ => waves(&band, draws),
    };

    let scale = 0.7 / peak(&levels.iter().map(|level| level.0).collect::<Vec<_>>());
    let profile = Profile::of_levels(levels.iter().map(|(level, weight)| (scale * level, *weight)));
    profile.broadened(draws.log_uniform(0.002, 0.03), draws)
}
