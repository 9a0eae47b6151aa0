//! Puts a spectrum on a grid of frequencies, keeping the weight of even the sharpest line.

use std::f64::consts::TAU;

use acctl_physics::OmegaGrid;
use acctl_physics::numeric::vectorised;

use crate::lanes::{LANES, Lanes, keep_blocks_whole, to_blocks};
use crate::model::Gaussian;
use crate::{PeakMixture, Window};

/// A Gaussian that is this many steps wide is taken at the grid's points. The trapezoid rule then
/// has its weight to 2e-7.
const RESOLVED_WIDTH: f64 = 0.9;
/// A Gaussian is zero beyond this many widths.
const TAIL: f64 = 6.5;
/// The grid counts as smoothly stretched at a point where its slope dω/di is within this share of
/// the quadrature weight. The slope then takes the weight's place.
const SMOOTH_STRETCH: f64 = 0.01;

/// Takes the spectra in one window to their masses on one grid.
pub struct GridProjection {
    window: Window,
    grid_points: usize,
    /// These are the frequencies that lie within the window. The first has the index `first`.
    omega: Vec<f64>,
    first: usize,
    /// These are the positions that the window maps to those frequencies, in ascending order.
    images: Vec<Image>,
    positions: Vec<Lanes>,
}

/// Ties a position to a point of the grid.
struct Image {
    position: f64,
    /// This is the point's index among those that lie within the window.
    point: usize,
    /// This is the point's quadrature weight.
    step: f64,
}

impl GridProjection {
    /// Prepares for `grid`. Returns `None` if fewer than two of its points lie within the window.
    pub fn new(window: Window, grid: &OmegaGrid) -> Option<Self> {
        let is_inside = |omega: &f64| !window.positions(*omega).is_empty();
        let first = grid.omega().iter().position(is_inside)?;
        let last = grid.omega().iter().rposition(is_inside).filter(|&last| last > first)?;
        let omega = grid.omega()[first..=last].to_vec();

        let [lowest, highest] = window.range();
        let mut steps = grid.weights()[first..=last].to_vec();
        // On a stretched grid the trapezoid rule's weights are too large by about 1e-4. The slope
        // of the grid to fourth order is what integrates a resolved peak exactly.
        for (step, [a, b, _, c, d]) in steps.iter_mut().skip(2).zip(omega.array_windows()) {
            let slope = (8.0 * (c - b) - (d - a)) / 12.0;
            if (slope / *step - 1.0).abs() < SMOOTH_STRETCH {
                *step = slope;
            }
        }
        // The first and the last point also stand for all between them and the window's ends.
        steps[0] = (omega[0] + omega[1]) / 2.0 - lowest;
        steps[last - first] = highest - (omega[last - first - 1] + omega[last - first]) / 2.0;

        let mut images = Vec::new();
        for (point, (&omega, step)) in omega.iter().zip(steps).enumerate() {
            let positions = window.positions(omega);
            images.extend(positions.into_iter().map(|position| Image { position, point, step }));
        }
        images.sort_by(|a, b| a.position.total_cmp(&b.position));
        let positions = to_blocks(&images.iter().map(|image| image.position).collect::<Vec<_>>());
        Some(Self { window, grid_points: grid.points(), omega, first, images, positions })
    }

    /// Returns the spectrum's mass at each point of the grid. It is zero outside the window.
    pub fn masses(&self, mixture: &PeakMixture) -> Vec<f64> {
        let mut masses = vec![0.0; self.grid_points];
        let inside = &mut masses[self.first..self.first + self.omega.len()];
        let mut densities = vec![Lanes::ZERO; self.positions.len()];
        for &gaussian in &mixture.gaussians {
            let (omega, slope) = self.window.frequency(gaussian.centre);
            let above =
                self.omega.partition_point(|&point| point < omega).clamp(1, self.omega.len() - 1);
            if gaussian.width >= RESOLVED_WIDTH * (self.omega[above] - self.omega[above - 1]) {
                self.add_density(gaussian, &mut densities);
            } else {
                let weight = gaussian.weight * slope;
                self.add_narrow(
                    Gaussian { weight, centre: omega, width: gaussian.width * slope },
                    above,
                    inside,
                );
            }
        }
        for (image, density) in self.images.iter().zip(densities.iter().flat_map(|block| block.0)) {
            inside[image.point] += density * image.step;
        }
        masses
    }

    /// Adds a Gaussian's values at all the positions.
    fn add_density(&self, Gaussian { weight, centre, width }: Gaussian, densities: &mut [Lanes]) {
        let count_below = |x: f64| self.images.partition_point(|image| image.position < x);
        let start = count_below(centre - TAIL * width) / LANES;
        let end = count_below(centre + TAIL * width).div_ceil(LANES);
        vectorised(
            #[inline(always)]
            || {
                for (density, &positions) in
                    densities[start..end].iter_mut().zip(&self.positions[start..])
                {
                    let offsets = (positions - centre) * width.recip();
                    *density = *density
                        + (offsets * offsets * -0.5).exp() * (weight / (TAU.sqrt() * width));
                    keep_blocks_whole();
                }
            },
        );
    }

    /// Adds a peak that the grid does not resolve, whose centre is a frequency just below the point
    /// `above`. It keeps its weight and its centre, and its variance too unless that is less than
    /// two neighbouring points can have.
    fn add_narrow(
        &self,
        Gaussian { weight, centre, width }: Gaussian,
        above: usize,
        masses: &mut [f64],
    ) {
        let below = above - 1;
        let share_above = ((centre - self.omega[below]) / (self.omega[above] - self.omega[below]))
            .clamp(0.0, 1.0);
        let least_variance = (centre - self.omega[below]) * (self.omega[above] - centre);
        let missing_variance = (width * width - least_variance.max(0.0)).max(0.0);

        // Each of the two points passes on to its neighbours as much as makes up the variance.
        for (point, share) in [(below, 1.0 - share_above), (above, share_above)] {
            let mut mass = weight * share;
            if point > 0 && point + 1 < masses.len() {
                let down = self.omega[point] - self.omega[point - 1];
                let up = self.omega[point + 1] - self.omega[point];
                let passed = mass * (missing_variance / (down * up)).min(1.0);
                masses[point - 1] += passed * up / (down + up);
                masses[point + 1] += passed * down / (down + up);
                mass -= passed;
            }
            masses[point] += mass;
        }
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::Kernel;

    use super::*;

    #[test]
    fn peaks_of_any_width_keep_their_weight_on_a_stretched_grid() {
        let grid = OmegaGrid::spanning(Kernel::Fermionic, 600.0, Some(3.0), 512).unwrap();
        let projection = GridProjection::new(Window::new(-600.0, 600.0), &grid).unwrap();
        for width in [0.0, 0.3, 2.0, 10.0] {
            let gaussians = vec![Gaussian { weight: 1.0, centre: 20.0, width }];
            let total: f64 = projection.masses(&PeakMixture { gaussians }).iter().sum();
            let kept = Window::new(-600.0, 600.0).frequency(20.0).1;
            assert!((total / kept - 1.0).abs() < 5e-6, "{width}: {total}");
        }
    }
}
