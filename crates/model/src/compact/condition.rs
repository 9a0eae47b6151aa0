//! Reduces a curve to the network's features, whose number does not depend on its grid or noise.
//!
//! The curve is first regressed on the prior's modes. The small offsets and divisors in the
//! features keep them finite and of order 1. Trained models depend on every constant here.

use acctl_physics::Noise;
use acctl_physics::numeric::{add_scaled, dot, norm, peak};

use super::bases::PriorBases;
use super::mode_posterior::ModePosterior;
use super::pilot::PilotFit;
use crate::CurveCondition;

/// The smoothed ln G is shown at these times τ/β. A gap makes G exponentially small at mid-period,
/// which the modes' coefficients hold only as a delicate cancellation.
const PROBE_TIMES: [f64; 8] = [0.0, 0.03, 0.07, 0.12, 0.19, 0.28, 0.38, 0.5];
const FEATURES_PER_PROBE: usize = 2;
const FEATURES_PER_MODE_WITH_PROBES: usize = 5;
const FEATURES_PER_MODE_WITH_PILOT: usize = 2;
/// Over a wide window the coefficients have heavy tails, so their Gaussian prior is given this many
/// times their deviation.
const WIDE_PRIOR_BREADTH: f64 = 3.0;
/// With the pilot fit, features are clamped to this size. They exceed it only if the fit failed.
const LARGEST_FEATURE: f64 = 10.0;

/// Reduces curves to conditions.
#[derive(Clone, Debug)]
pub(super) struct Conditioner {
    /// The network is shown the coefficients of this many modes, the prior's mean included.
    visible_modes: usize,
    extra: ExtraFeatures,
}

/// What the network is shown beside the modes' coefficients.
#[derive(Clone, Debug)]
enum ExtraFeatures {
    /// It is shown G at the probe times. The values are the modes' curves, as probes × modes.
    Probes(Vec<Vec<f64>>),
    /// It is shown a rough spectrum that fits the coefficients.
    Pilot(PilotFit),
}

impl Conditioner {
    pub(super) fn new(bases: &PriorBases, has_pilot: bool) -> Self {
        let extra = if has_pilot {
            ExtraFeatures::Pilot(PilotFit::new(bases))
        } else {
            ExtraFeatures::Probes(PROBE_TIMES.map(|tau| bases.mode_curves_at(tau)).into())
        };
        Self { visible_modes: bases.visible_modes(), extra }
    }

    pub(super) fn feature_count(&self) -> usize {
        match &self.extra {
            ExtraFeatures::Probes(_) => {
                FEATURES_PER_MODE_WITH_PROBES * self.visible_modes
                    + FEATURES_PER_PROBE * PROBE_TIMES.len()
            }
            ExtraFeatures::Pilot(pilot) => {
                FEATURES_PER_MODE_WITH_PILOT * self.visible_modes + pilot.feature_count()
            }
        }
    }

    /// Reduces the curve `g`. `modes` holds the curve of each mode at its times, as modes × times.
    ///
    /// The condition's scale is an estimate of the spectrum's total. Divided by it, a spectrum's
    /// square root has nearly the same length for every curve.
    pub(super) fn condition(
        &self,
        modes: Vec<Vec<f64>>,
        g: Vec<f64>,
        noise: &Noise,
    ) -> CurveCondition {
        let rough_scale = self.rough_scale(&modes[0], &g);
        self.condition_at_scale(modes, g, noise, rough_scale)
    }

    /// Reduces data on any axis. `rough_scale` is a first guess at the factor between `g` and the
    /// data of the prior's mean.
    pub(super) fn condition_at_scale(
        &self,
        mut modes: Vec<Vec<f64>>,
        mut g: Vec<f64>,
        noise: &Noise,
        rough_scale: f64,
    ) -> CurveCondition {
        for mode in &mut modes {
            noise.whiten(mode);
        }
        noise.whiten(&mut g);

        let mut features = Vec::new();
        let (posterior, total) = match &self.extra {
            ExtraFeatures::Probes(probes) => {
                let posterior = ModePosterior::infer(modes, g, rough_scale, 1.0);
                let total = self.add_features_with_probes(&posterior, probes, &mut features);
                (posterior, total)
            }
            ExtraFeatures::Pilot(pilot) => {
                limit_precision(&mut modes, &mut g, rough_scale);
                let posterior = ModePosterior::infer(modes, g, rough_scale, WIDE_PRIOR_BREADTH);
                let total = self.add_features_with_pilot(&posterior, pilot, &mut features);
                (posterior, total)
            }
        };
        CurveCondition {
            features: features.into_iter().map(|value| value as f32).collect(),
            scale: posterior.scale * total,
            significance: posterior.mean[0] / norm(&posterior.covariance_root[0]),
            warnings: Vec::new(),
        }
    }

