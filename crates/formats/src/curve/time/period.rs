//! Tells whether evenly spaced values of G are one whole period, and whether the last is at β or
//! one step short of it.
//!
//! The evidence is the symmetry G(β − τ) = G(τ), or the sum rule of fermions, by which
//! G(0) + G(β) is the number of orbitals.

use acctl_physics::Kernel;
use acctl_physics::numeric::{deviation, mean, median, norm, peak};

use crate::PeriodSpan;

/// Fewer mirror pairs than this are no evidence of symmetry.
const MIN_PAIRS: usize = 3;
/// The sum rule counts as holding if it is missed by less than this share.
const SUM_RULE_TOLERANCE: f64 = 0.02;
/// The sum rule holds closely if it is missed by less than this share, beyond the noise.
const CLOSE_MISS: f64 = 1e-3;
/// A curve is closely symmetric if its halves differ by less than this share of its largest value.
const CLOSE_MISMATCH: f64 = 2e-3;
/// The sum rule picks a span if it misses by less than this share of the other span's miss.
const CLEARLY_SMALLER_MISS: f64 = 0.3;
/// The noise at the end of a curve is judged from this many points.
const END_POINTS: usize = 20;

/// The relative amounts by which each span misses the sum rule.
struct SumRuleMisses {
    /// The miss if the last value is at β.
    closed: f64,
    /// The miss if the last value is one step short of β, and is extrapolated linearly.
    open: f64,
}

/// Returns the span of evenly spaced values, if they are evidently one whole period.
pub(super) fn evident_span(g: &[f64], kernel: Kernel) -> Option<PeriodSpan> {
    // The sum rule comes first: an asymmetric curve can pass for a symmetric one of another period.
    if let Some(misses) = sum_rule_misses(g, kernel)
        && has_clear_last_step(g)
    {
        if misses.closed < CLEARLY_SMALLER_MISS * misses.open {
            return Some(PeriodSpan::Closed);
        }
        if misses.open < CLEARLY_SMALLER_MISS * misses.closed {
            return Some(PeriodSpan::Open);
        }
    }
    span_by_symmetry(g)
}

/// Where the sum rule cannot tell the spans apart, returns the one whose Δτ is a round number, as
/// people choose it. Returns `None` unless the sum rule nearly holds.
pub(super) fn span_with_round_step(g: &[f64], kernel: Kernel, beta: f64) -> Option<PeriodSpan> {
    sum_rule_misses(g, kernel)?;
    only_span_where(|span| {
        // A step is round if it has at most three significant digits.
        let step = beta / span.steps_in_period(g.len()) as f64;
        let digits = step / 10_f64.powf(step.log10().floor() - 2.0);
        (digits - digits.round()).abs() < 1e-9
    })
}

/// Returns whether a curve meets neither the symmetry nor the sum rule of its `kernel` as closely
/// as its noise allows, so that a span which they suggest may be chance.
pub(super) fn is_span_in_doubt(g: &[f64], kernel: Kernel) -> bool {
    let fifth_difference =
        |[a, b, c, d, e, f]: &[f64; 6]| (f - a + 5.0 * (b - e) + 10.0 * (d - c)).abs();
    // The median of a fifth difference is about ten times the noise.
    let noise =
        if g.len() > 5 { median(g.array_windows().map(fifth_difference)) / 10.0 } else { 0.0 };

    let is_symmetric = (g.len() - 1..=g.len()).any(|period| {
        let pairs = period + 1 - g.len()..period.div_ceil(2);
        let mismatches: Vec<f64> = pairs.map(|i| g[i] - g[period - i]).collect();
        norm(&mismatches) / (mismatches.len() as f64).sqrt()
            < CLOSE_MISMATCH * peak(g) + 3.0 * noise
    });
    let [first, .., a, b, c] = *g else { return !is_symmetric };
    // One step before β the curve is nearly an exponential, and the change in its rate shows how
    // nearly.
    let at_beta = c * c / b;
    let extrapolation_error = (at_beta * (a * c / (b * b) - 1.0)).abs();
    let meets_sum_rule = |end: f64, allowance: f64| {
        let orbitals = (first + end).round().max(1.0);
        (first + end - orbitals).abs() < CLOSE_MISS * orbitals + 6.0 * noise + allowance
    };
    let is_normalised =
        meets_sum_rule(c, 0.0) || meets_sum_rule(at_beta, 2.0 * extrapolation_error);
    !(is_symmetric || (kernel == Kernel::Fermionic && is_normalised))
}

/// Returns the closed span or the open one, if exactly one of the two passes the test.
fn only_span_where(passes: impl Fn(PeriodSpan) -> bool) -> Option<PeriodSpan> {
    match (passes(PeriodSpan::Closed), passes(PeriodSpan::Open)) {
        (true, false) => Some(PeriodSpan::Closed),
        (false, true) => Some(PeriodSpan::Open),
        _ => None,
    }
}

