//! Warnings drawn from how the samples fit the curve.

use acctl_physics::numeric::{dot, median, peak, short};
use acctl_physics::{Curve, Noise, Warning};

use crate::Ensemble;

/// Statistical tests fire this many standard deviations out: about once in 10,000 sound curves.
const SIGNIFICANT: f64 = 3.7;
/// A fit that moves more than this share of the weight has overruled the network.
const LARGE_CORRECTION: f64 = 0.1;

impl Ensemble {
    /// The warnings about this ensemble of `curve`.
    pub fn warnings(&self, curve: &Curve) -> Vec<Warning> {
        let goodness = goodness(self.chi2_per_point, curve.g().len());
        let checks = match &self.residual_variance {
            Some(variance) => vec![
                goodness,
                outlier(curve, &self.residuals, variance),
                correlation(&self.residuals),
                correction(self.correction),
            ],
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
        let found = checks.into_iter().chain([floor(curve)]).flatten();
        self.adaptations.iter().cloned().chain(found).collect()
    }
}

fn goodness(chi2: f64, points: usize) -> Option<Warning> {
    // Wilson and Hilferty: the cube root of χ²/N is close to normal.
    let variance = 2.0 / (9.0 * points as f64);
    let score = (chi2.cbrt() - 1.0 + variance) / variance.sqrt();
    let shown = short(chi2);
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
fn outlier(curve: &Curve, residuals: &[f64], variance: &[f64]) -> Option<Warning> {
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
        Warning::new("outlying_point", message)
    })
}

fn correlation(residuals: &[f64]) -> Option<Warning> {
    let points = residuals.len();
    let neighbours = dot(&residuals[1..], &residuals[..points - 1]) / dot(residuals, residuals);
    (neighbours * (points as f64).sqrt() > SIGNIFICANT).then(|| {
        let message = format!(
            "neighbouring residuals have a correlation of {neighbours:.2}: either the noise is \
             correlated, and the bands may be too narrow, or the fit misses the curve's shape"
        );
        Warning::new("correlated_residuals", message)
    })
}

fn correction(moved: f64) -> Option<Warning> {
    (moved > LARGE_CORRECTION).then(|| {
        let message = format!(
            "fitting the data moved {:.0} % of each sample's weight: the curve is unlike those \
             the model was trained on, and the bands are not calibrated for it",
            100.0 * moved
        );
        Warning::new("outside_prior", message)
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
