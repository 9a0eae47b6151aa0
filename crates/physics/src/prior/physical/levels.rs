//! Draws discrete levels: those of a finite system, or a ladder of quanta.

use super::draws::Draws;
use super::field::envelope;
use super::profile::Profile;

const MOST_LEVELS: usize = 40;

/// Draws levels that repel one another, with the density of a smooth envelope and uneven weights.
fn finite_system(draws: &mut Draws) -> Profile {
    let count = draws.log_uniform(2.0, MOST_LEVELS as f64) as usize;
    let density = envelope(draws).broadened(0.05, draws);
    let shares = (0..count).map(|level| (level as f64 + draws.uniform(0.0, 1.0)) / count as f64);
    let energies = density.quantiles(shares);
    let scatter = draws.uniform(0.4, 2.5);
    Profile::of_levels(energies.into_iter().map(|level| (level, (scatter * draws.normal()).exp())))
}

/// Draws the rungs of a displaced oscillator, which may be anharmonic. Their weights are Poisson's.
fn ladder(draws: &mut Draws) -> Profile {
    let coupling = draws.log_uniform(0.2, 6.0);
    let anharmonicity = draws.perhaps(0.3, |draws| draws.uniform(-0.01, 0.05));
    let spacing = 1.3 / (coupling + 4.0 * coupling.sqrt() + 2.0);
    let side = draws.sign();
    let mut weight = 1.0;
    Profile::of_levels((0..MOST_LEVELS).map(|rung| {
        let quanta = rung as f64;
        let level = side * (spacing * quanta * (1.0 + anharmonicity * quanta) - 0.65);
        let own_weight = weight;
        weight *= coupling / (quanta + 1.0);
        (level, own_weight)
    }))
}

pub(super) fn draw(draws: &mut Draws) -> Profile {
    let lines = if draws.chance(0.3) { ladder(draws) } else { finite_system(draws) };
    if draws.chance(0.55) { lines.broadened(draws.log_uniform(0.003, 0.04), draws) } else { lines }
}
