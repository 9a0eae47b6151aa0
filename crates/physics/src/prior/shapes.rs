//! The line shapes of which a [`MixturePrior`](super::Mixture) is made.
//! `docs/reference/priors.md` has the formulas.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::PriorSampler;
use crate::Kernel;
use crate::random::{Stream, log_uniform, uniform};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Shape {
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
    Own,
}

impl Shape {
    /// The usual ranges of its centre and its width, in units of a spectrum's scale.
    pub(super) fn ranges(self) -> [[f64; 2]; 2] {
        match self {
            Self::WarpedBump => [[0.0, 1.0], [0.15, 1.0]],
            Self::Gaussian => [[0.0, 1.0], [0.04, 0.5]],
            Self::Lorentzian => [[0.0, 1.0], [0.02, 0.3]],
            Self::Oscillator => [[0.2, 1.0], [0.02, 0.5]],
            Self::Drude => [[0.0; 2], [0.02, 0.5]],
            Self::Elastic => [[0.0; 2], [1e-4, 0.02]],
            Self::Line => [[0.05, 1.0], [0.002, 0.04]],
            Self::Edge => [[0.0, 0.7], [0.08, 0.6]],
            Self::Band => [[0.0, 1.0], [0.1, 0.8]],
            Self::Quasiparticle => [[0.0, 0.8], [0.2, 0.8]],
            Self::Own => [[0.0; 2], [1.0; 2]],
        }
    }
}

/// Where one part is drawn.
pub(super) struct Canvas<'a> {
    pub(super) sampler: &'a PriorSampler,
    pub(super) centre: f64,
    pub(super) width: f64,
    /// No feature is narrower than this, or than the grid's step.
    pub(super) broadening: f64,
    /// Of the frequencies of a group's own spectrum.
    pub(super) stretch: f64,
    /// Whether a bosonic shape is that of χ″ and not of C itself.
    pub(super) is_thermal: bool,
}

/// ω/(1 − e^(−ω)), by which detailed balance turns χ″/ω into C.
fn bose(omega: f64) -> f64 {
    match omega {
        0.0 => 1.0,
        40.0.. => omega,
        _ => omega / -(-omega).exp_m1(),
    }
}

/// e^(−x), with no subnormal values, which are slow.
fn decay(x: f64) -> f64 {
    if x > 100.0 { 0.0 } else { (-x).exp() }
}

/// Zero well below x = 0, and xᵖ well above; x is in units of the rounding.
fn onset(x: f64, power: f64) -> f64 {
    match x {
        ..-30.0 => 0.0,
        30.0.. => (x + 1.0).powf(power),
        _ => {
            let growth = x.exp();
            growth / (1.0 + growth) * (growth.ln_1p() + 1.0).powf(power)
        }
    }
}

