//! A prior that is composed of line shapes. `docs/reference/priors.md` describes each key.

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};

use super::PriorSampler;
use super::shapes::{Canvas, Shape};
use crate::first_broken;
use crate::numeric::{add_scaled, dot};
use crate::random::{Stream, log_uniform, normal, uniform};
use crate::{Kernel, OmegaGrid};

/// A part that stands apart has its scale multiplied by a log-uniform draw from this range.
const LOWER_SCALE: [f64; 2] = [0.03, 1.0];
/// The distance between the knots of a ripple, in steps of the grid.
const RIPPLE_STEPS: [f64; 2] = [8.0, 40.0];

/// Each spectrum has a scale of frequency, and is a sum of a few parts in units of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MixturePrior {
    scale: [f64; 2],
    parts: [u8; 2],
    apart: f64,
    mirrored: f64,
    ripple: f64,
    broadening: [f64; 2],
    blur: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) spectra: Option<String>,
    stretch: [f64; 2],
    shapes: Vec<Family>,
}

impl Default for MixturePrior {
    fn default() -> Self {
        Self {
            scale: [3.0, 30.0],
            parts: [1, 1],
            apart: 0.0,
            mirrored: 0.0,
            ripple: 0.0,
            broadening: [1e-3; 2],
            blur: 2.0,
            spectra: None,
            stretch: [0.8, 1.25],
            shapes: Vec::new(),
        }
    }
}

/// A shape with the ranges that its parts are drawn from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Family {
    shape: Shape,
    #[serde(default = "one")]
    share: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    centre: Option<[f64; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    width: Option<[f64; 2]>,
    #[serde(default = "usual_weight")]
    weight: [f64; 2],
}

fn one() -> f64 {
    1.0
}

fn usual_weight() -> [f64; 2] {
    [0.1, 1.0]
}

fn ascends([low, high]: [f64; 2], least: f64, most: f64) -> bool {
    least <= low && low <= high && high <= most
}

impl Family {
    /// Of the centre and the width.
    fn ranges(&self) -> [[f64; 2]; 2] {
        let [centre, width] = self.shape.ranges();
        [self.centre.unwrap_or(centre), self.width.unwrap_or(width)]
    }

    /// `reach` is the window in units of the largest scale.
    fn check(&self, reach: f64) -> Result<(), String> {
        let [centre, width] = self.ranges();
        let is_placed = !matches!(self.shape, Shape::Drude | Shape::Elastic | Shape::Own);
        first_broken(&[
            ((1e-6..=1e6).contains(&self.share), "share must be 1e-6 to 1e6"),
            (is_placed || self.centre.is_none(), "this shape has no centre"),
            (self.shape != Shape::Own || self.width.is_none(), "this shape has no width"),
            (
                ascends(centre, 0.0, reach),
                "centre must be an ascending pair from 0, and times the scale within omega_max",
            ),
            (ascends(width, 1e-6, 100.0), "width must be an ascending pair within 1e-6 to 100"),
            (
                ascends(self.weight, 1e-9, 1e9),
                "weight must be an ascending pair within 1e-9 to 1e9",
            ),
        ])
    }
}

