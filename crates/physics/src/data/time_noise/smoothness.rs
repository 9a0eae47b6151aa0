//! Finds noise that is smooth along τ, and the independent errors that cover it.
//!
//! A spectrum shows only in the first coefficients of a curve's expansion in polynomials. The next
//! few are noise, and they are the best guide to the noise on the first. Independent errors of
//! their size give every coefficient that much noise, and so overstate only those that say nothing.

use super::form::NoiseForm;
use super::line_fit::{LineFit, with_ends};
use super::polynomials::Polynomials;
use super::significance::{are_correlated, is_too_large};
use crate::numeric::{dot, norm, peak, sorted};
use crate::smooth::{Evidence, RidgeFit};
use crate::{Noise, positive};

/// A curve counts as a truncated series of polynomials only if it has at least this many terms.
const MIN_TERMS: usize = 8;
/// At least this many coefficients after the end of a series must be seen to vanish.
const VANISHING_TERMS: usize = 6;
/// At the end of a series, the coefficients drop by this many times more than they did just before.
const SERIES_DROP: f64 = 20.0;
/// A fit to the first coefficients gives a noise level only if it leaves this many degrees of
/// freedom to the noise.
const MIN_FREEDOM: f64 = 8.0;
/// The noise that such a fit finds may be at most this many times what the best spectrum leaves
/// unexplained of those coefficients.
const CLAIM_MARGIN: f64 = 3.0;
/// The noise on the coefficient l falls as 1/(l + KNEE)^slope, for one of these slopes.
const SLOPES: [f64; 3] = [0.0, 1.0, 3.0];
const KNEE: f64 = 3.0;
/// The noise may always be taken to rise by this factor towards the first coefficients.
const RISE_MARGIN: f64 = 1.3;
/// Crossings are counted between at most this many blocks of points.
const CROSSING_BLOCKS: usize = 32;
/// A curve has a break if the largest second difference of its residuals is over this many times
/// the fourth largest.
const BREAK_FACTOR: f64 = 3.0;
/// This many second differences at each end are ignored, since polynomials bend sharply there.
const END_BENDS: usize = 3;
/// No smooth noise is larger than this share of the largest |G|.
const LARGEST_SMOOTH_NOISE: f64 = 0.02;

/// Holds the independent errors that cover smooth noise, for all points with their ends.
pub(super) struct SmoothNoise {
    pub(super) sigma: Vec<f64>,
    pub(super) form: NoiseForm,
}

/// Returns whether a positive spectrum leaves residuals like the independent noise of the `fit`.
pub(super) fn has_positive_fit(fit: &LineFit) -> bool {
    let points = fit.points;
    let noise = Noise::independent(fit.sigma());
    let residuals = points.positive_residuals(&noise);
    let chi2 = dot(&residuals, &residuals);
    let is_exact = chi2 == 0.0;
    // A long curve's positive fit is to blocks of points, which hide a short correlation.
    is_exact
        || !(is_too_large(chi2 / residuals.len() as f64, residuals.len() as f64)
            || are_correlated(&residuals)
            || are_correlated(&fit.residuals))
}

