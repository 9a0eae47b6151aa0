//! Makes a spectrum's peaks from independent standard normal variables, in the style of one prior.
//!
//! Each peak has three variables of its own, for its weight, place and width. Eight more are shared
//! by all peaks, so that a whole spectrum can be high or low in frequency, smooth or spiky, skewed
//! or not. The constants were chosen on the tuning families of the scoreboard.

use acctl_physics::random::{Stream, normals};

use super::dual::{INPUTS, Quantity};
use super::shape::Shape;
use super::style::{PriorKind, Spread, Style};
use super::{Gaussian, PeakMixture};
use crate::Window;
use crate::lanes::{LANES, Lanes, to_blocks};

/// Each peak has this many variables of its own.
pub(super) const OWN_INPUTS: usize = 3;
/// No prior's variables fill more blocks than this.
pub(crate) const MAX_VARIABLE_BLOCKS: usize = 2 * OWN_INPUTS + 1;

/// The logarithm of the whole weight has this deviation about the problem's typical weight.
pub(crate) const LOG_TOTAL_DEVIATION: f64 = 2.0;
/// A peak's median weight is this, over the number of peaks. Its mean weight is higher.
const MEDIAN_WEIGHT: f64 = 0.6;
/// The logarithm of the frequency scale has this deviation.
const LOG_SCALE_DEVIATION: f64 = 1.2;
/// A logistic distribution with this scale is close to the standard normal one.
const LOGISTIC_SCALE: f64 = 1.0 / 1.7;
/// Where a skew or a tail widens the peaks by a factor, it moves them apart by this power of it.
const SPACING_POWER: f64 = 0.45;

/// At ω = 0, [`Style::contraction`] leaves a peak this share of its width.
const CENTRAL_WIDTH: f64 = 0.01;
/// In a window that is wider than this, the peaks' scale is higher in proportion.
const USUAL_EXTENT: f64 = 800.0;
/// A pole's mean smoothness is lower than that of the other peaks by this.
const POLE_SHARPNESS: f64 = 5.0;
/// A pole's smoothness has this deviation of its own.
const POLE_SMOOTHNESS_DEVIATION: f64 = 2.0;
/// The logarithm of a pole's weight is higher than that of the other peaks by this.
const POLE_LOG_WEIGHT: f64 = 0.7;

/// Holds the constants that depend on whether the window has negative frequencies.
#[derive(Clone, Copy)]
struct Placement {
    /// This is the mean logarithm of the frequency scale, before the scale is levelled off.
    log_scale: f64,
    /// The peaks' middle is normal with this mean and deviation, in units of the scale.
    middle: [f64; 2],
    /// The logarithm of the peaks' spread about their middle is normal with this mean and
    /// deviation.
    log_spread: [f64; 2],
    /// This is the logarithm of a peak's full width, in units of the spread.
    log_width: f64,
    /// This is the mean of the skew. A positive one makes the peaks at higher frequencies wider.
    skew: f64,
    /// Successive peaks of [`PriorKind::Continua`] and [`PriorKind::Bands`] take these in turn,
    /// except for [`Style::lorentzians`].
    continuum_shapes: &'static [Shape],
    band_shapes: &'static [Shape],
}

const TWO_SIDED: Placement = Placement {
    log_scale: 3.4,
    middle: [0.0, 0.5],
    log_spread: [0.0, 0.0],
    log_width: -0.05,
    skew: 0.0,
    continuum_shapes: &[Shape::Semicircle, Shape::Gaussian],
    band_shapes: &[Shape::Rectangle, Shape::Semicircle, Shape::Semicircle, Shape::Rectangle],
};

const ONE_SIDED: Placement = Placement {
    log_scale: 3.2,
    middle: [1.0, 0.0],
    log_spread: [-0.6, 0.6],
    log_width: 0.45,
    skew: 0.4,
    continuum_shapes: &[Shape::Edge, Shape::Semicircle, Shape::Rectangle, Shape::Lorentzian],
    band_shapes: &[Shape::Rectangle, Shape::Semicircle, Shape::Rectangle, Shape::Edge],
};

/// Describes eight peaks. Their weights are in units of the problem's typical weight.
pub(super) struct PeakGroup<Q> {
    pub(super) weight: Q,
    pub(super) centre: Q,
    pub(super) width: Q,
}

