//! What the symmetry G(β − τ) = G(τ), or the sum rule of fermions, reveals about a curve.

use acctl_physics::numeric::{deviation, mean, norm, peak};
use acctl_physics::{Curve, Kernel, estimate_sigma};

use crate::PeriodSpan;

/// Fewer mirror pairs than this are no evidence of symmetry.
const MIN_PAIRS: usize = 3;

/// The span of evenly spaced values, if they are evidently one whole period.
pub(crate) fn evident_span(g: &[f64], kernel: Kernel) -> Option<PeriodSpan> {
    // The sum rule comes first: a lopsided curve can pass for a symmetric one of another period.
    match sum_rule(g, kernel).filter(|_| has_clear_end(g)) {
        Some([closed, open]) if closed < 0.3 * open => Some(PeriodSpan::Closed),
        Some([closed, open]) if open < 0.3 * closed => Some(PeriodSpan::Open),
        _ => whole_period(g),
    }
}

/// Whether the last step stands out from the noise. For an empty state it does not, and chance would
/// pick the span that obeys the sum rule better.
fn has_clear_end(g: &[f64]) -> bool {
    let end = &g[g.len().saturating_sub(20)..];
    let [.., _, _, before, last] = *end else { return false };
    let scatter = end.array_windows().map(|[a, b, c, d]| (d - 3.0 * c + 3.0 * b - a).abs());
    (last - before).abs() > 2.0 * acctl_physics::numeric::median(scatter)
}

/// For fermions G(0) + G(β) counts the orbitals. If it nearly does, these are the misses with the
/// last value at β, and with it one step short.
fn sum_rule(g: &[f64], kernel: Kernel) -> Option<[f64; 2]> {
    let [first, .., before, last] = *g else { return None };
    let orbitals = (first + last).round().max(1.0);
    let misses = [last, 2.0 * last - before].map(|end| ((first + end) / orbitals - 1.0).abs());
    (kernel == Kernel::Fermionic && misses[0].min(misses[1]) < 0.02).then_some(misses)
}

/// Where the sum rule holds with either span, the one whose Δτ is a round number, as people choose.
pub(crate) fn round_span(g: &[f64], kernel: Kernel, beta: f64) -> Option<PeriodSpan> {
    let is_round = |span: PeriodSpan| {
        let step = beta / span.period(g.len()) as f64;
        let digits = step / 10_f64.powf(step.log10().floor() - 2.0);
        (digits - digits.round()).abs() < 1e-9
    };
    match sum_rule(g, kernel).map(|_| [PeriodSpan::Closed, PeriodSpan::Open].map(is_round))? {
        [true, false] => Some(PeriodSpan::Closed),
        [false, true] => Some(PeriodSpan::Open),
        _ => None,
    }
}

/// Values are one whole period of a symmetric curve if they dip, they match
/// their mirror image to well within the dip, the mismatch looks like noise, and a period one step
/// longer or shorter matches clearly worse.
fn whole_period(g: &[f64]) -> Option<PeriodSpan> {
    let points = g.len();
    let middle = points / 2;
    let depth = g[0].abs().min(g[points - 1].abs()) - g[middle].abs();
    let evident = |span: &PeriodSpan| {
        let period = span.period(points);
        // The same points for all three periods, so that their mismatches compare.
        let first = (period + 2).saturating_sub(points);
        let mismatch = |period: usize, range: std::ops::Range<usize>| -> Vec<f64> {
            range.map(|i| g[i] - g[period - i]).collect()
        };
        let all = mismatch(period, (period + 1 - points)..period.div_ceil(2));
        if all.len() < MIN_PAIRS {
            return false;
        }
        let [shorter, own, longer] =
            [period - 1, period, period + 1].map(|p| norm(&mismatch(p, first..period.div_ceil(2))));
        let root = (all.len() as f64).sqrt();
        let one_sided = mean(&all).abs() * root > 4.0 * deviation(&all) + 1e-6 * depth;
        norm(&all) / root < 0.15 * depth && !one_sided && 1.3 * own < shorter.min(longer)
    };
    let found: Vec<PeriodSpan> =
        [PeriodSpan::Closed, PeriodSpan::Open].into_iter().filter(evident).collect();
    (found.len() == 1).then(|| found[0])
}

