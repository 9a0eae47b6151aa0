//! Defines the priors. Each makes a spectrum's peaks from independent standard normal variables.
//!
//! Each peak has three variables of its own, for its weight, place and width. Eight more are shared
//! by all peaks, so that a whole spectrum can be high or low in frequency, smooth or spiky, skewed
//! or not. The constants were chosen on the tuning families of the scoreboard.

use acctl_physics::random::{Stream, normals};

use super::dual::{INPUTS, Quantity};
use super::shape::Shape;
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

/// At ω = 0, a contraction leaves a peak this share of its width.
const CENTRAL_WIDTH: f64 = 0.01;

/// Names one of the priors. The sampler's whole prior is their mixture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PriorKind {
    /// Sixteen overlapping peaks, half or more of them with edges, which draw any broad shape.
    Continua,
    /// Eight peaks with edges, of which a few have most of the weight.
    Bands,
    /// Eight broad Gaussians, of which a few have most of the weight.
    Humps,
    /// Eight narrow Gaussians that are alike in width.
    Peaks,
    /// Eight Gaussians, of which a few sharp ones have nearly all the weight.
    Lines,
}

impl PriorKind {
    /// This lists every prior.
    pub const ALL: [Self; 5] = [Self::Continua, Self::Bands, Self::Humps, Self::Peaks, Self::Lines];

    /// Returns the prior's name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Continua => "continua",
            Self::Bands => "bands",
            Self::Humps => "humps",
            Self::Peaks => "peaks",
            Self::Lines => "lines",
        }
    }

    /// Returns the probability of this prior in the mixture.
    pub fn probability(self) -> f64 {
        match self {
            Self::Continua => 0.18,
            Self::Bands => 0.18,
            Self::Humps => 0.11,
            Self::Peaks => 0.06,
            Self::Lines => 0.47,
        }
    }

    /// Draws a spectrum from this prior alone, with a weight of about one.
    pub fn draw(self, window: &Window, rng: &mut Stream) -> PeakMixture {
        let prior = PeakPrior::new(self, window);
        prior.mixture(&to_blocks(&normals(rng, prior.variable_blocks() * LANES)))
    }

    fn style(self) -> Style {
        match self {
            Self::Continua => Style {
                groups: 2,
                order: 0.9,
                skew_deviation: 0.4,
                tail_deviation: 0.3,
                smoothness: Spread { mean: 0.8, shared: 3.0, own: 1.0 },
                narrowing: 0.08,
                log_contrast: [0.2, 0.6],
                contrast_per_smoothness: -0.2,
                weight_per_width: 0.0,
                contraction: 0.0,
            },
            Self::Peaks => Style {
                groups: 1,
                order: 0.7,
                skew_deviation: 0.2,
                tail_deviation: 0.0,
                smoothness: Spread { mean: -2.0, shared: 2.0, own: 1.2 },
                narrowing: 0.2,
                log_contrast: [0.5, 0.6],
                contrast_per_smoothness: 0.0,
                weight_per_width: 0.0,
                contraction: 0.3,
            },
            Self::Bands => Style { log_contrast: [1.1, 0.5], ..Self::Humps.style() },
            Self::Humps => Style {
                contraction: 0.0,
                order: 0.85,
                smoothness: Spread { mean: -0.3, shared: 1.0, own: 0.5 },
                narrowing: 0.0,
                log_contrast: [0.7, 0.7],
                ..Self::Peaks.style()
            },
            Self::Lines => Style {
                smoothness: Spread { mean: -6.0, shared: 1.5, own: 4.0 },
                narrowing: 0.1,
                log_contrast: [1.4, 0.3],
                weight_per_width: -1.0,
                contraction: 0.25,
                ..Self::Peaks.style()
            },
        }
    }
}

/// A normal quantity, with a deviation that all peaks share and one that is each peak's own.
#[derive(Clone, Copy)]
struct Spread {
    mean: f64,
    shared: f64,
    own: f64,
}

/// Holds the constants in which the priors differ.
#[derive(Clone, Copy)]
struct Style {
    /// The peaks come in this many groups of eight.
    groups: usize,
    /// At 0 the peaks' places are independent. At 1 they are evenly spaced quantiles.
    order: f64,
    /// These say how much the peaks widen from one side to the other, and towards both sides.
    skew_deviation: f64,
    tail_deviation: f64,
    /// Above about 1 a peak has its full width, and below that it narrows ever faster.
    smoothness: Spread,
    /// This sets how much faster.
    narrowing: f64,
    /// The contrast is the deviation of the peaks' log-weights from one another. Its logarithm is
    /// normal with this mean and deviation.
    log_contrast: [f64; 2],
    contrast_per_smoothness: f64,
    /// If this is negative, the narrower peaks are the heavier ones.
    weight_per_width: f64,
    /// Peaks within this share of the scale from ω = 0 are drawn towards it and narrowed. That gives
    /// elastic lines and Kondo peaks, which lie on a far lower scale than the rest.
    contraction: f64,
}