impl MixturePrior {
    pub(super) fn check(&self, grid: &OmegaGrid) -> Result<(), String> {
        let is_share = |value: f64| (0.0..=1.0).contains(&value);
        let has_own = self.shapes.iter().any(|family| family.shape == Shape::Own);
        first_broken(&[
            (ascends(self.scale, 1e-3, 1e6), "scale must be an ascending pair within 1e-3 to 1e6"),
            (
                ascends(self.parts.map(f64::from), 1.0, 32.0),
                "parts must be an ascending pair within 1 to 32",
            ),
            (is_share(self.apart) && is_share(self.mirrored), "apart and mirrored must be 0 to 1"),
            (
                self.mirrored == 0.0 || grid.omega()[0] < 0.0,
                "mirrored is for the fermionic kernel only",
            ),
            ((0.0..=2.0).contains(&self.ripple), "ripple must be 0 to 2"),
            (
                ascends(self.broadening, 1e-6, 1e3),
                "broadening must be an ascending pair within 1e-6 to 1000",
            ),
            ((0.0..=8.0).contains(&self.blur), "blur must be 0 to 8"),
            (
                ascends(self.stretch, 0.1, 10.0),
                "stretch must be an ascending pair within 0.1 to 10",
            ),
            ((1..=64).contains(&self.shapes.len()), "it needs 1 to 64 of [[prior.shapes]]"),
            (
                has_own == self.spectra.is_some(),
                "`spectra` names the file of shape = \"own\"; give both or neither",
            ),
        ])
        .map_err(|rule| format!("[prior] {rule}"))?;
        // The last frequency can fall short of omega_max by rounding.
        let reach = grid.highest() * (1.0 + 1e-9) / self.scale[1];
        (1..).zip(&self.shapes).try_for_each(|(number, family)| {
            let checked = family.check(reach);
            checked.map_err(|rule| format!("[[prior.shapes]] number {number}: {rule}"))
        })
    }

    /// A spectrum of any normalisation.
    pub(super) fn draw(&self, sampler: &PriorSampler, rng: &mut Stream) -> Vec<f64> {
        let (grid, is_fermionic) = (&sampler.grid, sampler.kernel == Kernel::Fermionic);
        let (scale, is_thermal) = (log_uniform(rng, self.scale), rng.random_bool(0.5));
        let broadening = log_uniform(rng, self.broadening);
        let mut spectrum = vec![0.0; grid.points()];
        for _ in 0..rng.random_range(self.parts[0]..=self.parts[1]) {
            let family = self.shapes.choose_weighted(rng, |family| family.share);
            let family = family.expect("the shares have been checked");
            let is_apart = rng.random_bool(self.apart);
            let scale = scale * if is_apart { log_uniform(rng, LOWER_SCALE) } else { 1.0 };
            let [centre, width] = family.ranges();
            let canvas = Canvas {
                sampler,
                centre: scale * uniform(rng, centre),
                width: scale * log_uniform(rng, width),
                stretch: log_uniform(rng, self.stretch),
                broadening: if family.shape == Shape::Elastic { 0.0 } else { broadening },
                is_thermal,
            };
            let mut part = canvas.draw(family.shape, rng);
            if is_fermionic && family.shape != Shape::Own && rng.random_bool(0.5) {
                part.reverse();
            }
            let weight = log_uniform(rng, family.weight) / dot(&part, grid.weights());
            add_scaled(&mut spectrum, weight, &part);
        }
        ripple(&mut spectrum, self.ripple * rng.random::<f64>().powi(2), rng);
        if rng.random_bool(self.mirrored) {
            let image: Vec<f64> = spectrum.iter().rev().copied().collect();
            add_scaled(&mut spectrum, 1.0, &image);
        }
        blurred(&spectrum, self.blur)
    }
}

/// Multiplies by the exponential of a smooth random function of this deviation. Nature follows no
/// formula exactly, and a model that expects it to has bands that are too narrow.
fn ripple(spectrum: &mut [f64], deviation: f64, rng: &mut Stream) {
    let (steps, start) = (log_uniform(rng, RIPPLE_STEPS), rng.random::<f64>());
    let count = (spectrum.len() as f64 / steps) as usize + 3;
    let knots: Vec<f64> = (0..count).map(|_| (deviation * normal(rng)).exp()).collect();
    for (i, value) in spectrum.iter_mut().enumerate() {
        let place = start + i as f64 / steps;
        let (below, past) = (place as usize, place - f64::from(place as u32));
        *value *=
            knots[below] + past * past * (3.0 - 2.0 * past) * (knots[below + 1] - knots[below]);
    }
}

