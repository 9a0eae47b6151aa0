//! Composes a prior from line shapes and physical mechanisms. `docs/reference/priors.md` describes
//! each key.

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};

use super::physical::PhysicalPrior;
use super::shapes::{Shape, ShapeContext, ShapeParameters};
use crate::numeric::{add_scaled, dot};
use crate::random::{Stream, log_uniform, normal, uniform};
use crate::{Kernel, OmegaGrid, first_broken};

/// A part that stands apart has its scale multiplied by a log-uniform draw from this range.
const LOWER_SCALE: [f64; 2] = [0.03, 1.0];
/// The distance between a ripple's knots is log-uniform in this range, in steps of the grid.
const RIPPLE_STEPS: [f64; 2] = [8.0, 40.0];
/// The Gaussian that blurs a spectrum is cut off at this many standard deviations.
const BLUR_CUTOFF: f64 = 5.0;
/// A narrower blur has a single tap, and this floor keeps that from dividing by zero.
const MIN_BLUR: f64 = 0.1;

/// Describes a prior in which each spectrum draws a scale of frequency, and is a sum of a few parts
/// whose centres and widths are in units of that scale.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MixturePrior {
    /// The scale, in βω, is log-uniform in this range.
    scale: [f64; 2],
    /// The number of parts is uniform in this range.
    parts: [u8; 2],
    /// This share of the parts lie on a lower scale of their own.
    apart: f64,
    /// This share of fermionic spectra are even in ω.
    mirrored: f64,
    /// The logarithm of a smooth random factor has at most this deviation.
    ripple: f64,
    /// A spectrum's least width, in βω, is log-uniform in this range. Elastic lines and the user's
    /// own spectra are spared.
    broadening: [f64; 2],
    /// A last Gaussian smoothing has this deviation, in steps of the grid.
    blur: f64,
    /// This file holds the user's own spectra.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) spectra: Option<String>,
    /// The factor on the frequencies of those spectra is log-uniform in this range.
    stretch: [f64; 2],
    /// Each part is drawn from one of these.
    shapes: Vec<Family>,
    /// Some whole spectra come from these mechanisms instead. No other field applies to those.
    #[serde(skip_serializing_if = "Option::is_none")]
    physical: Option<PhysicalPrior>,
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
            physical: None,
        }
    }
}

/// Pairs a shape with the ranges that its parts are drawn from, as one `[[prior.shapes]]` does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Family {
    shape: Shape,
    /// The chance that a part has this shape is proportional to its share.
    #[serde(default = "default_share")]
    share: f64,
    /// The centre is uniform in this range, or else in the shape's default one.
    #[serde(skip_serializing_if = "Option::is_none")]
    centre: Option<[f64; 2]>,
    /// The width is log-uniform in this range, or else in the shape's default one.
    #[serde(skip_serializing_if = "Option::is_none")]
    width: Option<[f64; 2]>,
    /// A part's integral over ω is log-uniform in this range, before the sum is normalised.
    #[serde(default = "default_weight")]
    weight: [f64; 2],
}

fn default_share() -> f64 {
    1.0
}

fn default_weight() -> [f64; 2] {
    [0.1, 1.0]
}

/// Returns whether a pair is in order and lies within `least` to `most`.
fn ascends([low, high]: [f64; 2], least: f64, most: f64) -> bool {
    least <= low && low <= high && high <= most
}

impl Family {
    fn centres(&self) -> [f64; 2] {
        self.centre.unwrap_or(self.shape.default_centres())
    }

    fn widths(&self) -> [f64; 2] {
        self.width.unwrap_or(self.shape.default_widths())
    }

    /// Checks the ranges. `max_centre` is the window's end, in units of the largest scale.
    fn check(&self, max_centre: f64) -> Result<(), String> {
        let has_centre = !matches!(self.shape, Shape::Drude | Shape::Elastic | Shape::Own);
        first_broken(&[
            ((1e-6..=1e6).contains(&self.share), "share must be 1e-6 to 1e6"),
            (has_centre || self.centre.is_none(), "this shape has no centre"),
            (self.shape != Shape::Own || self.width.is_none(), "this shape has no width"),
            (
                ascends(self.centres(), 0.0, max_centre),
                "centre must be an ascending pair from 0, and times the scale within omega_max",
            ),
            (
                ascends(self.widths(), 1e-6, 100.0),
                "width must be an ascending pair within 1e-6 to 100",
            ),
            (
                ascends(self.weight, 1e-9, 1e9),
                "weight must be an ascending pair within 1e-9 to 1e9",
            ),
        ])
    }
}