/// Holds the constants that depend on whether the window has negative frequencies.
#[derive(Clone, Copy)]
struct Placement {
    log_scale: f64,
    /// The peaks' middle is normal with this mean and deviation, in units of the scale.
    middle: [f64; 2],
    /// So is the logarithm of their spread about it.
    log_spread: [f64; 2],
    /// This is the logarithm of a peak's full width, in units of the spread.
    log_width: f64,
    skew: f64,
    /// Successive peaks of [`PriorKind::Continua`] and [`PriorKind::Bands`] take these in turn.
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
    continuum_shapes: &[Shape::Edge, Shape::Semicircle, Shape::Rectangle, Shape::Gaussian],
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
    /// Each peak's place scatters about its entry here.
    mean_places: Vec<Lanes>,
    shapes: Vec<Shape>,
}

impl PeakPrior {
    pub(crate) fn new(kind: PriorKind, window: &Window) -> Self {
        let style = kind.style();
        let placement = if window.is_two_sided() { TWO_SIDED } else { ONE_SIDED };
        let peaks = style.groups * LANES;
        let quantile = |peak: usize| {
            let level = (peak as f64 + 0.5) / peaks as f64;
            style.order * LOGISTIC_SCALE * (level / (1.0 - level)).ln()
        };
        let mean_places = to_blocks(&(0..peaks).map(quantile).collect::<Vec<_>>());
        let shapes = match kind {
            PriorKind::Continua => placement.continuum_shapes,
            PriorKind::Bands => placement.band_shapes,
            PriorKind::Humps | PriorKind::Peaks | PriorKind::Lines => &[Shape::Gaussian],
        };
        let shapes = shapes.iter().copied().cycle().take(peaks).collect();
        Self { style, placement, largest_scale: window.extent(), mean_places, shapes }
    }

    /// Returns the number of groups of eight peaks.
    pub(super) fn groups(&self) -> usize {
        self.style.groups
    }

    pub(crate) fn variable_blocks(&self) -> usize {
        OWN_INPUTS * self.groups() + 1
    }

    /// Returns each peak's shape.
    pub(super) fn shapes(&self) -> &[Shape] {
        &self.shapes
    }

    /// Returns the index among all variables of one input of one peak.
    #[inline(always)]
    pub(super) fn variable_of(&self, group: usize, lane: usize, input: usize) -> usize {
        if input < OWN_INPUTS {
            (OWN_INPUTS * group + input) * LANES + lane
        } else {
            OWN_INPUTS * self.groups() * LANES + input - OWN_INPUTS
        }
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
                gaussians.extend(shape.gaussians(peak));
            }
        }
        PeakMixture { gaussians }
    }

    /// Computes one group of peaks from all the `variables`.
    #[inline(always)]
    pub(super) fn peaks<Q: Quantity>(&self, variables: &[Lanes], group: usize) -> PeakGroup<Q> {
        const { assert!(INPUTS == OWN_INPUTS + LANES) };
        let Self { style, placement, .. } = self;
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
        let middle = z_middle * placement.middle[1] + placement.middle[0];
        let log_spread = z_spread * placement.log_spread[1] + placement.log_spread[0];

        // A peak's place is in units of the spread. Its side is the place, levelled off at ±2.
        let scatter = (1.0 - style.order * style.order).sqrt();
        let place = (z_place * scatter).shifted(self.mean_places[group]);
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
        let Spread { mean, shared, own } = style.smoothness;
        let smoothness = z_smoothness * shared + z_width * own + mean;
        let sharpness = ((smoothness * smoothness + 2.0).sqrt() + smoothness * -1.0) * 0.5;
        let log_narrowing = sharpness * (sharpness * -style.narrowing + -1.0);
        let width =
            local_scale * (log_spread + log_stretch + log_narrowing + placement.log_width).exp();

        let log_contrast = z_contrast * style.log_contrast[1]
            + z_smoothness * style.contrast_per_smoothness
            + style.log_contrast[0];
        let log_weight = z_total * LOG_TOTAL_DEVIATION
            + z_weight * log_contrast.exp()
            + z_width * style.weight_per_width;
        let weight = log_weight.exp() * (MEDIAN_WEIGHT / self.shapes.len() as f64);
        PeakGroup { weight, centre, width }
    }
}
