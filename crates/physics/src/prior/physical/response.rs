//! Draws collective responses, which are even in ω: a mode with a memory function, or a screened
//! continuum.

use faer::c64;

use super::draws::Draws;
use super::field::envelope;
use super::profile::{Profile, decay, green_function, position};

/// Draws χ″/ω of a damped mode. With no restoring force it is a liquid's velocity spectrum or a
/// Drude peak, which is finite at ω = 0.
fn damped_mode(bath: &Profile, draws: &mut Draws) -> Profile {
    let has_memory = draws.chance(0.6);
    let coupling = f64::from(has_memory) * draws.log_uniform(0.04, 0.3).powi(2);
    let friction = if has_memory { 0.0 } else { draws.log_uniform(0.005, 0.3) };
    let frequency = draws.perhaps(0.7, |draws| draws.log_uniform(0.03, 0.4));
    let cutoff = draws.uniform(0.5, 0.8);

    let density = |(cell, memory): (usize, c64)| {
        let x = position(cell);
        let inverse = c64::new(x - frequency * frequency / x, friction + 1e-3) - coupling * memory;
        -inverse.inv().im * decay((x / cutoff).powi(6))
    };
    Profile::new(green_function(bath.masses()).into_iter().enumerate().map(density).collect())
}

/// Draws |χ″| of a continuum in the random-phase approximation. Repulsion splits a mode off its
/// top, and attraction gathers weight at its bottom.
fn screened(continuum: Profile, draws: &mut Draws) -> Profile {
    let continuum = continuum.broadened(0.006, draws);
    let masses = continuum.masses().iter().enumerate();
    let odd: Vec<f64> = masses.map(|(cell, mass)| mass * position(cell)).collect();
    let interaction = draws.uniform(-0.95, 3.0);

    let density = |(cell, bare): (usize, c64)| {
        let side = position(cell).signum();
        let bare = bare - c64::new(0.0, 2e-3 * side);
        -side * (bare / (1.0 - interaction * bare)).im
    };
    Profile::new(green_function(&odd).into_iter().enumerate().map(density).collect())
}

pub(super) fn draw(draws: &mut Draws) -> Profile {
    let bath = if draws.chance(0.25) {
        // A simple liquid's memory function is one hump at zero, between a Gaussian and a sech.
        let width = draws.log_uniform(0.05, 0.3);
        let power = draws.uniform(1.0, 2.2);
        Profile::of_density(|x| decay((1.0 + (x / width).powi(2)).powf(power / 2.0)))
    } else {
        envelope(draws).even()
    };
    if draws.chance(0.65) { damped_mode(&bath, draws) } else { screened(bath, draws) }
}
