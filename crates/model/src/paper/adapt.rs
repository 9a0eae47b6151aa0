//! Makes of any curve the only kind that the paper's network knows: exact and positive, on 99 even
//! times, with ∫G dτ = 1/π. Whatever that changes or ignores becomes a warning.

use std::f64::consts::PI;

use acctl_physics::numeric::{peak, short};
use acctl_physics::{Warning, linspace};

use super::channels::{TIMES, TOP};
use crate::ModelError;

/// Times this close, in units of β, are the same time.
const SAME_TIME: f64 = 1e-5;
/// The longest stretches with no data that are bridged: between points, and before the first.
const WIDEST_GAP: f64 = 0.26;
const LATEST_START: f64 = 0.1;
/// A curve whose errors are below this share of its peak counts as exact.
const EXACT: f64 = 1e-6;

pub(super) struct Adapted {
    pub(super) g: Vec<f64>,
    /// What the curve was divided by.
    pub(super) scale: f64,
    pub(super) warnings: Vec<Warning>,
}

pub(super) fn adapt(tau: &[f64], g: &[f64], sigma: &[f64]) -> Result<Adapted, ModelError> {
    let mut warnings = Vec::new();
    let mut warn = |code, message| warnings.push(Warning::new(code, message));
    let noise = peak(sigma) / peak(g);
    if noise > EXACT {
        let message = format!(
            "this model knows only exact curves, so errors of up to {} of G's peak were ignored: \
             the noise may distort the spectra, and the bands leave it out",
            short(noise)
        );
        warn("noise_ignored", message);
    }
    let raised = g.iter().filter(|&&g| g <= 0.0).count();
    if raised > 0 {
        let message = format!(
            "this model takes the logarithm of G, so {raised} values at or below zero were \
             replaced by their errors"
        );
        warn("values_raised", message);
    }
    let positive = g.iter().zip(sigma).map(|(&g, &sigma)| if g > 0.0 { g } else { sigma });
    let points = whole_period(tau.iter().copied().zip(positive).collect())?;

    let (mut g, on_grid): (Vec<f64>, Vec<bool>) =
        linspace(0.0, 1.0, TIMES).into_iter().map(|tau| value_at(&points, tau)).unzip();
    if on_grid.contains(&false) {
        let beyond = if points[0].0 > SAME_TIME { ", and ln G extrapolated to τ = 0" } else { "" };
        let message = format!(
            "this model takes {TIMES} even times from 0 to β, so the {} points, mirrored about \
             β/2 where needed, were interpolated linearly{beyond}",
            tau.len()
        );
        warn("regridded", message);
    }
    let scale = PI * (g.iter().sum::<f64>() - (g[0] + g[TIMES - 1]) / 2.0) / (TIMES - 1) as f64;
    g.iter_mut().for_each(|g| *g /= scale);
    if peak(&g) > TOP {
        let message = format!(
            "normalised to ∫G dτ = 1/π, the curve reaches {}, and this model's statistics end at \
             {TOP}: it is steeper than any that the model was trained on",
            short(peak(&g))
        );
        warn("outside_prior", message);
    }
    Ok(Adapted { g, scale, warnings })
}

/// Adds the mirror images that lie outside the measured range.
fn whole_period(mut points: Vec<(f64, f64)>) -> Result<Vec<(f64, f64)>, ModelError> {
    let measured = points[0].0 - SAME_TIME..=points[points.len() - 1].0 + SAME_TIME;
    let images: Vec<(f64, f64)> = points.iter().map(|&(tau, g)| (1.0 - tau, g)).collect();
    points.extend(images.into_iter().filter(|(tau, _)| !measured.contains(tau)));
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let start = (points[0].0 > LATEST_START).then_some((0.0, points[0].0));
    let mut between = points.array_windows().map(|[a, b]| (a.0, b.0));
    match start.or(between.find(|(from, to)| to - from > WIDEST_GAP)) {
        None => Ok(points),
        Some((from, to)) => Err(ModelError::Invalid(format!(
            "a model of the paper's method needs the whole period, and there are no data from \
             τ = {from:.3} β to {to:.3} β; the default model takes any times"
        ))),
    }
}

/// G at `tau`, and whether a point lies there.
fn value_at(points: &[(f64, f64)], tau: f64) -> (f64, bool) {
    let above = points.partition_point(|point| point.0 < tau).clamp(1, points.len() - 1);
    let (low, high) = (points[above - 1], points[above]);
    if let Some(&(_, g)) = [low, high].iter().find(|point| (point.0 - tau).abs() < SAME_TIME) {
        return (g, true);
    }
    let share = (tau - low.0) / (high.0 - low.0);
    if (0.0..=1.0).contains(&share) {
        (low.1 + share * (high.1 - low.1), false)
    } else {
        // Bounded, since two close and noisy points can imply any slope.
        let nearest = if share < 0.0 { low.1 } else { high.1 };
        ((low.1 * (high.1 / low.1).powf(share)).clamp(nearest, 150.0 * nearest), false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exact(tau: &[f64]) -> Vec<f64> {
        tau.iter().map(|tau| 7.0 * (8.0 * (tau - 0.5)).cosh()).collect()
    }

    /// The warnings' codes, and the largest relative error of the curve that the network gets.
    fn outcome(tau: &[f64], g: &[f64], sigma: f64) -> (Vec<String>, f64) {
        let adapted = adapt(tau, g, &vec![sigma; g.len()]).unwrap();
        let wanted = exact(&linspace(0.0, 1.0, TIMES));
        let error = |(g, wanted): (&f64, f64)| g * adapted.scale / wanted - 1.0;
        let errors: Vec<f64> = adapted.g.iter().zip(wanted).map(error).collect();
        // ∫G dτ = 14 sinh(4)/8, to the accuracy of the trapezoid rule.
        assert!((adapted.scale / (PI * 1.75 * 4_f64.sinh()) - 1.0).abs() < 0.01);
        (adapted.warnings.into_iter().map(|warning| warning.code).collect(), peak(&errors))
    }

    #[test]
    fn the_papers_grid_and_its_first_half_pass_unchanged() {
        for tau in [linspace(0.0, 1.0, 99), linspace(0.0, 0.5, 50)] {
            let (codes, error) = outcome(&tau, &exact(&tau), 1e-9);
            assert!(codes.is_empty() && error < 1e-12, "{codes:?} {error}");
        }
    }

    #[test]
    fn other_grids_noise_and_negative_values_are_each_reported() {
        for tau in [linspace(0.0, 0.99, 100), linspace(0.02, 0.5, 40), linspace(0.5, 1.0, 40)] {
            let (codes, error) = outcome(&tau, &exact(&tau), 1e-9);
            assert!(codes == ["regridded"] && error < 3e-3, "{codes:?} {error}");
        }
        let tau = linspace(0.0, 1.0, 99);
        let mut g = exact(&tau);
        g[49] = -1.0;
        let (codes, error) = outcome(&tau, &g, 3.5);
        assert!(codes == ["noise_ignored", "values_raised"] && (error - 0.5).abs() < 1e-12);
    }

    #[test]
    fn a_curve_that_leaves_much_of_the_period_open_is_refused() {
        for (from, to, gap) in [(0.0, 0.3, "0.300 β to 0.700"), (0.2, 0.5, "0.000 β to 0.200")] {
            let tau = linspace(from, to, 30);
            let error = adapt(&tau, &exact(&tau), &[1e-9; 30]).err().unwrap().to_string();
            assert!(error.contains(gap), "{error}");
        }
    }
}
