//! Interpolates spectra linearly from one set of frequencies to another.

/// A frequency counts as inside the grid if it lies beyond an end by at most this share of a step.
const END_TOLERANCE: f64 = 1e-3;

/// Interpolates linearly from one grid to other frequencies. Outside the grid it gives zero.
pub struct Resampling {
    stencils: Vec<Stencil>,
}

/// Holds the weights of the two neighbouring grid points that make one interpolated value.
struct Stencil {
    lower_index: usize,
    lower_weight: f64,
    upper_weight: f64,
}

impl Stencil {
    fn new(grid: &[f64], omega: f64) -> Self {
        let upper_index = grid.partition_point(|&point| point < omega).clamp(1, grid.len() - 1);
        let lower_index = upper_index - 1;
        let share = (omega - grid[lower_index]) / (grid[upper_index] - grid[lower_index]);
        if !(-END_TOLERANCE..=1.0 + END_TOLERANCE).contains(&share) {
            return Self { lower_index, lower_weight: 0.0, upper_weight: 0.0 };
        }
        let share = share.clamp(0.0, 1.0);
        Self { lower_index, lower_weight: 1.0 - share, upper_weight: share }
    }
}

impl Resampling {
    /// Prepares to interpolate from two or more ascending frequencies, `from`, to the frequencies
    /// `to`, which are in the same unit and in any order.
    pub fn new(from: &[f64], to: &[f64]) -> Self {
        Self { stencils: to.iter().map(|&omega| Stencil::new(from, omega)).collect() }
    }

    /// Takes a value at each frequency of `from`, and returns one at each frequency of `to`.
    pub fn apply(&self, values: &[f64]) -> Vec<f64> {
        let interpolate = |&Stencil { lower_index, lower_weight, upper_weight }: &Stencil| {
            lower_weight * values[lower_index] + upper_weight * values[lower_index + 1]
        };
        self.stencils.iter().map(interpolate).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resampling_gives_zero_beyond_the_grid() {
        assert_eq!(
            Resampling::new(&[0.0, 2.0], &[0.5, 2.0, 2.5]).apply(&[4.0, 8.0]),
            [5.0, 8.0, 0.0]
        );
    }
}
