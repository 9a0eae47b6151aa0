//! What the network is shown of a curve: a fixed number of values, whatever its grid and noise.

use acctl_physics::Noise;
use acctl_physics::numeric::{add_scaled, dot, norm, peak};

use super::evidence::Coefficients;
use super::space::Space;
use crate::Condition;

/// Times τ/β at which the smoothed ln G is shown. A gap makes G exponentially small at mid-period,
/// which the modes' coefficients hold only as a delicate cancellation.
const PROBES: [f64; 8] = [0.0, 0.03, 0.07, 0.12, 0.19, 0.28, 0.38, 0.5];
const PER_MODE: usize = 5;
const PER_PROBE: usize = 2;

/// Reduces curves to conditions.
#[derive(Clone, Debug)]
pub(super) struct Conditioner {
    visible: usize,
    /// For each probe, the curve of each mode there.
    probes: Vec<Vec<f64>>,
}

impl Conditioner {
    pub(super) fn new(space: &Space) -> Self {
        let span = space.span();
        let at = |tau| {
            let row = span.kernel().row(tau, span.grid());
            space.modes().map(|mode| dot(&row, mode)).collect()
        };
        Self { visible: space.visible_modes(), probes: PROBES.map(at).to_vec() }
    }

    pub(super) fn feature_count(space: &Space) -> usize {
        PER_MODE * space.visible_modes() + PER_PROBE * PROBES.len()
    }

    /// `modes` holds the curve of each of the space's modes at the times of `g`.
    ///
    /// The condition's scale is an estimate of G(0). Divided by it, a spectrum's square root has
    /// nearly the same length for every curve.
    pub(super) fn condition(
        &self,
        mut modes: Vec<Vec<f64>>,
        mut g: Vec<f64>,
        noise: &Noise,
    ) -> Condition {
        let guess = peak(&g) / peak(&modes[0]);
        modes.iter_mut().chain([&mut g]).for_each(|values| noise.whiten(values));
        let Coefficients { scale, mean, root } = Coefficients::infer(modes, g, guess);
        let mut features = Vec::new();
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
            probe.iter().zip(&root).for_each(|(&value, row)| add_scaled(&mut spread, value, row));
            let (g, deviation) = (dot(probe, &mean), norm(&spread));
            // Equal to G where G is well measured, and near its error where it is not.
            ((g + g.hypot(2.0 * deviation)) / 2.0 + 1e-9, deviation)
        };
        let smoothed: Vec<(f64, f64)> = self.probes.iter().map(smooth).collect();
        for (positive, deviation) in &smoothed {
            features.extend::<[f64; PER_PROBE]>([
                positive.ln() / 2.0 + 0.7,
                (deviation / positive + 1e-5).ln() / 6.0 + 1.0,
            ]);
        }
        Condition {
            features: features.into_iter().map(|value| value as f32).collect(),
            scale: scale * smoothed[0].0,
            significance: mean[0] / norm(&root[0]),
            warnings: Vec::new(),
        }
    }
}
