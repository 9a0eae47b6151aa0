//! Warnings drawn from how the samples fit the curve.

use acctl_physics::numeric::{dot, median, peak, short};
use acctl_physics::{Curve, Noise, Warning, positive};

use crate::Ensemble;

/// Statistical tests fire this many standard deviations out: about once in 10,000 sound curves.
const SIGNIFICANT: f64 = 3.7;
/// The βω up to which any positive spectrum is tried.
const WIDE_WINDOW: f64 = 1e4;
/// A fall in χ² that chance does not give for the few lines that a wider window adds.
const CLEAR_GAIN: f64 = 30.0;
/// A mean spectrum that ends above this share of its peak has been cut off.
const HIGH_EDGE: f64 = 0.2;

impl Ensemble {
    /// The warnings about this ensemble of `curve`.
    pub fn warnings(&self, curve: &Curve) -> Vec<Warning> {
        // Noise whose correlation is only assumed leaves a low χ², and the reader has said so.
        let is_slack = self.chi2_per_point < 1.0 && curve.noise().is_correlated();
        let goodness = goodness(self.chi2_per_point, curve.g().len()).filter(|_| !is_slack);
        let checks = match &self.residual_variance {
            Some(variance) => {
                let outlier = outlier(curve, &self.residuals, variance);
                let [edge, cause] = self.causes(curve, outlier.as_ref().map(|found| found.0));
                let outlier = outlier.map(|found| found.1);
                let correlation = correlation(&self.residuals).filter(|_| !is_slack);
                vec![goodness, cause, outlier, correlation, self.overruled(), edge]
            }
            // With no fit, the residuals show the network's error and say nothing of the data.
            None => vec![goodness.filter(|_| self.chi2_per_point > 1.0).map(|warning| {
                let message = format!(
                    "χ²/N is {}: the samples are as the network gave them, and miss the data by \
                     more than the errors; --fit true fits each one",
                    short(self.chi2_per_point)
                );
                Warning::new(&warning.code, message)
            })],
        };
        let found = checks.into_iter().chain([self.broken_sum_rule(curve), floor(curve)]).flatten();
        self.adaptations.iter().cloned().chain(found).collect()
    }

    fn overruled(&self) -> Option<Warning> {
        (self.correction > self.largest_correction).then(|| {
            let message = format!(
                "fitting the data moved {:.0} % of each sample's weight: the curve is unlike those \
                 the model was trained on, and the bands are not calibrated for it",
                100.0 * self.correction
            );
            Warning::new("outside_prior", message)
        })
    }

    fn broken_sum_rule(&self, curve: &Curve) -> Option<Warning> {
        let (stated, last) = (self.sum_rule?, curve.g().len() - 1);
        let [found, error] = [curve.g(), curve.noise().sigma()].map(|all| all[0] + all[last]);
        let has_ends = curve.tau()[0] == 0.0 && curve.tau()[last] == 1.0;
        (has_ends && (found - stated).abs() > SIGNIFICANT * error).then(|| {
            let (found, error) = (found as f32, short(error));
            let message = format!("G(0) + G(β) is {found} ± {error}, and --sum-rule says {stated}");
            Warning::new("sum_rule_broken", message)
        })
    }

    /// Whether weight lies at or past the window's edge, and what else keeps the spectra from
    /// fitting. Both come from the best fits that have no prior.
    fn causes(&self, curve: &Curve, outlier: Option<usize>) -> [Option<Warning>; 2] {
        let edge = |why: &str| {
            let (window, omega) = (short(self.window), short(self.window / curve.beta()));
            let message = format!(
                "{why} βω = {window} (ω = {omega} in the inverse unit of τ), where the model's \
                 window ends; weight from beyond distorts the rest"
            );
            Warning::new("weight_at_edge", message)
        };
        let cut_off = (self.edge > HIGH_EDGE).then(|| edge("the spectrum is still high at"));
        let score = score(self.chi2_per_point, curve.g().len());
        if score < SIGNIFICANT / 2.0 && self.correction < self.largest_correction / 2.0 {
            return [cut_off, None];
        }
        let unit = peak(curve.g());
        let g: Vec<f64> = curve.g().iter().map(|g| g / unit).collect();
        let noise = curve.noise().relative_to(unit);
        let [within, wide] = [self.window, WIDE_WINDOW]
            .map(|window| positive::residuals(self.kernel, curve.tau(), &g, &noise, window));
        let (best, points) = (dot(&wide, &wide) / wide.len() as f64, wide.len());
        let gain = dot(&within, &within) - dot(&wide, &wide);
        let beyond =
            (gain > CLEAR_GAIN * best.max(1.0)).then(|| edge("the data need weight beyond"));
        // Whether the outlier is all that is wrong.
        let is_alone = |point: usize| {
            // Correlated noise cannot be cut down, so the best fit's largest residual is left out.
            if noise.is_correlated() {
                return self::score(best - peak(&wide).powi(2) / points as f64, points)
                    < SIGNIFICANT;
            }
            let without = |values: &[f64]| [&values[..point], &values[point + 1..]].concat();
            let (tau, own) = (without(curve.tau()), Noise::independent(without(noise.sigma())));
            let rest = positive::residuals(self.kernel, &tau, &without(&g), &own, WIDE_WINDOW);
            let best = dot(&rest, &rest) / rest.len() as f64;
            self::score(best, rest.len()) < SIGNIFICANT
        };
        let is_explained = self::score(best, points) < SIGNIFICANT || score < SIGNIFICANT;
        let cause = if is_explained || outlier.is_some_and(is_alone) {
            None
        } else if neighbours(&wide) < 0.3 && !noise.is_correlated() {
            let message = format!(
                "no smooth curve comes closer to the points than {} times their errors, and they \
                 scatter about it at random: the errors are too small",
                short(best.sqrt())
            );
            Some(Warning::new("errors_too_small", message))
        } else {
            let message = format!(
                "no positive spectrum, of any shape or width, gives these data: the best has \
                 χ²/N = {}; check β, the kernel, the errors, and whether G is off-diagonal or has \
                 contact terms (--tau-range leaves those out)",
                short(best)
            );
            Some(Warning::new("no_positive_spectrum", message))
        };
        [beyond.or(cut_off), cause]
    }
}

