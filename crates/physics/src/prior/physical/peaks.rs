//! Draws a few peaks: Gaussians, Lorentzians, bands with power-law edges, and thresholds.

use super::draws::Draws;
use super::profile::{CELL_WIDTH, CELLS, Profile, decay};
use crate::numeric::add_scaled;

#[derive(Clone, Copy)]
pub(super) enum LineShape {
    Gaussian,
    Lorentzian,
    Band,
    Threshold,
}

impl LineShape {
    pub(super) fn draw(draws: &mut Draws) -> Self {
        let shapes = [Self::Gaussian, Self::Lorentzian, Self::Band, Self::Threshold];
        shapes[draws.pick(&[4.0, 2.5, 2.0, 1.5])]
    }

    /// Draws one peak of this shape.
    pub(super) fn peak(self, centre: f64, width: f64, draws: &mut Draws) -> Profile {
        let of_score =
            |density: &dyn Fn(f64) -> f64| Profile::of_density(|x| density((x - centre) / width));
        // A divergent edge is cut off at one cell.
        let rounding = CELL_WIDTH / width;
        match self {
            Self::Gaussian => {
                let skew = draws.perhaps(0.35, |draws| draws.uniform(-0.5, 0.5));
                let skewed = |z: f64| z * (1.0 + skew * z / (1.0 + z * z).sqrt());
                of_score(&|z| decay(skewed(z).powi(2) / 2.0))
            }
            Self::Lorentzian => {
                let power = 1.0 + draws.perhaps(0.25, |draws| draws.uniform(0.0, 2.0));
                let cutoff = draws.log_uniform(4.0, 100.0);
                of_score(&|z| decay(power * (z * z).ln_1p() + (z / cutoff).powi(2)))
            }
            Self::Band => {
                // Bands in three, two and one dimensions have the first three powers.
                let [lower, upper] = match draws.pick(&[3.0, 1.0, 0.7, 3.0]) {
                    0 => [0.5; 2],
                    1 => [0.0; 2],
                    2 => [-0.5; 2],
                    _ => [(); 2].map(|()| draws.uniform(-0.6, 1.5)),
                };
                of_score(&|z| match z / 1.8 {
                    y @ -1.0..1.0 => {
                        (1.0 + y + rounding).powf(lower) * (1.0 - y + rounding).powf(upper)
                    }
                    _ => 0.0,
                })
            }
            Self::Threshold => {
                let side = draws.sign();
                let onset = draws.uniform(-0.8, 2.0);
                let fall = 1.0 + draws.perhaps(0.5, |draws| draws.uniform(0.0, 2.0));
                of_score(&|z| match (side * z + 1.0) / 1.3 {
                    above @ 0.0..30.0 => (above + rounding).powf(onset) * decay(above.powf(fall)),
                    _ => 0.0,
                })
            }
        }
    }
}

/// Draws one to five peaks, which mostly have one shape and similar widths.
pub(super) fn draw(draws: &mut Draws) -> Profile {
    let count = 1 + (5.0 * draws.uniform(0.0, 1.0).powf(1.7)) as usize;
    let common_shape = draws.chance(0.65).then(|| LineShape::draw(draws));
    let typical_width = draws.log_uniform(0.012, 0.13);
    let scatter = draws.uniform(0.1, 0.9);

    let mut masses = vec![0.0; CELLS];
    for _ in 0..count {
        let shape = common_shape.unwrap_or_else(|| LineShape::draw(draws));
        let width = (typical_width * (scatter * draws.normal()).exp()).clamp(0.003, 0.17);
        let peak = shape.peak(draws.uniform(-0.4, 0.4), width, draws);
        add_scaled(&mut masses, draws.log_uniform(0.15, 1.0), peak.masses());
    }
    Profile::new(masses)
}