/// Returns the noise if it is smooth. `even_fit` gives all points one weight, and `fit` is the one
/// whose shape the noise has unless the curve is a series.
///
/// The fits here allow weights of either sign, so a negative weight is not written off as noise.
pub(super) fn find(even_fit: &LineFit, fit: &LineFit, is_signed: bool) -> Option<SmoothNoise> {
    let polynomials = Polynomials::new(fit.points);
    if let Some(terms) = series_length(&polynomials.coefficients(fit.points.g)) {
        let level = Expansion::new(even_fit, &polynomials).level_of_series(terms)?;
        let sigma = covering_errors(level, &even_fit.shape, terms);
        return Some(SmoothNoise { sigma, form: NoiseForm::Series { terms } });
    }

    let expansion = Expansion::new(fit, &polynomials);
    let unexplained = unexplained_coefficients(fit, &polynomials, is_signed);
    let mut estimates = Vec::new();
    let mut terms = MIN_TERMS;
    while terms <= expansion.data.len() {
        let estimate = expansion.fit_leading(terms, &SLOPES)?;
        // A few coefficients of a cold curve can look like noise, although a spectrum explains
        // them.
        let claimed = estimate.seen_level() * estimate.evidence.freedom.sqrt();
        let is_unexplained = claimed < CLAIM_MARGIN * norm(&unexplained[..terms]);
        if estimate.evidence.freedom >= MIN_FREEDOM && is_unexplained {
            estimates.push(estimate);
        }
        terms += if estimates.is_empty() { 2 + terms / 16 } else { terms / 2 };
    }
    let exceeds_scatter = |estimate: &LeadingFit| {
        let ratio = estimate.seen_level() / fit.level();
        is_too_large(ratio * ratio, estimate.evidence.freedom)
    };
    if !estimates.iter().any(exceeds_scatter) && !are_correlated(&fit.residuals) {
        return None;
    }
    // Towards the first coefficients, the noise may rise no more than it is seen to fall to the
    // last.
    let cover = |estimate: &LeadingFit| {
        estimate.covering_level().min(RISE_MARGIN * estimate.seen_level().powi(2) / fit.level())
    };
    let level = estimates.iter().map(cover).fold(fit.level(), f64::max);
    let sigma = covering_errors(level, &fit.shape, estimates.first()?.terms);
    Some(SmoothNoise { sigma, form: NoiseForm::Smooth { crossings: crossings(even_fit) } })
}

/// Returns the coefficients of what the best spectrum leaves of the curve, divided by the shape.
fn unexplained_coefficients(fit: &LineFit, polynomials: &Polynomials, is_signed: bool) -> Vec<f64> {
    if is_signed {
        return polynomials.coefficients(&fit.residuals);
    }
    let points = fit.points;
    let noise = Noise::independent(fit.shape.clone());
    let line = |omega: f64| polynomials.coefficients(&points.line(omega, &noise));
    let data = polynomials.coefficients(&points.whitened(&noise));
    let window = points.positive_window();
    positive::fit_lines(line, &data, [points.kernel.lowest(window), window], 0.0).residuals
}

/// Returns how often the residuals change sign, once they are summed over blocks.
fn crossings(fit: &LineFit) -> usize {
    let blocks = fit.residuals.chunks(fit.residuals.len().div_ceil(CROSSING_BLOCKS));
    let sums: Vec<f64> = blocks.map(|block| block.iter().sum()).collect();
    sums.array_windows().filter(|[a, b]| a * b < 0.0).count()
}

/// Returns whether smooth residuals are a fault of the curve, which must not be written off as
/// noise. They are if the curve has a break, or if no spectrum comes close to it.
pub(super) fn is_fault(even_fit: &LineFit, is_signed: bool) -> bool {
    let points = even_fit.points;
    let count = points.g.len();
    let bends = even_fit.residuals.array_windows().map(|[a, b, c]| (a - 2.0 * b + c).abs());
    let bends = sorted(bends.take(count - 2 - END_BENDS).skip(END_BENDS));
    // A step or a spike shows in at most three second differences.
    let has_break = bends[bends.len() - 1] > BREAK_FACTOR * bends[bends.len() - 4];

    let misfit = if is_signed {
        even_fit.residuals.clone()
    } else {
        points.positive_residuals(&Noise::independent(vec![1.0; count]))
    };
    let is_far = norm(&misfit) / (count as f64).sqrt() > LARGEST_SMOOTH_NOISE * peak(points.g);
    has_break || is_far
}

/// Returns the errors of all points, for noise of this `level` on each of `terms` coefficients.
///
/// The two ends get larger errors. At an end of N points, the polynomial l has the square
/// (2l + 1)/N, and these add up to terms²/N.
fn covering_errors(level: f64, shape: &[f64], terms: usize) -> Vec<f64> {
    let mut sigma = with_ends(shape.iter().map(|shape| shape * level).collect());
    let count = sigma.len();
    for end in [0, count - 1] {
        sigma[end] *= (1.0 + (terms * terms) as f64 / count as f64).sqrt();
    }
    sigma
}

