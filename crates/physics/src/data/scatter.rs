//! Measures the scatter of a curve's points about a smooth curve.

use faer::{ColRef, Mat};

use crate::numeric::{clear_vector_registers, median, peak};
use crate::{Kernel, linspace};

/// These highest βω are tried. They reach far past any model's window, so that a curve which a
/// model cannot fit shows as a misfit and is not written off as noise.
const WINDOWS: [f64; 5] = [12.0, 40.0, 120.0, 400.0, 1200.0];
/// Each window has this many frequencies, which crowd quadratically towards ω = 0.
const FREQUENCIES: usize = 64;
/// These wider windows are for cold curves. Each is tried only if the one before it was the best so
/// far, and the times are fine enough to resolve it.
const COLD_WINDOWS: [f64; 4] = [4e3, 1.2e4, 4e4, 1.2e5];
/// The fit leaves at least this many degrees of freedom to the noise.
const MIN_FREEDOM: f64 = 2.0;

/// A sixth divided difference takes this many neighbouring points.
const DIFFERENCE_POINTS: usize = 7;
/// A shorter curve has too few differences to give a roughness.
const MIN_ROUGHNESS_POINTS: usize = 16;
/// The standard deviation of a normal variable about zero is this many times its median size.
const DEVIATION_PER_MEDIAN: f64 = 1.483;

/// Estimates the standard deviation of white noise on a curve that has no errors.
///
/// `g` is given at the times τ/β in `tau`, and the result is in its unit. It is `None` if G is all
/// zero or a decomposition fails.
///
/// The curve is modelled as the transform of a white Gaussian spectrum on a window, plus white
/// noise. The window, the ratio of signal to noise, and the noise level are those of the largest
/// marginal likelihood. Noise that varies smoothly along the curve cannot be told from signal, and
/// is missed.
pub fn estimate_sigma(kernel: Kernel, tau: &[f64], g: &[f64]) -> Option<f64> {
    let kernel = kernel.sampled();
    let unit = peak(g);
    let points = g.len() as f64;
    let g = ColRef::from_slice(g) / unit;
    let nodes = linspace(kernel.lowest(1.0), 1.0, FREQUENCIES);

    let mut lowest_cost = f64::INFINITY;
    let mut sigma = None;
    let mut is_last_best = true;
    for window in WINDOWS.into_iter().chain(COLD_WINDOWS) {
        let is_resolved = tau.get(1).is_some_and(|second| window * second < 15.0);
        if window >= COLD_WINDOWS[0] && !(is_last_best && is_resolved) {
            break;
        }
        is_last_best = false;
        clear_vector_registers();
        let value = |i: usize, j: usize| kernel.value(tau[i], window * nodes[j] * nodes[j].abs());
        let svd = Mat::from_fn(tau.len(), FREQUENCIES, value).thin_svd().ok()?;
        let projections = svd.U().transpose() * &g;
        let irreducible_misfit = (&g - svd.U() * &projections).squared_norm_l2();

        // The ratio of the spectrum's variance to the noise's is tried in quarters of a decade.
        for decade in linspace(-4.0, 22.0, 105) {
            let signal_to_noise = 10_f64.powf(decade);
            let mut misfit = irreducible_misfit;
            let mut log_determinant = 0.0;
            let mut freedom = points;
            for (singular, projection) in svd.S().column_vector().iter().zip(projections.iter()) {
                let variance = 1.0 + signal_to_noise * singular * singular;
                misfit += projection * projection / variance;
                log_determinant += variance.ln();
                freedom -= 1.0 - 1.0 / variance;
            }

            // Up to a constant, this is −2·ln(likelihood) at the best noise level, σ² = misfit/N.
            let cost = points * misfit.ln() + log_determinant;
            if freedom >= MIN_FREEDOM && cost < lowest_cost {
                lowest_cost = cost;
                is_last_best = true;
                sigma = Some(unit * (misfit / points).sqrt());
            }
        }
    }
    sigma
}

/// Returns the point-to-point scatter of `g` at the times `tau`, in units of its errors `sigma`.
///
/// It is 1.483 times the median size of the sixth divided differences, each divided by its error.
/// That is near 1 for independent noise, and more where the curve itself bends sharply. It is
/// `None` for fewer than 16 points, or if it is not finite.
pub fn roughness(tau: &[f64], g: &[f64], sigma: &[f64]) -> Option<f64> {
    if g.len() < MIN_ROUGHNESS_POINTS {
        return None;
    }
    let starts = 0..=g.len() - DIFFERENCE_POINTS;
    let sizes = starts.map(|start| difference_over_error(tau, g, sigma, start));
    let roughness = DEVIATION_PER_MEDIAN * median(sizes);
    roughness.is_finite().then_some(roughness)
}

/// Returns the size of the divided difference of the points from `start` on, divided by its error.
fn difference_over_error(tau: &[f64], g: &[f64], sigma: &[f64], start: usize) -> f64 {
    let points = start..start + DIFFERENCE_POINTS;
    let time_span = tau[points.end - 1] - tau[start];
    let mut difference = 0.0;
    let mut variance = 0.0;
    for i in points.clone() {
        let others = points.clone().filter(|&j| j != i);
        let weight: f64 = others.map(|j| time_span / (tau[i] - tau[j])).product();
        difference += weight * g[i];
        variance += (weight * sigma[i]).powi(2);
    }
    difference.abs() / variance.sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal, stream};

    #[test]
    fn roughness_is_the_share_of_the_errors_that_is_white_on_an_uneven_grid() {
        let tau: Vec<f64> = linspace(0.1, 1.0, 600).iter().map(|t| t * t).collect();
        let mut rng = stream(Purpose::Evaluation, 0, 0, 0);
        let sigma: Vec<f64> = tau.iter().map(|t| 1e-4 * (1.0 + t)).collect();
        let value = |(t, s): (&f64, &f64)| (-9.0 * t).exp() + 0.1 * s * normal(&mut rng);
        let g: Vec<f64> = tau.iter().zip(&sigma).map(value).collect();
        assert!((roughness(&tau, &g, &sigma).unwrap() - 0.1).abs() < 0.015);
    }

    #[test]
    fn the_level_is_recovered_on_any_grid_and_far_outside_a_models_window() {
        for (points, end, line) in [(20, 0.5, 6.0), (51, 1.0, 20.0), (400, 1.0, 300.0)] {
            for sigma in [1e-2, 1e-4, 1e-6] {
                let tau = linspace(0.0, end, points);
                let ratios = (0..15).map(|index| {
                    let mut rng = stream(Purpose::Evaluation, 0, 0, index);
                    let exact =
                        |t| Kernel::Symmetric.value(t, 2.0) + Kernel::Symmetric.value(t, line);
                    let g: Vec<f64> =
                        tau.iter().map(|&t| 1e5 * (exact(t) + sigma * normal(&mut rng))).collect();
                    estimate_sigma(Kernel::Symmetric, &tau, &g).unwrap() / (1e5 * sigma)
                });
                let ratio = median(ratios);
                assert!((0.8..1.2).contains(&ratio), "{points} points, σ = {sigma}: {ratio}");
            }
        }
    }
}
