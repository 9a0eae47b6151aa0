//! Tests whether the residuals of a fit look like the stated noise.

use acctl_physics::numeric::{dot, median, short, sorted};
use acctl_physics::{Axis, Curve, Warning};

/// Statistical tests fire this many standard deviations out: about once in 10,000 sound curves.
pub(super) const SIGNIFICANT: f64 = 3.7;
/// A residual is taken to have at least this variance, however closely the fit follows its point.
const MIN_RESIDUAL_VARIANCE: f64 = 0.01;
/// The standard deviation of a normal variable about zero is this many times its median size.
const DEVIATION_PER_MEDIAN: f64 = 1.48;
/// The tail of the scores starts this many deviations out.
const TAIL_START: f64 = 3.0;
/// This share of the values of a normal variable lie in that tail.
const NORMAL_TAIL_SHARE: f64 = 0.0027;
/// With fewer points than this in the tail, they count as outliers and not as heavy-tailed noise.
const MIN_TAIL_POINTS: usize = 8;
/// A heavy tail passes its limit with this probability.
const TAIL_CHANCE: f64 = 0.01;

/// Describes the one point of a curve that fits far worse than the others.
pub(super) struct Outlier {
    pub(super) index: usize,
    pub(super) warning: Warning,
}

/// Returns how many standard deviations χ²/N lies above its mean, for N `points`. By Wilson and
/// Hilferty, its cube root is close to normal.
pub(super) fn chi2_significance(chi2_per_point: f64, points: usize) -> f64 {
    let variance = 2.0 / (9.0 * points as f64);
    (chi2_per_point.cbrt() - 1.0 + variance) / variance.sqrt()
}

/// Returns the correlation of each residual with the next.
pub(super) fn neighbour_correlation(residuals: &[f64]) -> f64 {
    dot(&residuals[1..], &residuals[..residuals.len() - 1]) / dot(residuals, residuals)
}

/// Warns if χ²/N is significantly above or below 1.
pub(super) fn check_chi2(chi2_per_point: f64, points: usize) -> Option<Warning> {
    let significance = chi2_significance(chi2_per_point, points);
    let shown = short(chi2_per_point);
    if significance > SIGNIFICANT {
        let message = format!(
            "χ²/N is {shown}: the spectra do not fit the data within their errors, so do not \
             trust the bands; check β and the errors"
        );
        Some(Warning::new("poor_fit", message))
    } else if significance < -SIGNIFICANT {
        let message = format!(
            "χ²/N is only {shown}: the errors are larger than the scatter, or the noise is \
             correlated from point to point, which the bands do not allow for"
        );
        Some(Warning::new("errors_too_large", message))
    } else {
        None
    }
}

/// Returns the worst point, if it stands out from the others.
///
/// The fit bends towards a bad point, most of all at the curve's ends, and leaves the larger
/// residual on its neighbour. Dividing by the root of the `variance` that the fit leaves undoes it.
pub(super) fn find_outlier(curve: &Curve, residuals: &[f64], variance: &[f64]) -> Option<Outlier> {
    let scores: Vec<f64> = residuals
        .iter()
        .zip(variance)
        .map(|(residual, variance)| residual / variance.max(MIN_RESIDUAL_VARIANCE).sqrt())
        .collect();
    let worst = (0..scores.len()).max_by(|&a, &b| scores[a].abs().total_cmp(&scores[b].abs()))?;

    // When all points fit badly, none of them stands out.
    let scatter = (DEVIATION_PER_MEDIAN * median(scores.iter().map(|score| score.abs()))).max(1.0);
    // The term 2·ln N allows for looking at the worst of N points.
    let limit = (SIGNIFICANT.powi(2) + 2.0 * (scores.len() as f64).ln()).sqrt() * scatter;
    let limit = limit.max(heavy_tail_limit(&scores, scatter).unwrap_or(0.0));

    (scores[worst].abs() > limit).then(|| {
        let position = curve.positions()[worst] as f32;
        let (point, flag) = match curve.axis() {
            Axis::Time => ("point at τ", "--drop-tau"),
            Axis::Legendre => ("coefficient l", "--drop-points"),
            _ if worst < curve.points().real_count => ("real part at ωₙ", "--drop-points"),
            _ => ("imaginary part at ωₙ", "--drop-points"),
        };
        let message = format!(
            "the {point} = {position} fits badly: it lies {} standard deviations {} what the other \
             points imply; check it, or leave it out with {flag} {position}",
            short(scores[worst].abs()),
            if scores[worst] > 0.0 { "above" } else { "below" },
        );
        Outlier { index: worst, warning: Warning::new("outlying_point", message) }
    })
}

/// Returns the size that chance seldom gives the worst of these `scores`, if their tail is far
/// heavier than that of normal ones with the deviation `scatter`.
///
/// A histogram's bins with few entries have such noise. Its largest values are no faults, and
/// leaving one out would only bring up the next. The tail is taken as a power law, by Hill's
/// estimate from all but the worst.
fn heavy_tail_limit(scores: &[f64], scatter: f64) -> Option<f64> {
    let start = TAIL_START * scatter;
    let mut tail = sorted(scores.iter().map(|score| score.abs()).filter(|&size| size > start));
    tail.pop();
    let count = tail.len() as f64;
    let expected = NORMAL_TAIL_SHARE * scores.len() as f64;
    (tail.len() >= MIN_TAIL_POINTS && count > expected + SIGNIFICANT * expected.sqrt()).then(|| {
        let mean_log = tail.iter().map(|size| (size / start).ln()).sum::<f64>() / count;
        start * (count / TAIL_CHANCE).powf(mean_log)
    })
}

/// Warns if neighbouring residuals have a significant positive correlation.
pub(super) fn check_correlation(residuals: &[f64]) -> Option<Warning> {
    let correlation = neighbour_correlation(residuals);
    let significance = correlation * (residuals.len() as f64).sqrt();
    (significance > SIGNIFICANT).then(|| {
        let message = format!(
            "neighbouring residuals have a correlation of {correlation:.2}: either the noise is \
             correlated, and the bands may be too narrow, or the fit misses the curve's shape"
        );
        Warning::new("correlated_residuals", message)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With 100 degrees of freedom, χ² has its 1e-4 tails at 55.7 and 161.3.
    #[test]
    fn the_chi2_check_fires_at_the_tabulated_tails() {
        let code = |chi2| check_chi2(chi2, 100).map(|warning| warning.code);
        assert_eq!(code(0.55).unwrap(), "errors_too_large");
        assert_eq!(code(0.57), None);
        assert_eq!(code(1.60), None);
        assert_eq!(code(1.63).unwrap(), "poor_fit");
    }
}
