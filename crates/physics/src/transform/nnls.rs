//! Fits the weights of sharp spectral lines by non-negative least squares (NNLS).
//!
//! The method is Lawson and Hanson's. A line is active while its weight is free to vary, and the
//! other lines are held at zero.

use faer::linalg::solvers::SolveLstsq;
use faer::{ColRef, Mat};

use crate::numeric::{add_scaled, dot};

/// One fit activates a line at most this many times.
const MAX_STEPS: usize = 200;

/// Describes a δ function in the spectrum.
pub(super) struct SpectralLine {
    pub(super) omega: f64,
    /// This is the line's whitened curve, scaled to unit length.
    pub(super) curve: Vec<f64>,
    pub(super) weight: f64,
}

/// Minimises ‖data − Σ weight·curve‖ over weights ≥ 0, and returns the residuals. It starts from
/// the weights as they are.
pub(super) fn fit_weights(lines: &mut [SpectralLine], data: &[f64]) -> Vec<f64> {
    let mut residuals = residuals_of(lines, data);
    // A line that was activated and still got no weight is not tried again.
    let mut rejected = Vec::new();
    for _ in 0..MAX_STEPS {
        let (mut active, inactive): (Vec<usize>, Vec<usize>) =
            (0..lines.len()).partition(|&k| lines[k].weight > 0.0);
        let candidates = inactive.into_iter().filter(|k| !rejected.contains(k));
        let gains = candidates.map(|k| (k, dot(&lines[k].curve, &residuals)));
        let Some((added, gain)) = gains.max_by(|(_, a), (_, b)| a.total_cmp(b)) else { break };
        let can_improve = gain > 0.0 && active.len() < data.len();
        if !can_improve {
            break;
        }

        active.push(added);
        fit_active_lines(lines, active, data);
        if lines[added].weight <= 0.0 {
            rejected.push(added);
        }
        residuals = residuals_of(lines, data);
    }
    residuals
}

/// Moves the weights of the `active` lines towards their unconstrained least-squares solution.
/// Whenever one reaches zero on the way, that line is dropped and the rest are solved for again.
fn fit_active_lines(lines: &mut [SpectralLine], mut active: Vec<usize>, data: &[f64]) {
    while !active.is_empty() {
        let design = Mat::from_fn(data.len(), active.len(), |i, j| lines[active[j]].curve[i]);
        let unconstrained = design.qr().solve_lstsq(ColRef::from_slice(data));
        if !unconstrained.is_all_finite() {
            break;
        }

        let share_until_zero = |j: usize| {
            let weight = lines[active[j]].weight;
            weight / (weight - unconstrained[j])
        };
        let first_to_vanish = (0..active.len())
            .filter(|&j| unconstrained[j] < 0.0)
            .map(|j| (j, share_until_zero(j)))
            .min_by(|(_, a), (_, b)| a.total_cmp(b));
        let share = first_to_vanish.map_or(1.0, |(_, share)| share);
        for (j, &k) in active.iter().enumerate() {
            lines[k].weight += share * (unconstrained[j] - lines[k].weight);
        }

        let Some((j, _)) = first_to_vanish else { break };
        let dropped = active.remove(j);
        lines[dropped].weight = 0.0;
    }
}

fn residuals_of(lines: &[SpectralLine], data: &[f64]) -> Vec<f64> {
    let mut residuals = data.to_vec();
    for line in lines.iter().filter(|line| line.weight > 0.0) {
        add_scaled(&mut residuals, -line.weight, &line.curve);
    }
    residuals
}