/// Smoothed by a Gaussian of this many steps of the grid, which is reflected at the ends.
fn blurred(spectrum: &[f64], deviation: f64) -> Vec<f64> {
    let (points, reach) = (spectrum.len(), ((5.0 * deviation) as usize).min(spectrum.len() - 1));
    let before = spectrum[1..=reach].iter().rev();
    let after = spectrum[points - 1 - reach..points - 1].iter().rev();
    let padded: Vec<f64> = before.chain(spectrum).chain(after).copied().collect();
    let mut smooth = vec![0.0; points];
    for (k, shifted) in padded.windows(points).enumerate() {
        let distance = (k as f64 - reach as f64) / deviation.max(0.1);
        add_scaled(&mut smooth, (-distance * distance / 2.0).exp(), shifted);
    }
    smooth
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Prior;
    use crate::random::{Purpose, stream};

    fn of(shape: Shape) -> MixturePrior {
        let family = Family { shape, share: 1.0, centre: None, width: None, weight: [1.0; 2] };
        MixturePrior { shapes: vec![family], ..MixturePrior::default() }
    }

    fn draws(mixture: MixturePrior, kernel: Kernel) -> (OmegaGrid, Vec<Vec<f64>>) {
        let grid = OmegaGrid::spanning(kernel, 600.0, Some(3.0), 256).unwrap();
        mixture.check(&grid).unwrap();
        let own = grid.omega().iter().map(|x| (-(x - 20.0).powi(2) / 8.0).exp() as f32).collect();
        let sampler = PriorSampler::new(&Prior::Mixture(mixture), kernel, &grid);
        let sampler = sampler.of_unit_total().with_own(own);
        (grid, (0..200).map(|i| sampler.draw(&mut stream(Purpose::Evaluation, 0, 0, i))).collect())
    }

    #[test]
    fn every_shape_is_positive_and_obeys_the_sum_rule_at_any_scale() {
        use Shape::*;
        let shapes =
            [WarpedBump, Gaussian, Lorentzian, Oscillator, Drude, Elastic, Line, Edge, Band];
        for shape in shapes.into_iter().chain([Quasiparticle]) {
            for (kernel, total) in [(Kernel::Symmetric, 2.0), (Kernel::Fermionic, 1.0)] {
                let mixture =
                    MixturePrior { scale: [1e-3, 600.0], ripple: 1.0, apart: 0.5, ..of(shape) };
                let (grid, spectra) = draws(mixture, kernel);
                for spectrum in spectra {
                    let ends: f64 = kernel.transform(&[0.0, 1.0], &grid, &spectrum).iter().sum();
                    assert!((ends - total).abs() < 1e-12, "{shape:?}: {ends}");
                    assert!(spectrum.iter().all(|&value| value >= 0.0), "{shape:?}");
                }
            }
        }
    }

    #[test]
    fn a_mirrored_gaussian_has_the_stated_centre_and_width() {
        let mut mixture =
            MixturePrior { scale: [50.0; 2], mirrored: 1.0, blur: 0.0, ..of(Shape::Gaussian) };
        (mixture.shapes[0].centre, mixture.shapes[0].width) = (Some([0.8; 2]), Some([0.1; 2]));
        let (grid, spectra) = draws(mixture, Kernel::Fermionic);
        let moment = |order| {
            let row = grid.omega().iter().zip(grid.weights()).map(|(x, w)| w * x.powi(order));
            dot(&row.collect::<Vec<_>>(), &spectra[0])
        };
        assert!(moment(1).abs() < 1e-9 && (moment(2) - (1600.0 + 25.0)).abs() < 0.01);
    }

    #[test]
    fn own_spectra_are_stretched_within_the_range_and_keep_their_side() {
        let mixture = MixturePrior { spectra: Some("ours.npz".into()), ..of(Shape::Own) };
        let (grid, spectra) = draws(mixture, Kernel::Fermionic);
        let row: Vec<f64> = grid.omega().iter().zip(grid.weights()).map(|(x, w)| x * w).collect();
        let centres = crate::numeric::sorted(spectra.iter().map(|spectrum| dot(&row, spectrum)));
        assert!((16.0..16.8).contains(&centres[0]) && (24.5..25.8).contains(&centres[199]));
    }
}