impl MixturePrior {
    /// Fails with the first rule that the settings break, on their own or on `grid`.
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
            (
                (usize::from(self.physical.is_none())..=64).contains(&self.shapes.len()),
                "it needs 1 to 64 of [[prior.shapes]], or [prior.physical]",
            ),
            (
                has_own == self.spectra.is_some(),
                "`spectra` names the file of shape = \"own\"; give both or neither",
            ),
        ])
        .map_err(|rule| format!("[prior] {rule}"))?;

        self.physical.as_ref().map_or(Ok(()), PhysicalPrior::check)?;

        // The last frequency can fall short of omega_max by rounding.
        let max_centre = grid.highest() * (1.0 + 1e-9) / self.scale[1];
        for (number, family) in (1..).zip(&self.shapes) {
            if let Err(rule) = family.check(max_centre) {
                return Err(format!("[[prior.shapes]] number {number}: {rule}"));
            }
        }
        Ok(())
    }

    /// Draws a spectrum, which is not yet normalised.
    pub(super) fn draw(&self, context: ShapeContext, rng: &mut Stream) -> Vec<f64> {
        let grid = context.grid;
        if let Some(physical) = &self.physical {
            let of_shapes: f64 = self.shapes.iter().map(|family| family.share).sum();
            if rng.random_bool(physical.share / (physical.share + of_shapes)) {
                return physical.draw(context.kernel, grid, rng);
            }
        }
        let is_fermionic = context.kernel == Kernel::Fermionic;
        let scale = log_uniform(rng, self.scale);
        let is_thermal = rng.random_bool(0.5);
        let broadening = log_uniform(rng, self.broadening);

        let mut spectrum = vec![0.0; grid.points()];
        for _ in 0..rng.random_range(self.parts[0]..=self.parts[1]) {
            let family = self.shapes.choose_weighted(rng, |family| family.share);
            let family = family.expect("the shares have been checked");
            let is_apart = rng.random_bool(self.apart);
            let part_scale = if is_apart { scale * log_uniform(rng, LOWER_SCALE) } else { scale };
            let parameters = ShapeParameters {
                context,
                centre: part_scale * uniform(rng, family.centres()),
                width: part_scale * log_uniform(rng, family.widths()),
                stretch: log_uniform(rng, self.stretch),
                broadening: if family.shape == Shape::Elastic { 0.0 } else { broadening },
                is_thermal,
            };

            let mut part = parameters.draw(family.shape, rng);
            if is_fermionic && family.shape != Shape::Own && rng.random_bool(0.5) {
                // A fermionic grid is symmetric about zero, so this reflects the part in ω.
                part.reverse();
            }
            let factor = log_uniform(rng, family.weight) / dot(&part, grid.weights());
            add_scaled(&mut spectrum, factor, &part);
        }

        let ripple_deviation = self.ripple * rng.random::<f64>().powi(2);
        add_ripple(&mut spectrum, ripple_deviation, rng);
        if rng.random_bool(self.mirrored) && is_fermionic {
            let mirror_image: Vec<f64> = spectrum.iter().rev().copied().collect();
            add_scaled(&mut spectrum, 1.0, &mirror_image);
        }
        blurred(&spectrum, self.blur)
    }
}

/// Multiplies the spectrum by a smooth random factor, whose logarithm has this deviation at its
/// knots.
///
/// Nature follows no formula exactly, and a model that expects it to has bands that are too narrow.
fn add_ripple(spectrum: &mut [f64], deviation: f64, rng: &mut Stream) {
    let knot_spacing = log_uniform(rng, RIPPLE_STEPS);
    let offset = rng.random::<f64>();
    let knot_count = (spectrum.len() as f64 / knot_spacing) as usize + 3;
    let knots: Vec<f64> = (0..knot_count).map(|_| (deviation * normal(rng)).exp()).collect();

    for (i, value) in spectrum.iter_mut().enumerate() {
        let position = offset + i as f64 / knot_spacing;
        let below = position as usize;
        let fraction = position - f64::from(position as u32);
        let smoothstep = fraction * fraction * (3.0 - 2.0 * fraction);
        *value *= knots[below] + smoothstep * (knots[below + 1] - knots[below]);
    }
}

