//! What the network is shown of a curve: a fixed number of values, whatever its grid and noise.

use acctl_physics::Noise;
use acctl_physics::numeric::{add_scaled, dot, norm, peak};

use super::evidence::Coefficients;
use super::pilot::Pilot;
use super::space::Space;
use crate::CurveCondition;

/// Times τ/β at which the smoothed ln G is shown. A gap makes G exponentially small at mid-period,
/// which the modes' coefficients hold only as a delicate cancellation.
const PROBES: [f64; 8] = [0.0, 0.03, 0.07, 0.12, 0.19, 0.28, 0.38, 0.5];
const PER_MODE: usize = 5;
const PER_PROBE: usize = 2;
/// Over a wide window the coefficients have heavy tails, and are given this many times their deviation.
const BREADTH: f64 = 3.0;
/// Of a feature. The pilot goes beyond it only when it has failed.
const LARGEST: f64 = 10.0;

/// Reduces curves to conditions.
#[derive(Clone, Debug)]
pub(super) struct Conditioner {
    visible: usize,
    view: View,
}

/// What is shown beside the modes' coefficients.
#[derive(Clone, Debug)]
enum View {
    /// For each probe, the curve of each mode there.
    Probes(Vec<Vec<f64>>),
    Pilot(Pilot),
}

impl Conditioner {
    pub(super) fn new(space: &Space, has_pilot: bool) -> Self {
        let span = space.span();
        let at = |tau| {
            let row = span.kernel().row(tau, span.grid());
            space.modes().map(|mode| dot(&row, mode)).collect()
        };
        let view = if has_pilot {
            View::Pilot(Pilot::new(space))
        } else {
            View::Probes(PROBES.map(at).into())
        };
        Self { visible: space.visible_modes(), view }
    }

    pub(super) fn feature_count(&self) -> usize {
        match &self.view {
            View::Probes(_) => PER_MODE * self.visible + PER_PROBE * PROBES.len(),
            View::Pilot(pilot) => 2 * self.visible + pilot.feature_count(),
        }
    }

    /// `modes` holds the curve of each of the space's modes at the times of `g`.
    ///
    /// The condition's scale is an estimate of the spectrum's total. Divided by it, a spectrum's square root has
    /// nearly the same length for every curve.
    pub(super) fn condition(
        &self,
        mut modes: Vec<Vec<f64>>,
        mut g: Vec<f64>,
        noise: &Noise,
    ) -> CurveCondition {
        let guess = match self.view {
            View::Probes(_) => peak(&g) / peak(&modes[0]),
            View::Pilot(_) => {
                (g[0] + g[g.len() - 1]).max(peak(&g)) / (modes[0][0] + modes[0][g.len() - 1])
            }
        };
        modes.iter_mut().chain([&mut g]).for_each(|values| noise.whiten(values));
        let mut features = Vec::new();
        let (measured, total) = match &self.view {
            View::Probes(probes) => {
                let measured = Coefficients::infer(modes, g, guess, 1.0);
                let total = self.describe(&measured, probes, &mut features);
                (measured, total)
            }
            View::Pilot(pilot) => {
                // The modes that were left out must hide in the noise, or they would be read as others.
                let faintest = guess * norm(&modes[modes.len() - 1]);
                if faintest > 1.0 {
                    modes.iter_mut().chain([&mut g]).flatten().for_each(|value| *value /= faintest);
                }
                let measured = Coefficients::infer(modes, g, guess, BREADTH);
                let total = pilot.describe(&measured, &mut features);
                for (mean, root) in measured.mean.iter().zip(&measured.root).take(self.visible) {
                    features.extend([mean.asinh(), (norm(root) + 1e-5).ln() / 4.0 + 1.0]);
                }
                features.iter_mut().for_each(|value| *value = value.clamp(-LARGEST, LARGEST));
                (measured, total)
            }
        };
        CurveCondition {
            features: features.into_iter().map(|value| value as f32).collect(),
            scale: measured.scale * total,
            significance: measured.mean[0] / norm(&measured.root[0]),
            warnings: Vec::new(),
        }
    }

    /// Adds the features of the modes and the probes, and returns the smoothed G(0).
    fn describe(
        &self,
        measured: &Coefficients,
        probes: &[Vec<f64>],
        features: &mut Vec<f64>,
    ) -> f64 {
        let Coefficients { mean, root, .. } = measured;
        for k in 0..self.visible {
            let (centre, deviation) = (mean[k] - f64::from(k == 0), norm(&root[k]));
            let correlation = dot(&root[k], &root[k + 1]) / (deviation * norm(&root[k + 1]));
            features.extend::<[f64; PER_MODE]>([
                centre,
                (4.0 * centre).asinh() / 2.0,
                (deviation * deviation + 1e-9).ln() / 8.0 + 1.0,
                deviation,
                correlation,
            ]);
        }
        let smooth = |probe: &Vec<f64>| {
            let mut spread = vec![0.0; mean.len()];
            probe.iter().zip(root).for_each(|(&value, row)| add_scaled(&mut spread, value, row));
            let (g, deviation) = (dot(probe, mean), norm(&spread));
            // Equal to G where G is well measured, and near its error where it is not.
            ((g + g.hypot(2.0 * deviation)) / 2.0 + 1e-9, deviation)
        };
        let smoothed: Vec<(f64, f64)> = probes.iter().map(smooth).collect();
        for (positive, deviation) in &smoothed {
            features.extend::<[f64; PER_PROBE]>([
                positive.ln() / 2.0 + 0.7,
                (deviation / positive + 1e-5).ln() / 6.0 + 1.0,
            ]);
        }
        smoothed[0].0
    }
}
