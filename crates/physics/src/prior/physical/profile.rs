//! Holds a spectrum's shape before it is given a place and a scale on the axis of frequency.

use std::f64::consts::PI;
use std::sync::LazyLock;

use faer::c64;

use super::draws::Draws;
use crate::numeric::{add_scaled, correlate, peak};

/// A profile has this many cells of equal width, from x = −1 to 1.
pub(super) const CELLS: usize = 1024;
pub(super) const CELL_WIDTH: f64 = 2.0 / CELLS as f64;
/// A mass below this share of the largest counts as none. That keeps subnormal numbers away.
const NEGLIGIBLE: f64 = 1e-14;
/// A profile's [ends](Profile::ends) leave out this share of the mass on each side.
const TAIL_SHARE: f64 = 2e-3;

/// These are the factors 1/(x − x′) of a principal value, for each distance in cells.
static PRINCIPAL_VALUE: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let factor = |tap: usize| match (CELLS - 1) as f64 - tap as f64 {
        0.0 => 0.0,
        distance => (distance * CELL_WIDTH).recip(),
    };
    (0..2 * CELLS - 1).map(factor).collect()
});

/// Returns the middle of a cell.
pub(super) fn position(cell: usize) -> f64 {
    (cell as f64 + 0.5) * CELL_WIDTH - 1.0
}

/// Returns e^(−x), but 0 far out, where it would be slow and of no account.
pub(super) fn decay(x: f64) -> f64 {
    if x > 30.0 { 0.0 } else { (-x).exp() }
}

/// Returns Σⱼ kernel(i − j)·valueⱼ for each cell i. `taps` holds the kernel from its largest
/// distance down to minus that.
fn convolved(values: &[f64], taps: &[f64]) -> Vec<f64> {
    let margin = vec![0.0; taps.len() / 2];
    let mut sums = vec![0.0; CELLS];
    correlate(&mut sums, taps, &[&margin, values, &margin].concat());
    sums
}

/// Returns ∫ρ(x′)/(x − x′ + i0) dx′ at each cell, where ρ has these masses of either sign.
pub(super) fn green_function(masses: &[f64]) -> Vec<c64> {
    let parts = convolved(masses, &PRINCIPAL_VALUE).into_iter().zip(masses);
    parts.map(|(real, mass)| c64::new(real, -PI * mass / CELL_WIDTH)).collect()
}

/// The mass in each cell. None is negative, and they add up to one.
#[derive(Clone)]
pub(super) struct Profile(Vec<f64>);

impl Profile {
    /// Normalises `masses`. If none is positive, a plain hump stands in for them.
    pub(super) fn new(mut masses: Vec<f64>) -> Self {
        for mass in &mut masses {
            *mass = if mass.is_finite() { mass.max(0.0) } else { 0.0 };
        }
        let total: f64 = masses.iter().sum();
        if total < 1e-100 {
            return Self::of_density(|x| decay(50.0 * x * x));
        }
        let least = NEGLIGIBLE * peak(&masses);
        Self(masses.into_iter().map(|mass| if mass < least { 0.0 } else { mass / total }).collect())
    }

    pub(super) fn of_density(density: impl FnMut(f64) -> f64) -> Self {
        Self::new((0..CELLS).map(position).map(density).collect())
    }

    /// Shares the weight of each level between its two nearest cells.
    pub(super) fn of_levels(levels: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut masses = vec![0.0; CELLS];
        for (level, weight) in levels {
            let place = (level + 1.0) / CELL_WIDTH - 0.5;
            if (0.0..(CELLS - 1) as f64).contains(&place) {
                let below = place as usize;
                let beyond = place - below as f64;
                masses[below] += weight * (1.0 - beyond);
                masses[below + 1] += weight * beyond;
            }
        }
        Self::new(masses)
    }

    pub(super) fn masses(&self) -> &[f64] {
        &self.0
    }

    /// Multiplies the density by a function of x.
    pub(super) fn times(&self, factor: impl Fn(f64) -> f64) -> Self {
        let product = |(cell, &mass): (usize, &f64)| {
            if mass > 0.0 { mass * factor(position(cell)) } else { 0.0 }
        };
        Self::new(self.0.iter().enumerate().map(product).collect())
    }

    /// Adds another profile, whose weight relative to this one's is `weight`.
    pub(super) fn plus(mut self, weight: f64, other: &Self) -> Self {
        add_scaled(&mut self.0, weight, &other.0);
        Self::new(self.0)
    }

    /// Returns the part that is even in x.
    pub(super) fn even(self) -> Self {
        let mirrored = Self(self.0.iter().rev().copied().collect());
        self.plus(1.0, &mirrored)
    }

    /// Broadens by a Gaussian, as disorder does, or by a Lorentzian whose far tails fade, as a
    /// lifetime does.
    pub(super) fn broadened(self, width: f64, draws: &mut Draws) -> Self {
        let cells = width / CELL_WIDTH;
        let fading = draws.perhaps(0.4, |draws| draws.log_uniform(0.02, 0.5));
        let reach = cells * if fading > 0.0 { 8.0 / fading } else { 5.5 };
        let radius = (reach as usize).min(CELLS - 1);
        let tap = |index: usize| {
            let square = ((index as f64 - radius as f64) / cells).powi(2);
            if fading > 0.0 {
                decay(fading * (1.0 + square).sqrt()) / (1.0 + square)
            } else {
                decay(square / 2.0)
            }
        };
        Self::new(convolved(&self.0, &(0..=2 * radius).map(tap).collect::<Vec<_>>()))
    }

    /// Returns the x below which each of these ascending shares of the mass lies.
    pub(super) fn quantiles(&self, shares: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut cell = 0;
        let mut below = 0.0;
        let locate = |share: f64| {
            while cell + 1 < CELLS && below + self.0[cell] < share {
                below += self.0[cell];
                cell += 1;
            }
            position(cell)
        };
        shares.into_iter().map(locate).collect()
    }

    /// Returns the start of the range that holds nearly all the mass, and its length. A lone line
    /// has a length too, so that it stays narrow when the range is stretched.
    pub(super) fn ends(&self) -> (f64, f64) {
        let ends = self.quantiles([TAIL_SHARE, 1.0 - TAIL_SHARE]);
        (ends[0] - CELL_WIDTH, (ends[1] - ends[0] + 2.0 * CELL_WIDTH).max(0.05))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_semicircle_has_its_known_green_function() {
        let half_width = 0.5;
        let semicircle = Profile::of_density(|x| (half_width * half_width - x * x).sqrt());
        let green = green_function(semicircle.masses());
        for cell in [100, 400, 650, 900] {
            let z = c64::new(position(cell), 1e-12);
            let exact = 2.0 / (z + (z - half_width).sqrt() * (z + half_width).sqrt());
            assert!((green[cell] - exact).norm() < 0.02, "{} against {exact}", green[cell]);
        }
    }
}
