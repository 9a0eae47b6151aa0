//! Draws a level or a semicircular band that a causal self-energy dresses, by Dyson's equation.

use faer::c64;

use super::draws::Draws;
use super::field::envelope;
use super::peaks::LineShape;
use super::profile::{Profile, decay, green_function, position};

/// Draws the shape of −Im Σ. It dips at the Fermi level as a Fermi liquid's does, has a gap there,
/// or does neither. A narrow peak in it opens a Mott gap or a pseudogap.
fn scattering_rate(draws: &mut Draws) -> Profile {
    let mut rate = if draws.chance(0.5) {
        envelope(draws)
    } else {
        LineShape::draw(draws).peak(0.0, draws.log_uniform(0.08, 0.25), draws)
    };
    if draws.chance(0.5) {
        rate = rate.even();
    }

    let coherence = draws.log_uniform(0.015, 0.3);
    let temperature = coherence * draws.log_uniform(0.03, 1.0);
    rate = match draws.pick(&[5.0, 2.0, 2.0]) {
        0 => rate.times(|x| (x * x + temperature.powi(2)) / (x * x + coherence.powi(2))),
        1 => rate.times(|x| 1.0 / (1.0 + decay((x.abs() - coherence / 2.0) / 0.008))),
        _ => rate,
    };
    if draws.chance(0.25) {
        let centre = draws.perhaps(0.6, |draws| draws.uniform(-0.1, 0.1));
        let width = draws.log_uniform(0.003, 0.03);
        let pole = Profile::of_density(|x| decay(((x - centre) / width).powi(2) / 2.0));
        rate = rate.plus(draws.log_uniform(0.05, 3.0), &pole);
    }
    rate
}

pub(super) fn draw(draws: &mut Draws) -> Profile {
    let bath = green_function(scattering_rate(draws).masses());
    let coupling = draws.log_uniform(0.05, 0.35).powi(2);
    let damping = draws.log_uniform(0.001, 0.02);
    let level = draws.perhaps(0.75, |draws| draws.uniform(-0.3, 0.3));
    let half_width = draws.perhaps(0.57, |draws| draws.log_uniform(0.05, 0.35));

    let density = |(cell, bath): (usize, &c64)| {
        let x = position(cell);
        let z = c64::new(x - level, damping) - coupling * bath;
        // Of the two roots, the one that goes as z far out is causal.
        let root = z * (1.0 - half_width * half_width / (z * z)).sqrt();
        -(2.0 / (z + root)).im * decay((x / 0.9).powi(12))
    };
    Profile::new(bath.iter().enumerate().map(density).collect())
}