/// Returns the number of terms, if the `coefficients` end more abruptly than a spectrum's can.
fn series_length(coefficients: &[f64]) -> Option<usize> {
    let ends_at = |&terms: &usize| {
        let rest = peak(&coefficients[terms..]);
        let last_pair = peak(&coefficients[terms - 2..terms]);
        let pair_before = peak(&coefficients[terms - 4..terms - 2]);
        coefficients[terms - 1].abs() > SERIES_DROP * rest
            && last_pair / rest > SERIES_DROP * pair_before / last_pair
    };
    (MIN_TERMS..=coefficients.len().saturating_sub(VANISHING_TERMS)).rfind(ends_at)
}

/// Holds the coefficients of a curve, and of the lines of each window, all divided by a shape
/// first.
struct Expansion {
    data: Vec<f64>,
    lines_by_window: Vec<Vec<Vec<f64>>>,
}

/// Describes the most probable noise on a curve's first coefficients.
struct LeadingFit {
    terms: usize,
    slope: f64,
    evidence: Evidence,
}

impl Expansion {
    fn new(fit: &LineFit, polynomials: &Polynomials) -> Self {
        let noise = Noise::independent(fit.shape.clone());
        let expand_lines = |window: f64| {
            let lines = fit.points.lines(window, &noise);
            lines.iter().map(|line| polynomials.coefficients(line)).collect()
        };
        Self {
            data: polynomials.coefficients(&fit.points.whitened(&noise)),
            lines_by_window: fit.points.windows().map(expand_lines).collect(),
        }
    }

    /// Fits the first `terms` coefficients, with the best window and the best of the `slopes`.
    fn fit_leading(&self, terms: usize, slopes: &[f64]) -> Option<LeadingFit> {
        let mut fits = Vec::new();
        for &slope in slopes {
            let factors: Vec<f64> = (0..terms).map(|l| (l as f64 + KNEE).powf(slope)).collect();
            let log_determinant: f64 = factors.iter().map(|factor| -2.0 * factor.ln()).sum();
            let whitened = |values: &Vec<f64>| -> Vec<f64> {
                values.iter().zip(&factors).map(|(value, factor)| value * factor).collect()
            };
            for lines in &self.lines_by_window {
                let lines: Vec<Vec<f64>> = lines.iter().map(whitened).collect();
                let mut evidence = RidgeFit::new(&lines, &whitened(&self.data))?.most_probable()?;
                evidence.cost += log_determinant;
                fits.push(LeadingFit { terms, slope, evidence });
            }
        }
        fits.into_iter().min_by(|a, b| a.evidence.cost.total_cmp(&b.evidence.cost))
    }

    /// Returns the level for a series of so many `terms`. It also covers the terms that were cut
    /// off, which may be as large as the last two.
    fn level_of_series(&self, terms: usize) -> Option<f64> {
        let last_pair = self.data[terms - 1].hypot(self.data[terms - 2]) / 2_f64.sqrt();
        Some(self.fit_leading(terms, &[0.0])?.covering_level().max(last_pair))
    }
}

impl LeadingFit {
    /// Returns the noise's deviation on the coefficient of this `order`.
    fn level_at(&self, order: f64) -> f64 {
        self.evidence.level * (order + KNEE).powf(-self.slope)
    }

    /// Returns the noise halfway through the later coefficients, which the fit leaves to the noise.
    fn seen_level(&self) -> f64 {
        self.level_at(self.terms as f64 - self.evidence.freedom / 2.0)
    }

    /// Returns the noise halfway through the coefficients that show the spectrum, raised by what
    /// so few values leave uncertain.
    fn covering_level(&self) -> f64 {
        let freedom = self.evidence.freedom;
        self.level_at((self.terms as f64 - freedom) / 2.0) * (1.0 + freedom.sqrt().recip())
    }
}