/// Returns whether the last step of G stands out from the noise.
///
/// For an empty state it does not, and chance would pick the span that obeys the sum rule better.
fn has_clear_last_step(g: &[f64]) -> bool {
    let end = &g[g.len().saturating_sub(END_POINTS)..];
    let [.., _, _, before_last, last] = *end else { return false };
    let third_differences =
        end.array_windows().map(|[a, b, c, d]| (d - 3.0 * c + 3.0 * b - a).abs());
    (last - before_last).abs() > 2.0 * median(third_differences)
}

/// Returns the misses of both spans, if the curve is fermionic and one nearly obeys the sum rule.
fn sum_rule_misses(g: &[f64], kernel: Kernel) -> Option<SumRuleMisses> {
    if kernel != Kernel::Fermionic {
        return None;
    }
    let [first, .., before_last, last] = *g else { return None };
    let orbitals = (first + last).round().max(1.0);
    let miss = |g_at_beta: f64| ((first + g_at_beta) / orbitals - 1.0).abs();

    let closed = miss(last);
    let open = miss(2.0 * last - before_last);
    (closed.min(open) < SUM_RULE_TOLERANCE).then_some(SumRuleMisses { closed, open })
}

/// Returns the span with which the values are one whole period of a symmetric curve.
fn span_by_symmetry(g: &[f64]) -> Option<PeriodSpan> {
    only_span_where(|span| is_symmetric_with_period(g, span.steps_in_period(g.len())))
}

/// Returns whether G is evidently symmetric with a period of this many steps.
///
/// It must dip in the middle, and match its mirror image to well within that dip. The mismatch must
/// look like noise, and a period one step longer or shorter must match clearly worse.
fn is_symmetric_with_period(g: &[f64], period: usize) -> bool {
    let points = g.len();
    let dip = g[0].abs().min(g[points - 1].abs()) - g[points / 2].abs();
    let middle = period.div_ceil(2);
    let mismatches_from = |first: usize, trial_period: usize| -> Vec<f64> {
        (first..middle).map(|i| g[i] - g[trial_period - i]).collect()
    };

    let first_with_mirror = period + 1 - points;
    let mismatches = mismatches_from(first_with_mirror, period);
    if mismatches.len() < MIN_PAIRS {
        return false;
    }
    let root_count = (mismatches.len() as f64).sqrt();
    let is_small = norm(&mismatches) / root_count < 0.15 * dip;
    let is_one_sided =
        mean(&mismatches).abs() * root_count > 4.0 * deviation(&mismatches) + 1e-6 * dip;

    // All three periods are tried on the same points, so that their mismatches compare.
    let first_in_common = (period + 2).saturating_sub(points);
    let misfit = |trial_period: usize| norm(&mismatches_from(first_in_common, trial_period));
    let is_clearly_best = 1.3 * misfit(period) < misfit(period - 1).min(misfit(period + 1));

    is_small && !is_one_sided && is_clearly_best
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::{Purpose, normal, stream};

    use super::*;

    /// Returns the first `points` values of a noisy symmetric curve with `period` steps.
    fn curve(period: f64, points: usize, sigma: f64, seed: u64) -> Vec<f64> {
        let mut rng = stream(Purpose::Evaluation, seed, 0, 0);
        let exact = |tau: f64| (-8.0 * tau).exp() + (-8.0 * (1.0 - tau)).exp();
        (0..points).map(|i| exact(i as f64 / period) + sigma * normal(&mut rng)).collect()
    }

    #[test]
    fn whole_periods_are_found_with_and_without_their_end() {
        for (period, sigma) in [(8, 0.0), (9, 1e-3), (36, 1e-2), (51, 0.0), (4000, 1e-4)] {
            let span_of = |points| span_by_symmetry(&curve(period as f64, points, sigma, 0));
            assert_eq!(span_of(period + 1), Some(PeriodSpan::Closed));
            assert_eq!(span_of(period), Some(PeriodSpan::Open));
        }
    }

    #[test]
    fn no_cut_or_noise_gives_a_wrong_period() {
        for (seed, sigma) in (0..60).zip([0.0, 1e-4, 1e-2, 0.1, 0.5].into_iter().cycle()) {
            for points in 4..=60 {
                if let Some(span) = span_by_symmetry(&curve(40.0, points, sigma, seed)) {
                    assert_eq!(span.steps_in_period(points), 40, "{points} points, σ = {sigma}");
                }
            }
        }
        assert_eq!(span_by_symmetry(&curve(40.25, 41, 1e-5, 0)), None);
        assert_eq!(span_by_symmetry(&[1.0; 30]), None);
    }

    #[test]
    fn the_sum_rule_of_fermions_outweighs_a_likeness_to_another_period() {
        let mut g = curve(51.0, 51, 0.0, 0);
        let sum_of_ends = g[0] + g[50];
        for value in &mut g {
            *value /= sum_of_ends;
        }
        assert_eq!(evident_span(&g, Kernel::Symmetric), Some(PeriodSpan::Open));
        assert_eq!(evident_span(&g, Kernel::Fermionic), Some(PeriodSpan::Closed));
    }
}