/// One prior, for one window.
///
/// Its variables come in blocks: three for each group of eight peaks, and then the shared ones.
pub(crate) struct PeakPrior {
    style: Style,
    placement: Placement,
    /// The scale levels off at this frequency, so that the peaks stay within a narrow window.
    largest_scale: f64,
    widest_peak: f64,
    is_signed: bool,
    /// There is an entry for each group of eight peaks.
    own_constants: Vec<OwnConstants>,
    shapes: Vec<Shape>,
}

/// Holds the constants in which the eight peaks of a group differ.
#[derive(Clone, Copy, Default)]
struct OwnConstants {
    /// These are the mean and the deviation of a peak's place.
    place: [Lanes; 2],
    /// These are the mean and the peak's own deviation of its smoothness.
    smoothness: [Lanes; 2],
    log_weight: Lanes,
}

impl PriorKind {
    /// Draws a positive spectrum from this prior alone, with a weight of about one.
    pub fn draw(self, window: &Window, rng: &mut Stream) -> PeakMixture {
        let prior = PeakPrior::new(self, window, false);
        prior.mixture(&to_blocks(&normals(rng, prior.variable_blocks() * LANES)))
    }
}

impl PeakPrior {
    /// Makes the prior of this `kind`. If `is_signed`, each peak is as likely to be negative.
    pub(crate) fn new(kind: PriorKind, window: &Window, is_signed: bool) -> Self {
        let style = if is_signed { kind.signed_style() } else { kind.style() };
        let mut placement = if window.is_two_sided() { TWO_SIDED } else { ONE_SIDED };
        placement.log_scale += (window.extent() / USUAL_EXTENT).max(1.0).ln();
        let shapes = match kind {
            PriorKind::Continua => placement.continuum_shapes,
            PriorKind::Bands | PriorKind::Poles => placement.band_shapes,
            PriorKind::Humps | PriorKind::Peaks | PriorKind::Lines => &[Shape::Gaussian],
        };

        // The poles come last, and lie anywhere. The other peaks lie in order.
        let ordered = style.groups * LANES - style.poles;
        let mut shapes: Vec<Shape> = shapes.iter().copied().cycle().take(ordered).collect();
        for (peak, shape) in shapes.iter_mut().enumerate() {
            if style.lorentzians.contains(&(peak % LANES)) {
                *shape = Shape::Lorentzian;
            }
        }
        shapes.resize(style.groups * LANES, Shape::Gaussian);
        let Spread { mean, own, .. } = style.smoothness;
        let mut own_constants = vec![OwnConstants::default(); style.groups];
        for peak in 0..shapes.len() {
            let mut place = [0.0, 1.0];
            let mut smoothness = [mean - POLE_SHARPNESS, POLE_SMOOTHNESS_DEVIATION];
            let mut log_weight = POLE_LOG_WEIGHT;
            if peak < ordered {
                let level = (peak as f64 + 0.5) / ordered as f64;
                let quantile = LOGISTIC_SCALE * (level / (1.0 - level)).ln();
                place = [style.order * quantile, (1.0 - style.order * style.order).sqrt()];
                smoothness = [mean, own];
                log_weight = 0.0;
            }
            let constants = &mut own_constants[peak / LANES];
            for entry in 0..2 {
                constants.place[entry].0[peak % LANES] = place[entry];
                constants.smoothness[entry].0[peak % LANES] = smoothness[entry];
            }
            constants.log_weight.0[peak % LANES] = log_weight;
        }
        Self {
            style,
            placement,
            largest_scale: window.extent(),
            widest_peak: window.widest_peak(),
            is_signed,
            own_constants,
            shapes,
        }
    }

    /// Returns the number of groups of eight peaks.
    fn groups(&self) -> usize {
        self.style.groups
    }

    pub(crate) fn variable_blocks(&self) -> usize {
        OWN_INPUTS * self.groups() + 1
    }

    /// Returns each peak's shape.
    pub(super) fn shapes(&self) -> &[Shape] {
        &self.shapes
    }