    /// Makes a first guess at the factor between `g` and the curve of the prior's mean.
    fn rough_scale(&self, mean_curve: &[f64], g: &[f64]) -> f64 {
        match self.extra {
            ExtraFeatures::Probes(_) => peak(g) / peak(mean_curve),
            ExtraFeatures::Pilot(_) => {
                let last = g.len() - 1;
                (g[0] + g[last]).max(peak(g)) / (mean_curve[0] + mean_curve[last])
            }
        }
    }

    /// Adds the features of the modes and then of the probes, and returns the smoothed G(0).
    fn add_features_with_probes(
        &self,
        posterior: &ModePosterior,
        probes: &[Vec<f64>],
        features: &mut Vec<f64>,
    ) -> f64 {
        let ModePosterior { mean, covariance_root: root, .. } = posterior;
        for k in 0..self.visible_modes {
            // The prior expects 1 for the coefficient of its mean, and 0 for the others.
            let centre = mean[k] - f64::from(k == 0);
            let deviation = norm(&root[k]);
            let correlation_with_next =
                dot(&root[k], &root[k + 1]) / (deviation * norm(&root[k + 1]));
            features.extend::<[f64; FEATURES_PER_MODE_WITH_PROBES]>([
                centre,
                (4.0 * centre).asinh() / 2.0,
                (deviation * deviation + 1e-9).ln() / 8.0 + 1.0,
                deviation,
                correlation_with_next,
            ]);
        }

        let smoothed: Vec<SmoothedValue> =
            probes.iter().map(|probe| SmoothedValue::new(posterior, probe)).collect();
        for SmoothedValue { positive_g, deviation } in &smoothed {
            features.extend::<[f64; FEATURES_PER_PROBE]>([
                positive_g.ln() / 2.0 + 0.7,
                (deviation / positive_g + 1e-5).ln() / 6.0 + 1.0,
            ]);
        }
        smoothed[0].positive_g
    }

    /// Adds the features of the pilot fit and then of the modes, and returns the fit's total mass.
    fn add_features_with_pilot(
        &self,
        posterior: &ModePosterior,
        pilot: &PilotFit,
        features: &mut Vec<f64>,
    ) -> f64 {
        let total = pilot.add_features(posterior, features);
        let coefficients = posterior.mean.iter().zip(&posterior.covariance_root);
        for (mean, root) in coefficients.take(self.visible_modes) {
            features.extend::<[f64; FEATURES_PER_MODE_WITH_PILOT]>([
                mean.asinh(),
                (norm(root) + 1e-5).ln() / 4.0 + 1.0,
            ]);
        }
        for value in features {
            *value = value.clamp(-LARGEST_FEATURE, LARGEST_FEATURE);
        }
        total
    }
}

/// Inflates the noise of whitened curves until the faintest mode is no larger than it. The modes
/// that were left out must hide in the noise, or they would be read as others.
fn limit_precision(modes: &mut [Vec<f64>], g: &mut [f64], scale: f64) {
    let faintest = scale * norm(&modes[modes.len() - 1]);
    if faintest > 1.0 {
        modes.iter_mut().flatten().chain(g).for_each(|value| *value /= faintest);
    }
}

/// The posterior of G at one time, as the modes give it, in units of the curve's scale.
struct SmoothedValue {
    /// With the mean G and its deviation σ, this is (G + √(G² + 4σ²))/2. That equals G where G is
    /// well measured, and is near σ where it is not.
    positive_g: f64,
    deviation: f64,
}

impl SmoothedValue {
    /// `probe` holds the curve of each mode at that time.
    fn new(posterior: &ModePosterior, probe: &[f64]) -> Self {
        let mut spread = vec![0.0; posterior.mean.len()];
        for (&value, row) in probe.iter().zip(&posterior.covariance_root) {
            add_scaled(&mut spread, value, row);
        }
        let g = dot(probe, &posterior.mean);
        let deviation = norm(&spread);
        Self { positive_g: (g + g.hypot(2.0 * deviation)) / 2.0 + 1e-9, deviation }
    }
}
