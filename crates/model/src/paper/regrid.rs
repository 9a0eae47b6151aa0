//! Turns any curve into the only kind that the paper's network knows.
//!
//! That kind is exact and positive, on 99 even times, with ∫G dτ = 1/π. Whatever has to be changed
//! or ignored becomes a warning. Times are in units of β.

use std::f64::consts::PI;

use acctl_physics::numeric::{peak, short};
use acctl_physics::{Warning, linspace};

use super::channels::{HIGHEST_LEVEL, TIMES};
use crate::ModelError;

/// Times this close are the same time.
const SAME_TIME: f64 = 1e-5;
/// This is the longest stretch between two points that is bridged by interpolation.
const WIDEST_GAP: f64 = 0.26;
/// This is the longest stretch before the first point that is bridged by extrapolation.
const LATEST_START: f64 = 0.1;
/// A curve whose errors are below this share of its peak counts as exact.
const NEGLIGIBLE_NOISE: f64 = 1e-6;
/// Extrapolation raises G by at most this factor, since two close and noisy points can imply any
/// slope.
const LARGEST_EXTRAPOLATION: f64 = 150.0;

/// A curve in the form that the paper's network takes.
pub(super) struct RegriddedCurve {
    pub(super) g: Vec<f64>,
    /// The curve was divided by this to normalise it.
    pub(super) scale: f64,
    pub(super) warnings: Vec<Warning>,
}

#[derive(Clone, Copy)]
struct CurvePoint {
    tau: f64,
    g: f64,
}

/// Regrids and normalises the curve `g`, which has the errors `sigma` at the ascending times `tau`.
/// It fails if too much of the period has no data.
pub(super) fn regrid(tau: &[f64], g: &[f64], sigma: &[f64]) -> Result<RegriddedCurve, ModelError> {
    let mut warnings = Vec::new();
    let relative_noise = peak(sigma) / peak(g);
    if relative_noise > NEGLIGIBLE_NOISE {
        let message = format!(
            "this model knows only exact curves, so errors of up to {} of G's peak were ignored: \
             the noise may distort the spectra, and the bands leave it out",
            short(relative_noise)
        );
        warnings.push(Warning::new("noise_ignored", message));
    }

    let raised = g.iter().filter(|&&g| g <= 0.0).count();
    if raised > 0 {
        let message = format!(
            "this model takes the logarithm of G, so {raised} values at or below zero were \
             replaced by their errors"
        );
        warnings.push(Warning::new("values_raised", message));
    }
    let mut points = Vec::new();
    for ((&tau, &g), &sigma) in tau.iter().zip(g).zip(sigma) {
        points.push(CurvePoint { tau, g: if g > 0.0 { g } else { sigma } });
    }
    add_mirror_images(&mut points);
    require_whole_period(&points)?;

    let (mut g, is_measured): (Vec<f64>, Vec<bool>) =
        linspace(0.0, 1.0, TIMES).into_iter().map(|tau| value_at(&points, tau)).unzip();
    if is_measured.contains(&false) {
        let starts_late = points[0].tau > SAME_TIME;
        let beyond = if starts_late { ", and ln G extrapolated to τ = 0" } else { "" };
        let message = format!(
            "this model takes {TIMES} even times from 0 to β, so the {} points, mirrored about \
             β/2 where needed, were interpolated linearly{beyond}",
            tau.len()
        );
        warnings.push(Warning::new("regridded", message));
    }

    // The scale is π·∫G dτ, by the trapezoid rule.
    let trapezoid_sum = g.iter().sum::<f64>() - (g[0] + g[TIMES - 1]) / 2.0;
    let scale = PI * trapezoid_sum / (TIMES - 1) as f64;
    for value in &mut g {
        *value /= scale;
    }
    if peak(&g) > HIGHEST_LEVEL {
        let message = format!(
            "normalised to ∫G dτ = 1/π, the curve reaches {}, and this model's statistics end at \
             {HIGHEST_LEVEL}: it is steeper than any that the model was trained on",
            short(peak(&g))
        );
        warnings.push(Warning::new("outside_prior", message));
    }
    Ok(RegriddedCurve { g, scale, warnings })
}

/// Adds the images G(β − τ) = G(τ) that lie outside the measured range, and sorts the points.
fn add_mirror_images(points: &mut Vec<CurvePoint>) {
    let measured = points[0].tau - SAME_TIME..=points[points.len() - 1].tau + SAME_TIME;
    let images: Vec<CurvePoint> = points
        .iter()
        .map(|point| CurvePoint { tau: 1.0 - point.tau, g: point.g })
        .filter(|image| !measured.contains(&image.tau))
        .collect();
    points.extend(images);
    points.sort_by(|a, b| a.tau.total_cmp(&b.tau));
}

