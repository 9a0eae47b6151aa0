//! Names the priors, and holds the constants in which they differ.

/// Names one of the priors. The sampler's whole prior is their mixture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PriorKind {
    /// Sixteen overlapping peaks, half or more of them with edges, which draw any broad shape.
    Continua,
    /// Eight peaks with edges, of which a few have most of the weight.
    Bands,
    /// Six broad Gaussians and two Lorentzians, of which a few have most of the weight.
    Humps,
    /// Four narrow Gaussians and four Lorentzians that are alike in width.
    Peaks,
    /// Eight Gaussians, of which a few sharp ones have nearly all the weight.
    Lines,
    /// Two sharp lines beside five peaks with edges and a Lorentzian.
    Poles,
}

impl PriorKind {
    /// This lists every prior.
    pub const ALL: [Self; 6] =
        [Self::Continua, Self::Bands, Self::Humps, Self::Peaks, Self::Lines, Self::Poles];

    /// Returns the prior's name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Continua => "continua",
            Self::Bands => "bands",
            Self::Humps => "humps",
            Self::Peaks => "peaks",
            Self::Lines => "lines",
            Self::Poles => "poles",
        }
    }

    /// Returns the probability of this prior in the mixture. For signed spectra it is not used,
    /// and all priors are equally probable.
    pub fn probability(self) -> f64 {
        match self {
            Self::Continua => 0.16,
            Self::Bands => 0.22,
            Self::Humps => 0.36,
            Self::Peaks => 0.08,
            Self::Lines => 0.06,
            Self::Poles => 0.12,
        }
    }

    /// Returns the calibrated logarithm of this prior's evidence, given annealing's `estimate`.
    ///
    /// The estimate is noisy, and leaves out the manifold's curvature, which costs the sharp priors
    /// most. The factor and the offsets are the logistic regression that best tells from it which
    /// prior a spectrum was drawn from, for these priors without their Lorentzians.
    /// `benches/calibration.rs` fits corrections. Its lower factor evens out the shares, which
    /// makes the mean of a smooth spectrum worse, so it is not applied.
    pub(crate) fn calibrated_log_evidence(self, estimate: f64) -> f64 {
        let offset = match self {
            Self::Continua => 0.0,
            Self::Bands => 0.47,
            Self::Humps => -0.19,
            Self::Peaks | Self::Poles => 0.64,
            Self::Lines => 1.76,
        };
        0.6 * estimate + offset
    }

    /// Returns the constants for signed spectra. Positivity does not constrain those, so their
    /// error bands cover the truth only with more peaks, in less order and of more even weights.
    pub(super) fn signed_style(self) -> Style {
        let style = self.style();
        let [mean, deviation] = style.log_contrast;
        Style {
            groups: 2,
            order: 0.8 * style.order,
            log_contrast: [mean - 0.5, deviation],
            ..style
        }
    }

    pub(super) fn style(self) -> Style {
        match self {
            Self::Continua => Style {
                groups: 2,
                poles: 0,
                lorentzians: &[3, 7],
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
                poles: 0,
                lorentzians: &[1, 3, 5, 7],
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
            Self::Bands => {
                Style { lorentzians: &[], log_contrast: [1.1, 0.5], ..Self::Humps.style() }
            }
            Self::Poles => Style {
                poles: 2,
                lorentzians: &[2],
                smoothness: Spread { mean: -0.8, shared: 1.0, own: 0.5 },
                log_contrast: [0.4, 0.5],
                contraction: 0.15,
                ..Self::Humps.style()
            },
            Self::Humps => Style {
                lorentzians: &[2, 5],
                contraction: 0.0,
                order: 0.85,
                smoothness: Spread { mean: -0.3, shared: 1.0, own: 0.5 },
                narrowing: 0.0,
                log_contrast: [0.7, 0.7],
                ..Self::Peaks.style()
            },
            Self::Lines => Style {
                lorentzians: &[],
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
pub(super) struct Spread {
    pub(super) mean: f64,
    pub(super) shared: f64,
    pub(super) own: f64,
}

/// Holds the constants in which the priors differ.
#[derive(Clone, Copy)]
pub(super) struct Style {
    /// The peaks come in this many groups of eight.
    pub(super) groups: usize,
    /// This many of the peaks are sharp lines, however smooth the others are.
    pub(super) poles: usize,
    /// In each group, the peaks with these indices are Lorentzians. The others have no tails, so
    /// the weights decide how much of a tail the spectrum has.
    pub(super) lorentzians: &'static [usize],
    /// At 0 the peaks' places are independent. At 1 they are evenly spaced quantiles.
    pub(super) order: f64,
    /// This is the deviation of the skew, by which the peaks widen from one side to the other.
    pub(super) skew_deviation: f64,
    /// This is the deviation of the rate at which the peaks widen from the middle outwards.
    pub(super) tail_deviation: f64,
    /// Above about 1 a peak has its full width, and below that it narrows ever faster.
    pub(super) smoothness: Spread,
    /// A peak of sharpness s ≈ max(−smoothness, 0) has its width times exp(−s − narrowing·s²).
    pub(super) narrowing: f64,
    /// The contrast is the deviation of the peaks' log-weights from one another. Its logarithm is
    /// normal with this mean and deviation.
    pub(super) log_contrast: [f64; 2],
    /// The logarithm of the contrast gains this times the variable of the shared smoothness.
    pub(super) contrast_per_smoothness: f64,
    /// If this is negative, the narrower peaks are the heavier ones.
    pub(super) weight_per_width: f64,
    /// Peaks within this share of the scale from ω = 0 are drawn towards it and narrowed. That
    /// gives elastic lines and Kondo peaks, which lie on a far lower scale than the rest.
    pub(super) contraction: f64,
}