/// The points that are each other's mirror images, the earlier first.
fn pairs(tau: &[f64], tolerance: f64) -> Vec<(usize, usize)> {
    let partner = |j: usize| {
        let i = tau.partition_point(|&t| t < 1.0 - tau[j] - tolerance);
        (i < j && tau[i] <= 1.0 - tau[j] + tolerance).then_some((i, j))
    };
    (0..tau.len()).filter_map(partner).collect()
}

/// Whether mirror images differ by much of G, and by far more than the noise. Noise that was
/// estimated under the symmetric kernel has the difference in it, and is estimated again.
pub(crate) fn is_lopsided(curve: &Curve, is_estimated: bool) -> bool {
    let (tau, g, sigma) = (curve.tau(), curve.g(), curve.noise().sigma());
    let mut far = pairs(tau, crate::curve::points::tolerance(tau));
    let least = 0.1 * peak(g);
    far.retain(|&(i, j)| (g[i] - g[j]).abs() > least);
    let again = (is_estimated && far.len() > 1).then(|| estimate_sigma(Kernel::Fermionic, tau, g));
    let noise = |k: usize| again.flatten().unwrap_or(sigma[k]);
    far.iter().filter(|&&(i, j)| (g[i] - g[j]).abs() > 6.0 * noise(i).hypot(noise(j))).count() > 1
}

/// The points that only repeat their mirror image, and so are no second measurement: the whole
/// second half of a symmetrised curve, or else a last point that copies the first.
pub(crate) fn copies(tau: &[f64], g: &[f64], tolerance: f64) -> Vec<usize> {
    let pairs = pairs(tau, tolerance);
    let rounding = 1e-12 * peak(g);
    let same = |&(i, j): &(usize, usize)| (g[i] - g[j]).abs() <= rounding;
    let symmetrised = pairs.iter().all(same);
    let copy = |pair: &&(usize, usize)| symmetrised || (tau[pair.0] == 0.0 && same(pair));
    pairs.iter().filter(copy).map(|pair| pair.1).collect()
}

#[cfg(test)]
mod tests {
    use acctl_physics::linspace;
    use acctl_physics::random::{Purpose, normal, stream};

    use super::*;

    /// The first `points` of a curve with `period` steps.
    fn curve(period: f64, points: usize, sigma: f64, seed: u64) -> Vec<f64> {
        let mut rng = stream(Purpose::Evaluation, seed, 0, 0);
        let exact = |u: f64| (-8.0 * u).exp() + (-8.0 * (1.0 - u)).exp();
        (0..points).map(|i| exact(i as f64 / period) + sigma * normal(&mut rng)).collect()
    }

    #[test]
    fn whole_periods_are_found_with_and_without_their_end() {
        for (period, sigma) in [(8, 0.0), (9, 1e-3), (36, 1e-2), (51, 0.0), (4000, 1e-4)] {
            let found = |points| whole_period(&curve(period as f64, points, sigma, 0));
            assert_eq!(
                [found(period + 1), found(period)],
                [Some(PeriodSpan::Closed), Some(PeriodSpan::Open)]
            );
        }
    }

    #[test]
    fn no_cut_or_noise_gives_a_wrong_period() {
        for (seed, sigma) in (0..60).zip([0.0, 1e-4, 1e-2, 0.1, 0.5].into_iter().cycle()) {
            for points in 4..=60 {
                if let Some(span) = whole_period(&curve(40.0, points, sigma, seed)) {
                    assert_eq!(span.period(points), 40, "{points} points, σ = {sigma}");
                }
            }
        }
        assert_eq!(whole_period(&curve(40.25, 41, 1e-5, 0)), None);
        assert_eq!(whole_period(&[1.0; 30]), None);
    }

    #[test]
    fn the_sum_rule_of_fermions_outweighs_a_likeness_to_another_period() {
        let mut g = curve(51.0, 51, 0.0, 0);
        let sum = g[0] + g[50];
        g.iter_mut().for_each(|g| *g /= sum);
        let spans = [Kernel::Symmetric, Kernel::Fermionic].map(|kernel| evident_span(&g, kernel));
        assert_eq!(spans, [Some(PeriodSpan::Open), Some(PeriodSpan::Closed)]);
    }

    #[test]
    fn only_exact_repeats_are_copies() {
        let tau = linspace(0.0, 1.0, 7);
        let copies = |g: [f64; 7]| copies(&tau, &g, 1e-6);
        assert_eq!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.0, 9.0]), [4, 5, 6]);
        assert_eq!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.1, 9.0]), [6]);
        assert!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.1, 9.1]).is_empty());
    }
}
