//! Finds the one point of a curve that disagrees with what the others imply.
//!
//! The others are fitted with no prior, so the answer depends on neither the engine nor the seed.

use acctl_physics::numeric::{median, short, sorted};
use acctl_physics::{Axis, Kernel, Warning};

use super::residuals::SIGNIFICANT;
use crate::data::{PointwiseFit, PriorFreeFitter, ScaledData};

/// The standard deviation of a normal variable about zero is this many times its median size.
const DEVIATION_PER_MEDIAN: f64 = 1.48;
/// A point is looked at closely if its score reaches this share of the limit.
const SUSPECT_SHARE: f64 = 0.7;
/// The tail of the scores starts this many deviations out.
const TAIL_START: f64 = 3.0;
/// This share of the values of a normal variable lie in that tail.
const NORMAL_TAIL_SHARE: f64 = 0.0027;
/// With fewer points than this in the tail, they count as outliers and not as heavy-tailed noise.
const MIN_TAIL_POINTS: usize = 8;
/// A heavy tail passes its limit with this probability.
const TAIL_CHANCE: f64 = 0.01;
/// Below this share of a curve's [reach](ScaledData::reach), a line shows at several points.
const WELL_SEEN_SHARE: f64 = 0.3;
/// The other points need weight beyond that if it lowers their χ² by this much.
const CLEAR_GAIN: f64 = 12.0;

/// Describes the one point of a curve that fits far worse than the others.
pub(super) struct Outlier {
    pub(super) index: usize,
    pub(super) warning: Warning,
}

/// Returns the worst point, if it stands out. `fit` is that of all points, in a `range` of βω.
pub(super) fn find_outlier(
    data: &ScaledData,
    fit: &PointwiseFit,
    range: [f64; 2],
) -> Option<Outlier> {
    let scores = &fit.scores[..data.curve.g().len()];
    // When all points fit badly, none of them stands out.
    let scatter = (DEVIATION_PER_MEDIAN * median(scores.iter().map(|score| score.abs()))).max(1.0);
    // The term 2·ln N allows for looking at the worst of N points.
    let limit = (SIGNIFICANT.powi(2) + 2.0 * (scores.len() as f64).ln()).sqrt() * scatter;
    let limit = limit.max(heavy_tail_limit(scores, scatter).unwrap_or(0.0));

    // The fit bends towards a bad point, and may leave the larger score on a neighbour.
    let worst = (0..scores.len()).max_by(|&a, &b| scores[a].abs().total_cmp(&scores[b].abs()))?;
    if scores[worst].abs() > SUSPECT_SHARE * limit {
        let all = AllPoints::new(data, range);
        let suspects = worst.saturating_sub(1)..scores.len().min(worst + 2);
        let deviations =
            suspects.map(|point| (point, all.deviation_of(&PriorFreeFitter::without(data, point))));
        let (index, deviation) = deviations.max_by(|(_, a), (_, b)| a.abs().total_cmp(&b.abs()))?;
        if deviation.abs() > limit {
            return Some(describe(data, index, deviation, "check it"));
        }
    }
    find_contact_term(data, fit, range, limit)
}

/// Holds the best fit of all points within a range of βω, with which those of fewer are compared.
struct AllPoints<'a> {
    fitter: PriorFreeFitter<'a>,
    range: [f64; 2],
    chi2: f64,
}

impl<'a> AllPoints<'a> {
    fn new(data: &'a ScaledData<'a>, range: [f64; 2]) -> Self {
        let fitter = PriorFreeFitter::new(data);
        Self { chi2: fitter.pointwise(&fitter.best_lines(range)).chi2, fitter, range }
    }

    /// Returns by how many standard deviations the point that a fitter is `without` lies above what
    /// the others imply.
    ///
    /// It is the smaller of two figures. One keeps the others' lines, and the other lets new ones
    /// in.
    fn deviation_of(&self, without: &PriorFreeFitter) -> f64 {
        let lines = without.best_lines(self.range);
        let with_their_lines = self.fitter.pointwise(&lines);
        let gain = with_their_lines.chi2.min(self.chi2) - without.pointwise(&lines).chi2;
        gain.max(0.0).sqrt().copysign(without.excess_in(&with_their_lines))
    }
}

/// Returns an end of a curve in time that lies too high for any weight which the others see.
///
/// Weight at a frequency that only this point sees would explain it, so the fit in the whole
/// `range` does not object. The cause is far more often a contact term.
fn find_contact_term(
    data: &ScaledData,
    fit: &PointwiseFit,
    range: [f64; 2],
    limit: f64,
) -> Option<Outlier> {
    let tau = data.curve.tau();
    if data.curve.is_signed() || tau.is_empty() {
        return None;
    }
    let well_seen = WELL_SEEN_SHARE * data.reach();
    let lowest = data.kernel.lowest(well_seen);
    let has_period = data.kernel != Kernel::ZeroTemperature;
    let last_range = if lowest == 0.0 { [0.0, well_seen] } else { [lowest, range[1]] };
    let ends = [
        (tau[0] == 0.0, 0, [range[0], well_seen]),
        (tau[tau.len() - 1] == 1.0 && has_period, tau.len() - 1, last_range),
    ];

    ends.into_iter().filter(|&(is_end, ..)| is_end).find_map(|(_, point, narrow)| {
        let inner: Vec<f64> = fit
            .lines
            .iter()
            .copied()
            .filter(|line| (narrow[0]..narrow[1]).contains(line))
            .collect();
        let is_suspect = inner.len() < fit.lines.len()
            && PriorFreeFitter::new(data).pointwise(&inner).chi2 - fit.chi2 > limit * limit;
        let without = is_suspect.then(|| PriorFreeFitter::without(data, point))?;
        let deviation = AllPoints::new(data, narrow).deviation_of(&without);
        let is_alone = || without.chi2(narrow) - without.chi2(range) < CLEAR_GAIN;
        let advice = "a contact term does that, as does weight too high for these times; check it";
        (deviation > limit && is_alone()).then(|| describe(data, point, deviation, advice))
    })
}

fn describe(data: &ScaledData, index: usize, deviation: f64, advice: &str) -> Outlier {
    let curve = data.curve;
    let position = curve.positions()[index] as f32;
    let (point, flag) = match curve.axis() {
        Axis::Time => ("point at τ", "--drop-tau"),
        Axis::Legendre => ("coefficient l", "--drop-points"),
        _ if index < curve.points().real_count => ("real part at ωₙ", "--drop-points"),
        _ => ("imaginary part at ωₙ", "--drop-points"),
    };
    let message = format!(
        "the {point} = {position} fits badly: it lies {} standard deviations {} what the other \
         points imply; {advice}, or leave it out with {flag} {position}",
        short(deviation.abs()),
        if deviation > 0.0 { "above" } else { "below" },
    );
    Outlier { index, warning: Warning::new("outlying_point", message) }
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
