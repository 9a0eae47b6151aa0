//! What the symmetry G(β − τ) = G(τ) reveals about a curve.

use acctl_physics::numeric::{deviation, mean, norm, peak};

use crate::Span;

/// Fewer mirror pairs than this are no evidence of symmetry.
const MIN_PAIRS: usize = 3;

/// The span of evenly spaced values that are evidently one whole period: they dip, they match
/// their mirror image to well within the dip, the mismatch looks like noise, and a period one step
/// longer or shorter matches clearly worse.
pub(crate) fn whole_period(g: &[f64]) -> Option<Span> {
    let points = g.len();
    let middle = points / 2;
    let depth = g[0].abs().min(g[points - 1].abs()) - g[middle].abs();
    let evident = |span: &Span| {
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
    let found: Vec<Span> = [Span::Closed, Span::Open].into_iter().filter(evident).collect();
    (found.len() == 1).then(|| found[0])
}

/// The points that only repeat their mirror image, and so are no second measurement: the whole
/// second half of a symmetrised curve, or else a last point that copies the first.
pub(crate) fn copies(tau: &[f64], g: &[f64], tolerance: f64) -> Vec<usize> {
    let partner = |j: usize| {
        let i = tau.partition_point(|&t| t < 1.0 - tau[j] - tolerance);
        (i < j && tau[i] <= 1.0 - tau[j] + tolerance).then_some((i, j))
    };
    let pairs: Vec<(usize, usize)> = (0..tau.len()).filter_map(partner).collect();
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
            assert_eq!([found(period + 1), found(period)], [Some(Span::Closed), Some(Span::Open)]);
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
    fn only_exact_repeats_are_copies() {
        let tau = linspace(0.0, 1.0, 7);
        let copies = |g: [f64; 7]| copies(&tau, &g, 1e-6);
        assert_eq!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.0, 9.0]), [4, 5, 6]);
        assert_eq!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.1, 9.0]), [6]);
        assert!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.1, 9.1]).is_empty());
    }
}
