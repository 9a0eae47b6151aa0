//! Judges from a curve's shape which axis it lies on.

use acctl_physics::numeric::{median, norm, peak};

/// Fewer values than this show no shape.
const MIN_VALUES: usize = 8;
/// Legendre coefficients have died away, to this share of the largest, in their last quarter.
const DIED_AWAY: f64 = 0.05;
/// A bend, which is a concave second difference, counts only above this share of the largest value.
const LEAST_BEND: f64 = 0.01;
/// A bend must also exceed this many times the root mean square of the values' last quarter.
const BEND_OVER_NOISE: f64 = 10.0;
/// One bend, or the rise at the start, must exceed this share, which no noise on a usable curve
/// does.
const CLEAR_BEND: f64 = 0.25;
/// A logarithm is clearly concave where a square exceeds its neighbours' product by this factor.
const CLEARLY_CONCAVE: f64 = 1.5;
/// Bends are looked for among this many of the first values.
const BEND_VALUES: usize = 14;

/// Returns whether a curve falls and then comes back a good part of the way, as only one in time
/// does.
pub(crate) fn rises_again(values: &[f64]) -> bool {
    let sign = values[0].signum();
    let lowest = values.iter().map(|value| sign * value).fold(f64::INFINITY, f64::min);
    sign * values[values.len() - 1] - lowest > 0.3 * (sign * values[0] - lowest)
}

/// Returns the power p if the values fall as a steady position⁻ᵖ over the last three quarters of
/// the ascending `positions`. Matsubara data do, with p = 1 for fermions and 2 for bosons, and an
/// exponential does not.
pub(crate) fn tail_power(positions: &[f64], values: &[f64]) -> Option<f64> {
    let last = values.len().checked_sub(1).filter(|_| values.len() >= MIN_VALUES)?;
    // Each end of a range is the median of the points around it.
    let reach = values.len() / 16;
    let log_point = |centre: usize| {
        let around = centre - reach..=centre + reach;
        [positions, values].map(|all| median(all[around.clone()].iter().map(|one| one.abs())).ln())
    };
    let [first, middle, later, end] =
        [last / 4, last / 2, 3 * last / 4, last - reach].map(log_point);
    let power = |from: [f64; 2], to: [f64; 2]| (from[1] - to[1]) / (to[0] - from[0]);
    let [early, late] = [power(first, middle), power(middle, end)];
    // Half of a symmetric curve in time can pass for a power, until it levels off at β/2.
    let is_steady = (0.6 * late..1.25 * late).contains(&early) && power(later, end) > 0.93 * late;
    (is_steady && (0.75..2.4).contains(&late)).then_some(late)
}

/// Returns whether values are like Legendre coefficients.
///
/// The curve of a positive spectrum is convex. Coefficients are not, since the even and the odd
/// ones alternate or else rise at first, and they soon die away.
pub(crate) fn is_like_legendre(values: &[f64]) -> bool {
    if values.len() < MIN_VALUES {
        return false;
    }
    let tail = &values[values.len() - values.len() / 4..];
    let tail_size = norm(tail) / (tail.len() as f64).sqrt();
    let least = (LEAST_BEND * peak(values)).max(BEND_OVER_NOISE * tail_size);
    // The first value is left out, since a contact term may spoil that of a curve in time.
    let bends = values[1..values.len().min(BEND_VALUES)].array_windows();
    let sign = values[0].signum();
    let bends: Vec<f64> = bends.map(|[a, b, c]| sign * (2.0 * b - a - c)).collect();
    let concave = bends.iter().filter(|&&bend| bend > least).count();
    let rise = sign * (values[1] - values[0]);
    let is_clear = bends.iter().fold(rise, |a, &b| a.max(b)) > CLEAR_BEND * peak(values);
    let has_gap =
        values[1].abs() < 0.2 * values[2].abs() && values[3].abs() < 0.2 * values[2].abs();
    let alternates = concave > 1 && is_clear || concave > 0 && has_gap;
    tail_size < DIED_AWAY * peak(values) && (alternates || falls_ever_faster(values, tail_size))
}

/// Returns whether the logarithm of the values is clearly concave over their first fall to a
/// twentieth. That of a curve in time is convex. `noise` is the size of the values' noise, or more.
fn falls_ever_faster(values: &[f64], noise: f64) -> bool {
    let is_low = |index: &usize| values[*index].abs() < 0.05 * peak(values);
    let Some(end) = (3..values.len().min(2 * BEND_VALUES)).step_by(2).find(is_low) else {
        return false;
    };
    let [first, middle] = [values[1], values[end.div_ceil(2)]].map(f64::abs);
    let last = values[end].abs() + 4.0 * noise;
    middle * middle > CLEARLY_CONCAVE * first * last && middle > BEND_OVER_NOISE * noise
}

#[cfg(test)]
mod tests {
    use acctl_physics::{Curve, Kernel, Noise};

    use super::*;

    #[test]
    fn coefficients_and_frequencies_are_told_from_curves_in_time() {
        let orders: Vec<u32> = (0..60).collect();
        let noise = Noise::independent(vec![1.0; 60]);
        let coefficients = Curve::legendre(1.0, &orders, vec![1.0; 60], noise).unwrap();
        let counts: Vec<f64> = (0..60).map(f64::from).collect();
        for kernel in [Kernel::Symmetric, Kernel::Fermionic] {
            for omega in [-60.0, -12.0, -6.0, 5.0, 6.0, 8.0, 20.0, 100.0_f64] {
                assert!(is_like_legendre(&coefficients.points().line(kernel, omega)), "{omega}");
                for end in [0.5, 1.0] {
                    let g: Vec<f64> =
                        counts.iter().map(|i| kernel.value(end * i / 59.0, omega)).collect();
                    assert!(!is_like_legendre(&g), "{kernel:?} {omega}");
                    assert!(
                        rises_again(&g) || tail_power(&counts, &g).is_none(),
                        "{kernel:?} {omega}"
                    );
                }
            }
        }
        let boson: Vec<f64> = counts.iter().map(|n| 1.0 / (n * n + 16.0)).collect();
        assert!(tail_power(&counts, &boson).is_some_and(|power| power > 1.8));
    }
}