/// Smooths the spectrum by a Gaussian whose deviation is in steps of the grid. The spectrum is
/// reflected at its ends, and its normalisation is not kept.
fn blurred(spectrum: &[f64], deviation: f64) -> Vec<f64> {
    let points = spectrum.len();
    let radius = ((BLUR_CUTOFF * deviation) as usize).min(points - 1);
    let before = spectrum[1..=radius].iter().rev();
    let after = spectrum[points - 1 - radius..points - 1].iter().rev();
    let padded: Vec<f64> = before.chain(spectrum).chain(after).copied().collect();

    let mut smooth = vec![0.0; points];
    for (k, shifted) in padded.windows(points).enumerate() {
        let distance = (k as f64 - radius as f64) / deviation.max(MIN_BLUR);
        add_scaled(&mut smooth, (-distance * distance / 2.0).exp(), shifted);
    }
    smooth
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};
    use crate::{Prior, PriorSampler};

    fn only(shape: Shape) -> MixturePrior {
        let family = Family { shape, share: 1.0, centre: None, width: None, weight: [1.0; 2] };
        MixturePrior { shapes: vec![family], ..MixturePrior::default() }
    }

    fn draws(mixture: MixturePrior, kernel: Kernel) -> (OmegaGrid, Vec<Vec<f64>>) {
        let grid = OmegaGrid::spanning(kernel, 600.0, Some(3.0), 256).unwrap();
        mixture.check(&grid).unwrap();
        let own = grid.omega().iter().map(|x| (-(x - 20.0).powi(2) / 8.0).exp() as f32).collect();
        let sampler = PriorSampler::new(&Prior::Mixture(mixture), kernel, &grid);
        let sampler = sampler.of_unit_total().with_own(own);
        let draw = |index| sampler.draw(&mut stream(Purpose::Evaluation, 0, 0, index));
        (grid, (0..200).map(draw).collect())
    }

    #[test]
    fn every_shape_is_positive_and_obeys_the_sum_rule_at_any_scale() {
        use Shape::*;
        let shapes = [
            WarpedBump,
            Gaussian,
            Lorentzian,
            Oscillator,
            Drude,
            Elastic,
            Line,
            Edge,
            Band,
            Quasiparticle,
        ];
        for shape in shapes {
            for (kernel, total) in [(Kernel::Symmetric, 2.0), (Kernel::Fermionic, 1.0)] {
                let mixture =
                    MixturePrior { scale: [1e-3, 600.0], ripple: 1.0, apart: 0.5, ..only(shape) };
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
            MixturePrior { scale: [50.0; 2], mirrored: 1.0, blur: 0.0, ..only(Shape::Gaussian) };
        mixture.shapes[0].centre = Some([0.8; 2]);
        mixture.shapes[0].width = Some([0.1; 2]);
        let (grid, spectra) = draws(mixture, Kernel::Fermionic);
        let moment = |order| {
            let row = grid.omega().iter().zip(grid.weights()).map(|(x, w)| w * x.powi(order));
            dot(&row.collect::<Vec<_>>(), &spectra[0])
        };
        assert!(moment(1).abs() < 1e-9 && (moment(2) - (1600.0 + 25.0)).abs() < 0.01);
    }

    #[test]
    fn own_spectra_are_stretched_within_the_range_and_keep_their_side() {
        let mixture = MixturePrior { spectra: Some("ours.npz".into()), ..only(Shape::Own) };
        let (grid, spectra) = draws(mixture, Kernel::Fermionic);
        let row: Vec<f64> = grid.omega().iter().zip(grid.weights()).map(|(x, w)| x * w).collect();
        let centres = crate::numeric::sorted(spectra.iter().map(|spectrum| dot(&row, spectrum)));
        assert!((16.0..16.8).contains(&centres[0]) && (24.5..25.8).contains(&centres[199]));
    }
}
