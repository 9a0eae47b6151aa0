//! Finds the best that any non-negative spectrum can do for a curve, with no prior.
//!
//! This tells data that a model cannot fit from data that nothing can.

use super::nnls::{SpectralLine, fit_weights};
use crate::numeric::{dot, norm};
use crate::{Kernel, Noise, linspace};

/// A longer curve has neighbouring points averaged, to leave at most this many.
const MAX_ROWS: usize = 300;
/// The first fit has this many lines, which are even in asinh(βω).
const INITIAL_LINES: usize = 48;
/// Each refinement halves the distance between the lines in use and their neighbours.
const MAX_REFINEMENTS: usize = 10;
/// A misfit below this share of the data may be the solver's own.
const ROUNDING: f64 = 1e-6;
/// A line's curve is never divided by a length below this, as it can underflow to zero.
const MIN_CURVE_LENGTH: f64 = 1e-150;

/// Returns the whitened residuals of the best sum of sharp lines with weights ≥ 0 and with |βω| up
/// to `window`.
///
/// The curve `g` is given at the times τ/β in `tau`, and `noise` is in its unit. Each residual has
/// unit variance if the errors are right, and all are zero if the fit is exact to rounding. A curve
/// of over 300 points has one residual for each block of neighbouring points.
pub fn residuals(kernel: Kernel, tau: &[f64], g: &[f64], noise: &Noise, window: f64) -> Vec<f64> {
    let curve_at = |omega: f64| {
        let curve = tau.iter().map(|&tau| kernel.value(tau, omega)).collect();
        whiten_and_merge(curve, noise)
    };
    let data = whiten_and_merge(g.to_vec(), noise);
    let enough_chi2 = data.len() as f64;
    fit_lines(curve_at, &data, [kernel.lowest(window), window], enough_chi2).residuals
}

/// Describes the best sum of sharp lines with weights ≥ 0.
pub struct LineFit {
    /// These are the βω of the lines that have weight.
    pub frequencies: Vec<f64>,
    /// These are the data minus the fit. All are zero if it is exact to rounding.
    pub residuals: Vec<f64>,
}

/// Fits sharp lines with weights ≥ 0 in a `range` of βω.
///
/// `data` must have white noise of unit variance, and `curve_at` gives the data of a line at any
/// frequency. Once χ² is below `enough_chi2`, the lines are refined only once more.
pub fn fit_lines(
    curve_at: impl Fn(f64) -> Vec<f64>,
    data: &[f64],
    range: [f64; 2],
    enough_chi2: f64,
) -> LineFit {
    let line_at = |omega: f64| {
        let curve = curve_at(omega);
        let length = norm(&curve).max(MIN_CURVE_LENGTH);
        let curve = curve.iter().map(|value| value / length).collect();
        SpectralLine { omega, curve, weight: 0.0 }
    };
    let nodes = linspace(range[0].asinh(), range[1].asinh(), INITIAL_LINES);
    let mut lines: Vec<SpectralLine> = nodes.iter().map(|node| line_at(node.sinh())).collect();
    let mut residuals = fit_weights(&mut lines, data);

    for _ in 0..MAX_REFINEMENTS {
        let in_use = lines.array_windows().filter(|[a, b]| a.weight + b.weight > 0.0);
        let midpoints: Vec<SpectralLine> =
            in_use.map(|[a, b]| line_at((a.omega + b.omega) / 2.0)).collect();
        lines.extend(midpoints);
        lines.sort_by(|a, b| a.omega.total_cmp(&b.omega));

        let previous_chi2 = dot(&residuals, &residuals);
        residuals = fit_weights(&mut lines, data);
        if previous_chi2 < enough_chi2 {
            break;
        }
    }

    if norm(&residuals) < ROUNDING * norm(data) {
        residuals.fill(0.0);
    }
    let in_use = lines.iter().filter(|line| line.weight > 0.0);
    LineFit { frequencies: in_use.map(|line| line.omega).collect(), residuals }
}

/// Whitens a curve, and then [merges](merge) it.
fn whiten_and_merge(mut values: Vec<f64>, noise: &Noise) -> Vec<f64> {
    noise.whiten(&mut values);
    merge(&values)
}

/// Merges blocks of a long curve's whitened points, so that each block still has unit variance.
pub fn merge(values: &[f64]) -> Vec<f64> {
    let merge = |block: &[f64]| block.iter().sum::<f64>() / (block.len() as f64).sqrt();
    values.chunks(values.len().div_ceil(MAX_ROWS)).map(merge).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, normal, stream};

    /// Returns χ²/N of the best fit to a noisy sum of `lines`, each a weight and a frequency.
    fn chi2(kernel: Kernel, lines: &[(f64, f64)], sigma: f64, window: f64) -> f64 {
        let tau = linspace(0.0, 1.0, 120);
        let mut rng = stream(Purpose::Evaluation, 0, 0, 0);
        let exact =
            |t: f64| lines.iter().map(|(w, omega)| w * kernel.value(t, *omega)).sum::<f64>();
        let g: Vec<f64> = tau.iter().map(|&t| exact(t) + sigma * normal(&mut rng)).collect();
        let misfit = residuals(kernel, &tau, &g, &Noise::independent(vec![sigma; 120]), window);
        dot(&misfit, &misfit) / 120.0
    }

    #[test]
    fn positive_lines_are_fitted_at_any_precision_if_the_window_holds_them() {
        for sigma in [1e-2, 1e-4, 1e-6, 1e-9] {
            let lines = [(1.0, 3.3), (0.5, 17.7), (2.0, 130.0)];
            assert!(chi2(Kernel::Symmetric, &lines, sigma, 1e4) < 1.4, "σ = {sigma}");
            assert!(chi2(Kernel::Fermionic, &[(0.3, -40.0), (0.7, 2.0)], sigma, 1e4) < 1.4);
            assert!(sigma > 1e-3 || chi2(Kernel::Symmetric, &lines, sigma, 50.0) > 100.0);
        }
    }

    #[test]
    fn a_line_of_negative_weight_is_not_fitted() {
        assert!(chi2(Kernel::Symmetric, &[(1.0, 5.0), (-0.1, 30.0)], 1e-4, 1e4) > 100.0);
    }
}