/// Fails at the first stretch with no data that is too long to bridge.
fn require_whole_period(points: &[CurvePoint]) -> Result<(), ModelError> {
    let no_data = |from: f64, to: f64| {
        ModelError::Invalid(format!(
            "a model of the paper's method needs the whole period, and there are no data from \
             τ = {from:.3} β to {to:.3} β; the default model takes any times"
        ))
    };
    if points[0].tau > LATEST_START {
        return Err(no_data(0.0, points[0].tau));
    }
    for [before, after] in points.array_windows() {
        if after.tau - before.tau > WIDEST_GAP {
            return Err(no_data(before.tau, after.tau));
        }
    }
    Ok(())
}

/// Returns G at `tau`, and whether a point lies there. Between points G is interpolated linearly,
/// and beyond them ln G is extrapolated linearly, but never to below the nearest point's value.
fn value_at(points: &[CurvePoint], tau: f64) -> (f64, bool) {
    let above = points.partition_point(|point| point.tau < tau).clamp(1, points.len() - 1);
    let low = points[above - 1];
    let high = points[above];
    for point in [low, high] {
        if (point.tau - tau).abs() < SAME_TIME {
            return (point.g, true);
        }
    }

    let share = (tau - low.tau) / (high.tau - low.tau);
    if (0.0..=1.0).contains(&share) {
        return (low.g + share * (high.g - low.g), false);
    }
    let nearest = if share < 0.0 { low.g } else { high.g };
    let extrapolated = low.g * (high.g / low.g).powf(share);
    (extrapolated.clamp(nearest, LARGEST_EXTRAPOLATION * nearest), false)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exact(tau: &[f64]) -> Vec<f64> {
        tau.iter().map(|tau| 7.0 * (8.0 * (tau - 0.5)).cosh()).collect()
    }

    /// Returns the warnings' codes, and the largest relative error of the regridded curve.
    fn warnings_and_error(tau: &[f64], g: &[f64], sigma: f64) -> (Vec<String>, f64) {
        let regridded = regrid(tau, g, &vec![sigma; g.len()]).unwrap();
        let wanted = exact(&linspace(0.0, 1.0, TIMES));
        let error = |(g, wanted): (&f64, f64)| g * regridded.scale / wanted - 1.0;
        let errors: Vec<f64> = regridded.g.iter().zip(wanted).map(error).collect();
        // The scale must show that ∫G dτ = 14 sinh(4)/8, to the accuracy of the trapezoid rule.
        assert!((regridded.scale / (PI * 1.75 * 4_f64.sinh()) - 1.0).abs() < 0.01);
        (regridded.warnings.into_iter().map(|warning| warning.code).collect(), peak(&errors))
    }

    #[test]
    fn the_papers_grid_and_its_first_half_pass_unchanged() {
        for tau in [linspace(0.0, 1.0, 99), linspace(0.0, 0.5, 50)] {
            let (codes, error) = warnings_and_error(&tau, &exact(&tau), 1e-9);
            assert!(codes.is_empty() && error < 1e-12, "{codes:?} {error}");
        }
    }

    #[test]
    fn other_grids_noise_and_negative_values_are_each_reported() {
        for tau in [linspace(0.0, 0.99, 100), linspace(0.02, 0.5, 40), linspace(0.5, 1.0, 40)] {
            let (codes, error) = warnings_and_error(&tau, &exact(&tau), 1e-9);
            assert!(codes == ["regridded"] && error < 3e-3, "{codes:?} {error}");
        }
        let tau = linspace(0.0, 1.0, 99);
        let mut g = exact(&tau);
        g[49] = -1.0;
        let (codes, error) = warnings_and_error(&tau, &g, 3.5);
        assert!(codes == ["noise_ignored", "values_raised"] && (error - 0.5).abs() < 1e-12);
    }

    #[test]
    fn a_curve_that_leaves_much_of_the_period_open_is_refused() {
        for (from, to, gap) in [(0.0, 0.3, "0.300 β to 0.700"), (0.2, 0.5, "0.000 β to 0.200")] {
            let tau = linspace(from, to, 30);
            let error = regrid(&tau, &exact(&tau), &[1e-9; 30]).err().unwrap().to_string();
            assert!(error.contains(gap), "{error}");
        }
    }
}