    /// Returns the spectrum that the variables stand for.
    pub(crate) fn mixture(&self, variables: &[Lanes]) -> PeakMixture {
        let mut gaussians = Vec::new();
        for (group, shapes) in self.shapes().chunks(LANES).enumerate() {
            let PeakGroup { weight, centre, width } = self.peaks::<Lanes>(variables, group);
            for (lane, shape) in shapes.iter().enumerate() {
                let peak = Gaussian {
                    weight: weight.0[lane],
                    centre: centre.0[lane],
                    width: width.0[lane],
                };
                gaussians.extend(shape.gaussians(peak, self.widest_peak));
            }
        }
        PeakMixture { gaussians }
    }

    /// Computes one group of peaks from all the `variables`.
    #[inline(always)]
    pub(super) fn peaks<Q: Quantity>(&self, variables: &[Lanes], group: usize) -> PeakGroup<Q> {
        const { assert!(INPUTS == OWN_INPUTS + LANES) };
        let Self { style, placement, .. } = self;
        let constants = &self.own_constants[group];
        let own = &variables[OWN_INPUTS * group..];
        let shared = variables[OWN_INPUTS * self.groups()].0;
        let z_weight = Q::input(0, own[0]);
        let z_place = Q::input(1, own[1]);
        let z_width = Q::input(2, own[2]);
        let z_total = Q::input(3, Lanes::splat(shared[0]));
        let z_scale = Q::input(4, Lanes::splat(shared[1]));
        let z_middle = Q::input(5, Lanes::splat(shared[2]));
        let z_spread = Q::input(6, Lanes::splat(shared[3]));
        let z_skew = Q::input(7, Lanes::splat(shared[4]));
        let z_tails = Q::input(8, Lanes::splat(shared[5]));
        let z_smoothness = Q::input(9, Lanes::splat(shared[6]));
        let z_contrast = Q::input(10, Lanes::splat(shared[7]));

        let inverse_scale = (z_scale * -LOG_SCALE_DEVIATION + -placement.log_scale).exp();
        let scale = (inverse_scale + self.largest_scale.recip()).recip();
        let [middle_mean, middle_deviation] = placement.middle;
        let middle = z_middle * middle_deviation + middle_mean;
        let [log_spread_mean, log_spread_deviation] = placement.log_spread;
        let log_spread = z_spread * log_spread_deviation + log_spread_mean;

        // A peak's place is in units of the spread. Its side is the place, levelled off at ±2.
        let place = z_place.scaled(constants.place[1]).shifted(constants.place[0]);
        let side = place * (place * place * 0.25 + 1.0).sqrt().recip();
        let skew = z_skew * style.skew_deviation + placement.skew;
        let log_stretch = side * (skew + side * z_tails * style.tail_deviation);
        let offset = middle + place * (log_spread + log_stretch * SPACING_POWER).exp();
        // A tiny term keeps the ratio from being 0/0 where there is no contraction.
        let reach = style.contraction.powi(2);
        let squared = offset * offset + 1e-9;
        let local_scale = scale * (squared + CENTRAL_WIDTH * reach) * (squared + reach).recip();
        let centre = local_scale * offset;

        // The sharpness is a smooth max(−smoothness, 0).
        let own_smoothness =
            z_width.scaled(constants.smoothness[1]).shifted(constants.smoothness[0]);
        let smoothness = z_smoothness * style.smoothness.shared + own_smoothness;
        let sharpness = ((smoothness * smoothness + 2.0).sqrt() + smoothness * -1.0) * 0.5;
        let log_narrowing = sharpness * (sharpness * -style.narrowing + -1.0);
        let width =
            local_scale * (log_spread + log_stretch + log_narrowing + placement.log_width).exp();

        let [log_contrast_mean, log_contrast_deviation] = style.log_contrast;
        let log_contrast = z_contrast * log_contrast_deviation
            + z_smoothness * style.contrast_per_smoothness
            + log_contrast_mean;
        let log_size = z_total * LOG_TOTAL_DEVIATION + z_width * style.weight_per_width;
        let size = log_size.shifted(constants.log_weight).exp()
            * (MEDIAN_WEIGHT / self.shapes.len() as f64);
        // A signed weight has a sinh in place of the exponential. Multiplying by a constant that
        // may be zero is quicker than a branch, which would hide from the compiler which inputs
        // the weight depends on.
        let excess = (z_weight * log_contrast.exp()).exp();
        let weight = size * (excess + excess.recip() * -f64::from(self.is_signed));
        PeakGroup { weight, centre, width }
    }
}