impl Canvas<'_> {
    /// Values on the grid, of any normalisation and not all zero.
    pub(super) fn draw(&self, shape: Shape, rng: &mut Stream) -> Vec<f64> {
        let (centre, width) = (self.centre, self.width.max(self.finest_at(self.centre)));
        match shape {
            Shape::WarpedBump => {
                let (bump, width) =
                    (self.sampler.bumps.draw(rng), width.max(4.0 * self.finest_at(centre)));
                self.balanced(|x| {
                    if (x - centre).abs() < width { bump.at((x - centre) / width) } else { 0.0 }
                })
            }
            Shape::Gaussian | Shape::Elastic | Shape::Line => {
                self.balanced(|x| decay(((x - centre) / width).powi(2) / 2.0))
            }
            Shape::Lorentzian => self.lorentzian(centre, width, rng),
            Shape::Oscillator => {
                let centre = centre.max(self.finest_at(0.0));
                self.response(|x| {
                    1.0 / ((x * x - centre * centre).powi(2) + (2.0 * width * x).powi(2))
                })
            }
            Shape::Drude => {
                let cutoff = width * log_uniform(rng, [1.0, 30.0]);
                self.response(|x| {
                    1.0 / (x * x + width * width) / (1.0 + (x / cutoff).powi(2)).powi(2)
                })
            }
            Shape::Edge => {
                let (power, fall) = (uniform(rng, [-0.6, 1.5]), uniform(rng, [1.0, 3.0]));
                let rounding =
                    (width * log_uniform(rng, [0.01, 0.3])).max(self.finest_at(centre) / 2.0);
                let is_long = rng.random_bool(0.4);
                self.balanced(|x| {
                    let past = (x - centre).max(0.0) / width;
                    let tail = match is_long {
                        true => (1.0 + past * past).powf(-(power + fall + 1.0) / 2.0),
                        false => decay(past.powf(fall)),
                    };
                    tail * onset((x - centre) / rounding, power)
                })
            }
            Shape::Band => self.band(width, rng),
            Shape::Quasiparticle => {
                let place = centre.max(width) * rng.random::<f64>().powi(3) * 0.6;
                let place = place.min(self.sampler.grid.highest());
                let sharp = (width * log_uniform(rng, [0.01, 0.25])).max(self.finest_at(place));
                let (peak, band) = (self.lorentzian(place, sharp, rng), self.band(width, rng));
                let area = |part| crate::numeric::dot(part, self.sampler.grid.weights());
                let residue = uniform(rng, [0.05, 0.8]);
                let ratio = residue / (1.0 - residue) * area(&band) / area(&peak);
                band.iter().zip(&peak).map(|(band, peak)| band + ratio * peak).collect()
            }
            Shape::Own => self.own(rng),
        }
    }

    /// The least width of a feature at this frequency.
    fn finest_at(&self, omega: f64) -> f64 {
        let all = self.sampler.grid.omega();
        let above = all.partition_point(|&point| point < omega).clamp(1, all.len() - 1);
        (all[above] - all[above - 1]).max(self.broadening)
    }

    /// A shape that is even in ω, taken as χ″/ω for bosons.
    fn response(&self, shape: impl Fn(f64) -> f64) -> Vec<f64> {
        let is_bosonic = self.sampler.kernel == Kernel::Symmetric;
        let value = |&x: &f64| shape(x) * if is_bosonic { bose(x) } else { 1.0 };
        self.sampler.grid.omega().iter().map(value).collect()
    }

    /// The shape itself, or that of χ″, which near ω = 0 gives C the slope of detailed balance.
    fn balanced(&self, shape: impl Fn(f64) -> f64) -> Vec<f64> {
        if self.is_thermal && self.sampler.kernel == Kernel::Symmetric {
            let least = self.centre.max(self.width).max(1.0);
            self.response(|x| (shape(x) + shape(-x)) / (x * x + least * least / 4.0).sqrt())
        } else {
            self.sampler.grid.omega().iter().map(|&x| shape(x)).collect()
        }
    }

    /// Its tails steepen some widths out, as they must for the moments to exist.
    fn lorentzian(&self, centre: f64, width: f64, rng: &mut Stream) -> Vec<f64> {
        let cutoff = width * log_uniform(rng, [3.0, 100.0]);
        let falls = |x: f64, by: f64| 1.0 + ((x - centre) / by).powi(2);
        self.balanced(|x| 1.0 / (falls(x, width) * falls(x, cutoff)))
    }

    fn band(&self, half_width: f64, rng: &mut Stream) -> Vec<f64> {
        let (low, high) = (self.centre - half_width, self.centre + half_width);
        let blur = half_width * log_uniform(rng, [0.01, 0.2]);
        let [below, above] = [low, high].map(|edge| blur.max(self.finest_at(edge) / 2.0));
        let [rise, fall] = [(); 2].map(|()| uniform(rng, [-0.6, 1.2]));
        self.balanced(|x| match [(x - low) / below, (high - x) / above] {
            [from, to] if from.min(to) < -30.0 => 0.0,
            [from, to] => onset(from, rise) * onset(to, fall),
        })
    }

    fn own(&self, rng: &mut Stream) -> Vec<f64> {
        let (grid, own) = (&self.sampler.grid, &self.sampler.own);
        assert!(!own.is_empty(), "the sampler of this prior comes from its model");
        let row = own.chunks(grid.points()).nth(rng.random_range(0..own.len() / grid.points()));
        let row: Vec<f64> = row.into_iter().flatten().map(|&value| value.into()).collect();
        let sources: Vec<f64> = grid.omega().iter().map(|omega| omega / self.stretch).collect();
        let stretched = crate::Resampling::new(grid.omega(), &sources).apply(&row);
        if stretched.iter().any(|&value| value > 0.0) { stretched } else { row }
    }
}
