//! Puts profiles side by side, and then on a grid of frequencies.

use super::profile::{CELL_WIDTH, Profile, position};
use crate::OmegaGrid;

/// A profile whose x lies at `offset` + `stretch`·x, in units of the main part's length.
pub(super) struct Part {
    pub(super) profile: Profile,
    pub(super) offset: f64,
    pub(super) stretch: f64,
    pub(super) weight: f64,
}

impl Part {
    /// Places a profile so that it begins at `start` and has this `length`.
    pub(super) fn spanning(profile: Profile, start: f64, length: f64, weight: f64) -> Self {
        let (own_start, own_length) = profile.ends();
        let stretch = length / own_length;
        Self { profile, offset: start - stretch * own_start, stretch, weight }
    }

    /// Yields the place and the mass of each cell that has any.
    fn cells(&self) -> impl Iterator<Item = (f64, f64)> {
        let cells = self.profile.masses().iter().enumerate().filter(|(_, mass)| **mass > 0.0);
        cells.map(|(cell, mass)| (self.offset + self.stretch * position(cell), self.weight * mass))
    }

    /// Adds the part, with its places multiplied by `scale`, to the `masses` at the frequencies of
    /// `grid`. A grid that starts at zero gets |ω|. What lies beyond the grid is left out.
    pub(super) fn deposit(&self, scale: f64, grid: &OmegaGrid, masses: &mut [f64]) {
        let omega = grid.omega();
        let is_folded = omega[0] >= 0.0;
        let cell_width = (scale * self.stretch * CELL_WIDTH).abs();
        let step_around = |frequency: f64| {
            let above = omega.partition_point(|&node| node < frequency).clamp(1, omega.len() - 1);
            (above, omega[above] - omega[above - 1])
        };
        let fold = |frequency: f64| if is_folded { frequency.abs() } else { frequency };

        for (place, mass) in self.cells() {
            // A cell that is wider than the grid's step is cut up, or it would leave a comb.
            let (_, step) = step_around(fold(scale * place));
            let pieces = (3.0 * cell_width / step).ceil().max(1.0);
            for piece in 0..pieces as usize {
                let within = (piece as f64 + 0.5) / pieces - 0.5;
                let frequency = fold(scale * place + within * cell_width);
                let (above, step) = step_around(frequency);
                let upper_share = (frequency - omega[above - 1]) / step;
                if (0.0..=1.0).contains(&upper_share) {
                    masses[above - 1] += mass / pieces * (1.0 - upper_share);
                    masses[above] += mass / pieces * upper_share;
                }
            }
        }
    }
}

/// Returns how far from zero the parts reach, as the sixth root of their sixth moment.
pub(super) fn reach(parts: &[Part]) -> f64 {
    let cells = parts.iter().flat_map(Part::cells);
    let moment: f64 = cells.map(|(place, mass)| mass * place.powi(6)).sum();
    let total: f64 = parts.iter().map(|part| part.weight).sum();
    (moment / total).powf(1.0 / 6.0).max(1e-3)
}
