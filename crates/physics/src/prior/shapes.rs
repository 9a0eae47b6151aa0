//! Draws the line shapes of which a [`MixturePrior`](crate::MixturePrior) is made.
//!
//! `docs/reference/priors.md` lists them for users. Here c is a shape's centre and w its width, and
//! all frequencies are βω.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::bumps::BumpGenerator;
use crate::numeric::dot;
use crate::observables::bose_factor;
use crate::random::{Stream, log_uniform, uniform};
use crate::{Kernel, OmegaGrid, Resampling};

/// This many times its rounding away from an edge, the rounding no longer shows.
const ONSET_RANGE: f64 = 30.0;

/// Names a line shape, as the config does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Shape {
    /// Draws the paper's bump, of half-width w.
    WarpedBump,
    /// Draws a Gaussian of standard deviation w.
    Gaussian,
    /// Draws a Lorentzian of half-width w.
    Lorentzian,
    /// Draws a damped oscillator, χ″/ω = 1/((ω² − c²)² + 4w²ω²).
    Oscillator,
    /// Draws a Drude peak, χ″/ω = 1/(ω² + w²), with a cutoff.
    Drude,
    /// Draws a narrow Gaussian at ω = 0.
    Elastic,
    /// Draws a narrow Gaussian.
    Line,
    /// Draws a gap up to c, and then a power of ω − c that decays over w.
    Edge,
    /// Draws a band from c − w to c + w, with a power law at each edge.
    Band,
    /// Draws a band, with part of the weight in a Lorentzian near ω = 0.
    Quasiparticle,
    /// Picks one of the user's own spectra.
    Own,
}

impl Shape {
    /// Returns the range of centres for a config that gives none, in units of a spectrum's scale.
    pub(super) fn default_centres(self) -> [f64; 2] {
        match self {
            Self::WarpedBump | Self::Gaussian | Self::Lorentzian | Self::Band => [0.0, 1.0],
            Self::Oscillator => [0.2, 1.0],
            Self::Line => [0.05, 1.0],
            Self::Edge => [0.0, 0.7],
            Self::Quasiparticle => [0.0, 0.8],
            Self::Drude | Self::Elastic | Self::Own => [0.0, 0.0],
        }
    }

    /// Returns the range of widths for a config that gives none, in units of a spectrum's scale.
    pub(super) fn default_widths(self) -> [f64; 2] {
        match self {
            Self::WarpedBump => [0.15, 1.0],
            Self::Gaussian => [0.04, 0.5],
            Self::Lorentzian => [0.02, 0.3],
            Self::Oscillator | Self::Drude => [0.02, 0.5],
            Self::Elastic => [1e-4, 0.02],
            Self::Line => [0.002, 0.04],
            Self::Edge => [0.08, 0.6],
            Self::Band => [0.1, 0.8],
            Self::Quasiparticle => [0.2, 0.8],
            Self::Own => [1.0, 1.0],
        }
    }
}

/// Holds what is the same for every shape that one sampler draws.
#[derive(Clone, Copy)]
pub(super) struct ShapeContext<'a> {
    pub(super) kernel: Kernel,
    pub(super) grid: &'a OmegaGrid,
    pub(super) bumps: &'a BumpGenerator,
    /// The user's own spectra follow one another here, each with a value for every frequency.
    pub(super) own_spectra: &'a [f32],
}

/// Says where and how wide one part of a spectrum is drawn.
pub(super) struct ShapeParameters<'a> {
    pub(super) context: ShapeContext<'a>,
    pub(super) centre: f64,
    pub(super) width: f64,
    /// No feature is narrower than this, or than the grid's step.
    pub(super) broadening: f64,
    /// The frequencies of a user's own spectrum are multiplied by this factor.
    pub(super) stretch: f64,
    /// If this is set, a bosonic shape is that of χ″ and not of C itself.
    pub(super) is_thermal: bool,
}

/// Returns e^(−x), but 0 far out, because subnormal values are slow.
fn decay(x: f64) -> f64 {
    if x > 100.0 { 0.0 } else { (-x).exp() }
}