/// How many standard deviations χ²/N lies above its mean. By Wilson and Hilferty, its cube root is
/// close to normal.
fn score(chi2: f64, points: usize) -> f64 {
    let variance = 2.0 / (9.0 * points as f64);
    (chi2.cbrt() - 1.0 + variance) / variance.sqrt()
}

/// The correlation of each residual with the next.
fn neighbours(residuals: &[f64]) -> f64 {
    dot(&residuals[1..], &residuals[..residuals.len() - 1]) / dot(residuals, residuals)
}

fn goodness(chi2: f64, points: usize) -> Option<Warning> {
    let (score, shown) = (score(chi2, points), short(chi2));
    if score > SIGNIFICANT {
        let message = format!(
            "χ²/N is {shown}: the spectra do not fit the data within their errors, so do not \
             trust the bands; check β and the errors"
        );
        Some(Warning::new("poor_fit", message))
    } else if score < -SIGNIFICANT {
        let message = format!(
            "χ²/N is only {shown}: the errors are larger than the scatter, or the noise is \
             correlated from point to point, which the bands do not allow for"
        );
        Some(Warning::new("errors_too_large", message))
    } else {
        None
    }
}

/// The fit bends towards a bad point, most of all at the curve's ends, and leaves the larger
/// residual on its neighbour. Dividing by the deviation that the fit leaves undoes that.
fn outlier(curve: &Curve, residuals: &[f64], variance: &[f64]) -> Option<(usize, Warning)> {
    let pairs = residuals.iter().zip(variance);
    let scores: Vec<f64> = pairs.map(|(r, variance)| r / variance.max(0.01).sqrt()).collect();
    let worst = (0..scores.len()).max_by(|&a, &b| scores[a].abs().total_cmp(&scores[b].abs()))?;
    // When all points fit badly, none of them stands out.
    let scatter = (1.48 * median(scores.iter().map(|score| score.abs()))).max(1.0);
    let limit = (SIGNIFICANT.powi(2) + 2.0 * (scores.len() as f64).ln()).sqrt() * scatter;
    (scores[worst].abs() > limit).then(|| {
        let tau = (curve.tau()[worst] * curve.beta()) as f32;
        let message = format!(
            "the point at τ = {tau} fits badly: it lies {} standard deviations {} what the other \
             points imply; check it, or leave it out with --drop-tau {tau}",
            short(scores[worst].abs()),
            if scores[worst] > 0.0 { "above" } else { "below" },
        );
        (worst, Warning::new("outlying_point", message))
    })
}

fn correlation(residuals: &[f64]) -> Option<Warning> {
    let (points, neighbours) = (residuals.len(), neighbours(residuals));
    (neighbours * (points as f64).sqrt() > SIGNIFICANT).then(|| {
        let message = format!(
            "neighbouring residuals have a correlation of {neighbours:.2}: either the noise is \
             correlated, and the bands may be too narrow, or the fit misses the curve's shape"
        );
        Warning::new("correlated_residuals", message)
    })
}

fn floor(curve: &Curve) -> Option<Warning> {
    let floor = Noise::FLOOR * peak(curve.g());
    let raised = curve.noise().sigma().iter().filter(|&&sigma| sigma < 0.9 * floor).count();
    (raised > 0).then(|| {
        let message = format!(
            "{raised} errors were raised to {floor:.2e}, the finest that the model resolves"
        );
        Warning::new("errors_raised", message)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With 100 degrees of freedom, χ² has its 1e-4 tails at 55.7 and 161.3.
    #[test]
    fn goodness_fires_at_the_tabulated_tails() {
        let code = |chi2| goodness(chi2, 100).map(|warning| warning.code);
        assert_eq!([code(0.57), code(1.60)], [None, None]);
        assert_eq!([code(0.55).unwrap(), code(1.63).unwrap()], ["errors_too_large", "poor_fit"]);
    }
}
