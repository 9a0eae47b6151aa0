//! DDIM and DPM-Solver++(2M) for the interpolant x_t = (1 − t)·x₀ + t·ε (Lu et al.,
//! arXiv:2211.01095), and the settings of a sampling run.

use std::str::FromStr;

use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use crate::error::require;
use crate::{ComputeDtype, Matrix, ModelError};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Solver {
    /// First order.
    Ddim,
    /// DPM-Solver++(2M): second order, at the same cost.
    #[default]
    Dpm,
}

impl FromStr for Solver {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(text.into_deserializer())
    }
}

/// Changes to how a model samples. `None` leaves the model's own setting.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SamplerOptions {
    pub solver: Option<Solver>,
    /// Passes through the network.
    pub steps: Option<usize>,
    /// The weight of classifier-free guidance; 1 is none.
    pub guidance: Option<f64>,
    /// Whether each sample is fitted to the data.
    pub fit: Option<bool>,
    pub precision: ComputeDtype,
}

/// A model's sampling settings, with any changes applied and checked.
#[derive(Clone, Debug)]
pub struct SamplingPlan {
    /// Descending; empty for a network that does not diffuse.
    pub(crate) times: Vec<f64>,
    pub(crate) solver: Solver,
    pub(crate) guidance: f64,
    pub(crate) slack: Option<f64>,
    pub(crate) arithmetic: ComputeDtype,
    /// The deviation of the noise that samples start from.
    pub(crate) spread: f64,
    pub(crate) largest_correction: f64,
}

impl SamplingPlan {
    pub(crate) const LARGEST_CORRECTION: f64 = 0.1;

    pub(crate) fn check_steps(steps: usize) -> Result<(), ModelError> {
        require((2..=1000).contains(&steps), "steps must be 2 to 1000")
    }

    /// ρ, the share of its weight by which the fit may readily move a sample; `None` for no fit.
    pub fn slack(&self) -> Option<f64> {
        self.slack
    }

    /// A fit that moves more than this share of the weight has overruled the network.
    pub fn largest_correction(&self) -> f64 {
        self.largest_correction
    }

    /// Follows the probability flow from `x` at the first time, and returns the prediction of x₀
    /// at the last. `denoise` is called once with the index of each time.
    pub(crate) fn solve(&self, x: Matrix, denoise: impl Fn(Matrix, usize) -> Matrix) -> Matrix {
        let mix = |a: Matrix, own: f64, b: &Matrix, other: f64| a * own + b.clone() * other;
        self.solve_with(x, mix, |x, index| denoise(x.clone(), index))
    }

    /// The same for any values. `mix(a, p, b, q)` is p·a + q·b.
    pub(crate) fn solve_with<T>(
        &self,
        mut x: T,
        mix: impl Fn(T, f64, &T, f64) -> T,
        mut denoise: impl FnMut(&T, usize) -> T,
    ) -> T {
        let log_snr = |t: f64| ((1.0 - t) / t).ln();
        let mut prediction = denoise(&x, 0);
        let mut earlier: Option<(T, f64)> = None;
        for (index, &[now, next]) in (1..).zip(self.times.array_windows()) {
            let step = log_snr(next) - log_snr(now);
            let extrapolated =
                earlier.filter(|_| self.solver == Solver::Dpm).map(|(before, last)| {
                    let ahead = step / (2.0 * last);
                    mix(before, -ahead, &prediction, 1.0 + ahead)
                });
            x = mix(
                x,
                next / now,
                extrapolated.as_ref().unwrap_or(&prediction),
                (now - next) / now,
            );
            earlier = Some((prediction, step));
            prediction = denoise(&x, index);
        }
        prediction
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::{Purpose, normals, stream};

    use super::*;
    use crate::device::CPU;
    use crate::weights::values;

    fn run(
        start: Vec<f32>,
        steps: usize,
        solver: Solver,
        denoise: impl Fn(Matrix, f64) -> Matrix,
    ) -> Vec<f32> {
        let mut design = crate::CompactDesign::default();
        design.sampling.log_snr = [-7.0, 7.0];
        let (steps, solver) = (Some(steps), Some(solver));
        let plan = design.plan(&SamplerOptions { steps, solver, ..Default::default() }).unwrap();
        let start = burn::Tensor::<_, 1>::from_floats(&start[..], &CPU).unsqueeze();
        values(plan.solve(start, |x, index| denoise(x, plan.times[index])))
    }

    /// For x₀ ~ N(m, s²) the flow keeps each point's standard score.
    #[test]
    fn a_gaussian_is_reached_with_each_solvers_order_of_accuracy() {
        let (m, s, score) = (1.5, 0.4, 1.3);
        let variance = |t: f64| ((1.0 - t) * s).powi(2) + t * t;
        let first = 1.0 / (1.0 + (-7.0_f64).exp());
        let start = ((1.0 - first) * m + score * variance(first).sqrt()) as f32;
        let error = |solver, steps| {
            let exact = |x, t: f64| (x - (1.0 - t) * m) * ((1.0 - t) * s * s / variance(t)) + m;
            (f64::from(run(vec![start], steps, solver, exact)[0]) - (m + s * score)).abs()
        };
        let gain = |solver| error(solver, 80) / error(solver, 160);
        assert!(error(Solver::Dpm, 160) < 1e-3);
        assert!(
            (3.0..5.0).contains(&gain(Solver::Dpm)) && (1.8..2.2).contains(&gain(Solver::Ddim))
        );
    }

    /// x₀ is +1 with probability 0.8, else −1.
    #[test]
    fn two_modes_are_sampled_with_their_weights() {
        let start = normals(&mut stream(Purpose::Sampling, 0, 0, 0), 20_000);
        let exact = |x: Matrix, t: f64| (x * ((1.0 - t) / (t * t)) + 2_f64.ln()).tanh();
        let samples = run(start.iter().map(|&v| v as f32).collect(), 40, Solver::Dpm, exact);
        assert!(samples.iter().all(|x| (x.abs() - 1.0).abs() < 1e-3));
        let share = samples.iter().filter(|&&x| x > 0.0).count() as f64 / 2e4;
        assert!((share - 0.8).abs() < 0.01, "{share}");
    }
}
