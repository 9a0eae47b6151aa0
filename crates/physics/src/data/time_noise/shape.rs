//! Finds how the size of independent noise varies along τ.
//!
//! A histogram's noise goes as √G, and that of a ratio of determinants more nearly as G. So the
//! variance is first taken as |G|²ᵖ plus a constant. A long curve can show that this is not all,
//! and then has it corrected by the local mean of its squared residuals.

use super::line_fit::LineFit;
use crate::linspace;
use crate::numeric::{dot, peak, sorted};

/// The power p is tried over this range, in this many steps.
const POWERS: [f64; 2] = [0.25, 1.25];
const POWER_COUNT: usize = 9;
/// The constant is tried over these decades of the largest variance, in this many steps.
const FLOOR_DECADES: [f64; 2] = [-14.0, 0.0];
const FLOOR_COUNT: usize = 29;
/// A shape is taken only if it raises 2·ln(likelihood) by this much.
const CLEAR_GAIN: f64 = 8.0;
/// The fit and the shape are found in turn at most this many times.
const MAX_ROUNDS: usize = 8;
/// They have settled once no point's weight changes by more than this factor against another's.
const SETTLED_CHANGE: f64 = 1.5;
/// The weights of a local mean fall by 1/e over at least this many points.
const SHORTEST_REACH: f64 = 8.0;

/// Holds what a fit shows of the noise at each point.
struct Scatter {
    /// This is the size of the fitted G, as a share of the largest.
    sizes: Vec<f64>,
    /// These are the squares of G minus the fit, in units of the largest |G|.
    squares: Vec<f64>,
    /// Each square is expected to be this share of the noise's variance.
    freedoms: Vec<f64>,
}

/// Returns the fit with the most probable shape, or `None` if the noise seems to have one size, as
/// `even_fit` assumes.
pub(super) fn fit_varying_noise<'a>(even_fit: &LineFit<'a>) -> Option<LineFit<'a>> {
    let points = even_fit.points;
    let mut scatter = Scatter::of(even_fit);
    scatter.cap_largest_square();
    let constant = vec![1.0; points.g.len()];
    let mut variances = scatter.best_power_law();
    if scatter.cost(&constant) - scatter.cost(&variances) < CLEAR_GAIN {
        return LineFit::new(points, roots(&scatter.locally_corrected(&constant)?));
    }

    let mut fit = LineFit::new(points, roots(&variances))?;
    for _ in 0..MAX_ROUNDS {
        scatter = Scatter::of(&fit);
        variances = scatter.best_power_law();
        let shape = roots(&variances);
        let changes = sorted(shape.iter().zip(&fit.shape).map(|(new, old)| new / old));
        fit = LineFit::new(points, shape)?;
        if changes[changes.len() - 1] < SETTLED_CHANGE * changes[0] {
            break;
        }
    }
    match Scatter::of(&fit).locally_corrected(&variances) {
        Some(corrected) => LineFit::new(points, roots(&corrected)),
        None => Some(fit),
    }
}

fn roots(variances: &[f64]) -> Vec<f64> {
    variances.iter().map(|variance| variance.sqrt()).collect()
}

impl Scatter {
    fn of(fit: &LineFit) -> Self {
        let g = fit.points.g;
        let unit = peak(g);
        let freedoms = fit.freedoms();
        let least = fit.points.error_of_empty_bins().unwrap_or(0.0);
        let mut sizes = Vec::new();
        let mut squares = Vec::new();
        for i in 0..g.len() {
            let residual = fit.residuals[i] * fit.shape[i];
            // Where the fit passes through zero, G may still be as large as the fit's error.
            let error_of_fit = fit.level() * fit.shape[i] * (1.0 - freedoms[i]).max(0.0).sqrt();
            sizes.push((g[i] - residual).hypot(error_of_fit) / unit);
            squares.push((residual.abs().max(least) / unit).powi(2));
        }
        Self { sizes, squares, freedoms }
    }

    /// Lowers the largest square to the next, so that one bad point does not pass for a shape.
    fn cap_largest_square(&mut self) {
        let second_largest = sorted(self.squares.iter().copied())[self.squares.len() - 2];
        for square in &mut self.squares {
            *square = square.min(second_largest);
        }
    }

    /// Returns −2·ln(likelihood) of the best multiple of these `variances`, up to a constant.
    fn cost(&self, variances: &[f64]) -> f64 {
        let misfit: f64 = self.squares.iter().zip(variances).map(|(square, v)| square / v).sum();
        let logs: Vec<f64> = variances.iter().map(|variance| variance.ln()).collect();
        self.freedoms.iter().sum::<f64>() * misfit.ln() + dot(&self.freedoms, &logs)
    }

    /// Returns the most probable variances of the form |G|²ᵖ plus a constant.
    fn best_power_law(&self) -> Vec<f64> {
        let mut best = vec![1.0; self.sizes.len()];
        let mut lowest_cost = self.cost(&best);
        for power in linspace(POWERS[0], POWERS[1], POWER_COUNT) {
            let powers: Vec<f64> = self.sizes.iter().map(|size| size.powf(2.0 * power)).collect();
            let least = powers.iter().copied().fold(f64::INFINITY, f64::min);
            for decade in linspace(FLOOR_DECADES[1], FLOOR_DECADES[0], FLOOR_COUNT) {
                let floor = 10_f64.powf(decade);
                let variances: Vec<f64> = powers.iter().map(|value| value + floor).collect();
                let cost = self.cost(&variances);
                if cost < lowest_cost {
                    lowest_cost = cost;
                    best = variances;
                }
                // A still lower constant would change nothing.
                if floor < 0.1 * least {
                    break;
                }
            }
        }
        best
    }

    /// Returns the `variances` times the local mean of the squares in their units, or `None` if
    /// that is no clear gain. The mean's reach is the one that best predicts each square from the
    /// others.
    fn locally_corrected(&self, variances: &[f64]) -> Option<Vec<f64>> {
        let count = variances.len();
        let scaled: Vec<f64> = (0..count).map(|i| self.squares[i] / variances[i]).collect();
        let mut best = None;
        let mut lowest_cost = self.cost(variances) - CLEAR_GAIN;
        let mut reach = count as f64 / 4.0;
        while reach >= SHORTEST_REACH {
            let sums = sums_over_others(&scaled, reach);
            let weights = sums_over_others(&self.freedoms, reach);
            let predicted: Vec<f64> =
                (0..count).map(|i| variances[i] * sums[i] / weights[i]).collect();
            let cost = self.cost(&predicted);
            if cost < lowest_cost {
                lowest_cost = cost;
                let mean = |i: usize| (sums[i] + scaled[i]) / (weights[i] + self.freedoms[i]);
                best = Some((0..count).map(|i| variances[i] * mean(i)).collect());
            }
            reach /= 2.0;
        }
        best
    }
}

/// Returns Σ valuesⱼ·exp(−|i − j|/reach) over all j but i, for each i.
fn sums_over_others(values: &[f64], reach: f64) -> Vec<f64> {
    let decay = (-1.0 / reach).exp();
    let mut sums = vec![0.0; values.len()];
    let mut from_left = 0.0;
    let mut from_right = 0.0;
    for (left, right) in (0..values.len()).zip((0..values.len()).rev()) {
        sums[left] += from_left;
        sums[right] += from_right;
        from_left = decay * (from_left + values[left]);
        from_right = decay * (from_right + values[right]);
    }
    sums
}