/// Returns a rounded edge, which is zero well below x = 0 and goes as x^power well above it.
///
/// `x` is the distance from the edge, in units of its rounding.
fn onset(x: f64, power: f64) -> f64 {
    if x < -ONSET_RANGE {
        0.0
    } else if x >= ONSET_RANGE {
        (x + 1.0).powf(power)
    } else {
        let growth = x.exp();
        growth / (1.0 + growth) * (growth.ln_1p() + 1.0).powf(power)
    }
}

impl ShapeParameters<'_> {
    /// Draws the shape's values on the grid. They have any normalisation, and are not all zero.
    pub(super) fn draw(&self, shape: Shape, rng: &mut Stream) -> Vec<f64> {
        let width = self.width.max(self.min_width_at(self.centre));
        match shape {
            Shape::WarpedBump => self.warped_bump(width, rng),
            Shape::Gaussian | Shape::Elastic | Shape::Line => self.gaussian(width),
            Shape::Lorentzian => self.lorentzian(self.centre, width, rng),
            Shape::Oscillator => self.oscillator(width),
            Shape::Drude => self.drude(width, rng),
            Shape::Edge => self.edge(width, rng),
            Shape::Band => self.band(width, rng),
            Shape::Quasiparticle => self.quasiparticle(width, rng),
            Shape::Own => self.own_spectrum(rng),
        }
    }

    /// Returns the least width of a feature at this frequency.
    fn min_width_at(&self, omega: f64) -> f64 {
        let grid = self.context.grid.omega();
        let above = grid.partition_point(|&point| point < omega).clamp(1, grid.len() - 1);
        (grid[above] - grid[above - 1]).max(self.broadening)
    }

    /// Evaluates a function that is even in ω. For bosons it is taken as χ″/ω, and turned into C.
    fn response_on_grid(&self, response: impl Fn(f64) -> f64) -> Vec<f64> {
        let is_bosonic = self.context.kernel == Kernel::Symmetric;
        let value = |&omega: &f64| {
            let factor = if is_bosonic { bose_factor(omega) } else { 1.0 };
            response(omega) * factor
        };
        self.context.grid.omega().iter().map(value).collect()
    }

    /// Evaluates a shape as it is, or as that of χ″ if the spectrum is thermal and bosonic. That
    /// gives C the slope of detailed balance near ω = 0.
    fn shape_on_grid(&self, shape: impl Fn(f64) -> f64) -> Vec<f64> {
        if self.is_thermal && self.context.kernel == Kernel::Symmetric {
            // The division by ω is softened below half of this frequency, so χ″/ω stays finite.
            let softening = self.centre.max(self.width).max(1.0);
            self.response_on_grid(|omega| {
                let softened_omega = (omega * omega + softening * softening / 4.0).sqrt();
                (shape(omega) + shape(-omega)) / softened_omega
            })
        } else {
            self.context.grid.omega().iter().map(|&omega| shape(omega)).collect()
        }
    }

    fn warped_bump(&self, half_width: f64, rng: &mut Stream) -> Vec<f64> {
        let bump = self.context.bumps.draw(rng);
        let half_width = half_width.max(4.0 * self.min_width_at(self.centre));
        self.shape_on_grid(|omega| {
            let offset = omega - self.centre;
            if offset.abs() < half_width { bump.at(offset / half_width) } else { 0.0 }
        })
    }

    fn gaussian(&self, width: f64) -> Vec<f64> {
        self.shape_on_grid(|omega| decay(((omega - self.centre) / width).powi(2) / 2.0))
    }

    /// Draws a Lorentzian whose tails steepen some widths out, so that its moments exist.
    fn lorentzian(&self, centre: f64, width: f64, rng: &mut Stream) -> Vec<f64> {
        let cutoff = width * log_uniform(rng, [3.0, 100.0]);
        let denominator = |omega: f64, scale: f64| 1.0 + ((omega - centre) / scale).powi(2);
        self.shape_on_grid(|omega| 1.0 / (denominator(omega, width) * denominator(omega, cutoff)))
    }

    fn oscillator(&self, width: f64) -> Vec<f64> {
        let centre = self.centre.max(self.min_width_at(0.0));
        self.response_on_grid(|omega| {
            let detuning = omega * omega - centre * centre;
            let damping = 2.0 * width * omega;
            1.0 / (detuning.powi(2) + damping.powi(2))
        })
    }

    fn drude(&self, width: f64, rng: &mut Stream) -> Vec<f64> {
        let cutoff = width * log_uniform(rng, [1.0, 30.0]);
        self.response_on_grid(|omega| {
            let suppression = (1.0 + (omega / cutoff).powi(2)).powi(2);
            1.0 / (omega * omega + width * width) / suppression
        })
    }

    /// Draws a rounded threshold, whose tail falls as a power or as a compressed exponential.
    fn edge(&self, width: f64, rng: &mut Stream) -> Vec<f64> {
        let centre = self.centre;
        let onset_power = uniform(rng, [-0.6, 1.5]);
        let tail_power = uniform(rng, [1.0, 3.0]);
        let rounding = width * log_uniform(rng, [0.01, 0.3]);
        let rounding = rounding.max(self.min_width_at(centre) / 2.0);
        let has_power_law_tail = rng.random_bool(0.4);

        self.shape_on_grid(|omega| {
            let distance = (omega - centre).max(0.0) / width;
            let tail = if has_power_law_tail {
                (1.0 + distance * distance).powf(-(onset_power + tail_power + 1.0) / 2.0)
            } else {
                decay(distance.powf(tail_power))
            };
            tail * onset((omega - centre) / rounding, onset_power)
        })
    }

    fn band(&self, half_width: f64, rng: &mut Stream) -> Vec<f64> {
        const EDGE_POWER: [f64; 2] = [-0.6, 1.2];

        let lower_edge = self.centre - half_width;
        let upper_edge = self.centre + half_width;
        let rounding = half_width * log_uniform(rng, [0.01, 0.2]);
        let lower_rounding = rounding.max(self.min_width_at(lower_edge) / 2.0);
        let upper_rounding = rounding.max(self.min_width_at(upper_edge) / 2.0);
        let lower_power = uniform(rng, EDGE_POWER);
        let upper_power = uniform(rng, EDGE_POWER);

        self.shape_on_grid(|omega| {
            let above_lower = (omega - lower_edge) / lower_rounding;
            let below_upper = (upper_edge - omega) / upper_rounding;
            if above_lower.min(below_upper) < -ONSET_RANGE {
                return 0.0;
            }
            onset(above_lower, lower_power) * onset(below_upper, upper_power)
        })
    }

    fn quasiparticle(&self, width: f64, rng: &mut Stream) -> Vec<f64> {
        let grid = self.context.grid;
        // Cubing the draw puts most peaks close to ω = 0.
        let peak_centre = self.centre.max(width) * rng.random::<f64>().powi(3) * 0.6;
        let peak_centre = peak_centre.min(grid.highest());
        let peak_width = width * log_uniform(rng, [0.01, 0.25]);
        let peak_width = peak_width.max(self.min_width_at(peak_centre));
        let peak = self.lorentzian(peak_centre, peak_width, rng);
        let band = self.band(width, rng);

        // The residue is the peak's share of the whole weight.
        let residue = uniform(rng, [0.05, 0.8]);
        let band_area = dot(&band, grid.weights());
        let peak_area = dot(&peak, grid.weights());
        let peak_scale = residue / (1.0 - residue) * band_area / peak_area;
        band.iter().zip(&peak).map(|(band, peak)| band + peak_scale * peak).collect()
    }

    /// Picks one of the user's spectra and stretches it, unless that leaves nothing on the grid.
    fn own_spectrum(&self, rng: &mut Stream) -> Vec<f64> {
        let ShapeContext { grid, own_spectra, .. } = self.context;
        assert!(!own_spectra.is_empty(), "the sampler of this prior comes from its model");
        let points = grid.points();
        let index = rng.random_range(0..own_spectra.len() / points);
        let row = &own_spectra[index * points..][..points];
        let original: Vec<f64> = row.iter().map(|&value| f64::from(value)).collect();

        let sources: Vec<f64> = grid.omega().iter().map(|omega| omega / self.stretch).collect();
        let stretched = Resampling::new(grid.omega(), &sources).apply(&original);
        if stretched.iter().any(|&value| value > 0.0) { stretched } else { original }
    }
}
