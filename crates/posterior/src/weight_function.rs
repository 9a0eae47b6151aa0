//! Defines the functions w(ω) whose integral ∫w·spectrum dω is an observable.

use acctl_physics::Kernel;
use acctl_physics::numeric::sorted;
use serde::{Deserialize, Serialize};

/// A thermal function or a Fermi function is integrated in steps of this much βω.
const THERMAL_STEP: f64 = 0.25;
/// There are this many steps on each side of its centre. Beyond, it is constant to the last digit.
const THERMAL_STEPS: i32 = 160;
/// A table has at most this many points, so that a job's settings stay small.
const MAX_TABLE_POINTS: usize = 1000;
const MAX_NAME_BYTES: usize = 60;
/// No stated number may exceed this in size, so that products stay finite.
const LARGEST: f64 = 1e100;

/// A function w(ω) with which the spectrum is integrated. Frequencies are in the result's unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[non_exhaustive]
pub enum WeightFunction {
    /// This is −∂f/∂ω = β/(4·cosh²(β(ω − bias)/2)), which gives the tunnelling conductance.
    Thermal {
        /// The function is centred on this frequency.
        bias: f64,
    },
    /// This is the Fermi function f = 1/(1 + e^(β(ω − level))).
    Fermi {
        /// The function falls to one half at this frequency.
        level: f64,
    },
    /// This is linear between its points, and zero outside them.
    Table {
        /// The observable is called `weight_` and this.
        name: String,
        /// Each point is ω and w(ω). The frequencies ascend.
        points: Vec<[f64; 2]>,
    },
}

impl WeightFunction {
    /// Returns the name of the observable, such as `weight_thermal` or `weight_fermi_0.5`.
    pub fn observable_name(&self) -> String {
        let centred = |name: &str, centre: f64| {
            if centre == 0.0 { format!("weight_{name}") } else { format!("weight_{name}_{centre}") }
        };
        match self {
            Self::Thermal { bias } => centred("thermal", *bias),
            Self::Fermi { level } => centred("fermi", *level),
            Self::Table { name, .. } => format!("weight_{name}"),
        }
    }

    /// Refuses a function that cannot be integrated, or whose name is no plain word.
    pub(crate) fn check(&self) -> Result<(), String> {
        let is_finite = |value: &f64| value.abs() <= LARGEST;
        match self {
            Self::Thermal { bias: centre } | Self::Fermi { level: centre }
                if !is_finite(centre) =>
            {
                Err("the centre of a --window must be finite".into())
            }
            Self::Table { name, points } => {
                let is_word = name.chars().all(|c| c.is_alphanumeric() || "_.+-".contains(c));
                let ascends = points.array_windows().all(|[a, b]| a[0] < b[0]);
                if !is_word || !(1..=MAX_NAME_BYTES).contains(&name.len()) {
                    Err(format!(
                        "the name of a --window must be one word of at most {MAX_NAME_BYTES} bytes"
                    ))
                } else if !(2..=MAX_TABLE_POINTS).contains(&points.len())
                    || !ascends
                    || !points.iter().flatten().all(is_finite)
                {
                    Err(format!(
                        "the --window {name} must have 2 to {MAX_TABLE_POINTS} finite points, \
                         with ω ascending"
                    ))
                } else {
                    Ok(())
                }
            }
            _ => Ok(()),
        }
    }

    /// Returns the power of ω's unit by which the integral differs from the spectrum.
    pub(crate) fn dimension(&self) -> i32 {
        i32::from(!matches!(self, Self::Thermal { .. }))
    }

    /// Returns the largest |ω| at which the function is meant to weigh the spectrum.
    pub(crate) fn reach(&self) -> f64 {
        match self {
            Self::Thermal { bias: centre } | Self::Fermi { level: centre } => centre.abs(),
            Self::Table { points, .. } => points
                .iter()
                .filter(|point| point[1] != 0.0)
                .map(|point| point[0].abs())
                .fold(0.0, f64::max),
        }
    }

    fn value(&self, omega: f64, beta: f64) -> f64 {
        // At τ = β, the fermionic kernel is the Fermi function.
        let fermi = |energy: f64| Kernel::Fermionic.value(1.0, beta * energy);
        match self {
            Self::Thermal { bias } => beta * fermi(omega - bias) * fermi(bias - omega),
            Self::Fermi { level } => fermi(omega - level),
            Self::Table { points, .. } => {
                let next = points.partition_point(|point| point[0] < omega);
                let Some(&[[left, low], [right, high]]) = points.get(next.wrapping_sub(1)..=next)
                else {
                    return 0.0;
                };
                low + (high - low) * (omega - left) / (right - left)
            }
        }
    }

    /// Returns frequencies between which the function is smooth enough for a rule of two points.
    fn knots(&self, beta: f64) -> Vec<f64> {
        match self {
            Self::Thermal { bias: centre } | Self::Fermi { level: centre } => (-THERMAL_STEPS
                ..=THERMAL_STEPS)
                .map(|step| centre + f64::from(step) * THERMAL_STEP / beta)
                .collect(),
            Self::Table { points, .. } => points.iter().map(|point| point[0]).collect(),
        }
    }

    /// Returns the row whose product with a spectrum on the ascending `omega` is the integral of
    /// this function times the spectrum's linear interpolant. The function may be far narrower than
    /// a step.
    pub(crate) fn integration_row(&self, omega: &[f64], beta: f64) -> Vec<f64> {
        let on_grid = omega[0]..omega[omega.len() - 1];
        let knots = self.knots(beta).into_iter().filter(|knot| on_grid.contains(knot));
        let mut row = vec![0.0; omega.len()];
        for &[from, to] in sorted(knots.chain(omega.iter().copied())).array_windows() {
            let step = omega.partition_point(|&point| point <= from).min(omega.len() - 1) - 1;
            // These are the nodes of Gauss's rule, which is exact for a table.
            for side in [-1.0, 1.0] {
                let node = (from + to + side * (to - from) / 3_f64.sqrt()) / 2.0;
                let weight = self.value(node, beta) * (to - from) / 2.0;
                let share = (node - omega[step]) / (omega[step + 1] - omega[step]);
                row[step] += weight * (1.0 - share);
                row[step + 1] += weight * share;
            }
        }
        row
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::linspace;
    use acctl_physics::numeric::dot;

    use super::*;

    #[test]
    fn functions_far_narrower_or_wider_than_a_step_give_their_closed_forms() {
        // The spectrum is 5 + ω, on steps of 1.
        let omega = linspace(-5.0, 5.0, 11);
        let spectrum: Vec<f64> = omega.iter().map(|omega| 5.0 + omega).collect();
        let integral = |function: WeightFunction, beta| {
            dot(&function.integration_row(&omega, beta), &spectrum)
        };
        for beta in [5.0, 1e4] {
            assert!((integral(WeightFunction::Thermal { bias: 0.3 }, beta) - 5.3).abs() < 1e-6);
            // Sommerfeld's expansion ends after its second term here.
            let filled = 5.3_f64.powi(2) / 2.0 + (std::f64::consts::PI / beta).powi(2) / 6.0;
            assert!((integral(WeightFunction::Fermi { level: 0.3 }, beta) - filled).abs() < 1e-6);
        }
        let ramp =
            WeightFunction::Table { name: "ramp".into(), points: vec![[0.0, 0.0], [1.5, 1.5]] };
        assert!(
            (integral(ramp, 1.0) - (2.5 * 1.5_f64.powi(2) + 1.5_f64.powi(3) / 3.0)).abs() < 1e-12
        );
    }
}
