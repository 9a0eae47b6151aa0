//! Holds the settings of a sampling run, and the solvers that turn noise into a sample.
//!
//! The solvers are DDIM and DPM-Solver++(2M) (Lu et al., arXiv:2211.01095), for the interpolant
//! x_t = (1 − t)·x₀ + t·ε.

use std::str::FromStr;

use acctl_layers::{Formula, Matrix, Pass};
use acctl_physics::linspace;
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

use crate::error::require;
use crate::{ComputeDtype, ModelError};

/// The rule for stepping from one diffusion time to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Solver {
    /// DDIM is accurate to first order in the step.
    Ddim,
    /// DPM-Solver++(2M) is accurate to second order, at the same cost.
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
    /// This is the number of diffusion times at which the network is run.
    pub steps: Option<usize>,
    /// This is the weight of classifier-free guidance. A weight of 1 means no guidance.
    pub guidance: Option<f64>,
    /// If this is true, each sample is fitted to the data afterwards.
    pub fit: Option<bool>,
    /// Matrices are multiplied in this type.
    pub precision: ComputeDtype,
}

/// How a posterior is drawn. None of it affects training.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Sampling")]
pub(crate) struct SamplingSettings {
    /// A sample takes this many passes through the network.
    pub(crate) steps: usize,
    /// These are ln((1 − t)/t) at the first and the last pass. The others lie evenly between.
    pub(crate) log_snr: [f64; 2],
    /// This is ρ, the share of its weight by which the fit may readily move a sample.
    pub(crate) slack: f64,
    /// This is the deviation of the noise that samples start from, and the factor on the width of
    /// any heads' bands.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) spread: Option<f64>,
    /// A fit that moves more than this share of the weight raises `outside_prior`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) largest_correction: Option<f64>,
}

impl Default for SamplingSettings {
    fn default() -> Self {
        Self { steps: 16, log_snr: [-4.2, 4.5], slack: 0.1, spread: None, largest_correction: None }
    }
}

impl SamplingSettings {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        let [first, last] = self.log_snr;
        SamplingPlan::check_steps(self.steps)?;
        require(
            -12.0 <= first && first < last && last <= 12.0,
            "log_snr must be an ascending pair within ±12",
        )?;
        require(
            self.spread.is_none_or(|spread| (0.5..=2.0).contains(&spread)),
            "spread must be 0.5 to 2",
        )?;
        require(
            self.largest_correction.is_none_or(|share| (1e-3..=1.0).contains(&share)),
            "largest_correction must be 0.001 to 1",
        )?;
        require((1e-4..=10.0).contains(&self.slack), "slack must be 0.0001 to 10")
    }

    /// Applies `options` to the sampling settings. The diffusion times are even in ln((1 − t)/t).
    pub(crate) fn plan(&self, options: &SamplerOptions) -> Result<SamplingPlan, ModelError> {
        require(
            options.guidance.is_none_or(|guidance| guidance == 1.0),
            "--guidance needs a model of the paper's method, which is trained with label dropout",
        )?;
        let Self { steps, log_snr: [first, last], slack, spread, largest_correction } = *self;
        let log_snr = linspace(first, last, options.steps.unwrap_or(steps));
        Ok(SamplingPlan {
            times: log_snr.iter().map(|log_snr| 1.0 / (1.0 + log_snr.exp())).collect(),
            solver: options.solver.unwrap_or_default(),
            guidance: 1.0,
            slack: options.fit.unwrap_or(true).then_some(slack),
            compute_dtype: options.precision,
            spread: spread.unwrap_or(1.0),
            largest_correction: largest_correction
                .unwrap_or(SamplingPlan::DEFAULT_LARGEST_CORRECTION),
        })
    }
}

/// A model's sampling settings, with any changes applied and checked.
#[derive(Clone, Debug)]
pub struct SamplingPlan {
    /// The diffusion times descend. A network that does not diffuse has none.
    pub(crate) times: Vec<f64>,
    pub(crate) solver: Solver,
    pub(crate) guidance: f64,
    pub(crate) slack: Option<f64>,
    pub(crate) compute_dtype: ComputeDtype,
    /// This is the standard deviation of the noise that samples start from.
    pub(crate) spread: f64,
    pub(crate) largest_correction: f64,
}

impl SamplingPlan {
    pub(crate) const DEFAULT_LARGEST_CORRECTION: f64 = 0.1;

    pub(crate) fn check_steps(steps: usize) -> Result<(), ModelError> {
        require((2..=1000).contains(&steps), "steps must be 2 to 1000")
    }

    /// Returns ρ, the share of its weight by which the fit to the data may readily move a sample.
    /// It is `None` if samples are not to be fitted.
    pub fn slack(&self) -> Option<f64> {
        self.slack
    }

    /// Returns the share of a sample's weight that a fit may move before it counts as having
    /// overruled the network.
    pub fn largest_correction(&self) -> f64 {
        self.largest_correction
    }

    /// Follows the probability flow from `x` at the first time, and returns the prediction of x₀
    /// at the last. `denoise` is called once with the index of each time.
    ///
    /// A step from the time t to s is x ← (s/t)·x + (1 − s/t)·D. For DDIM, D is the prediction of
    /// x₀ at t. DPM-Solver++ extrapolates D from the last two predictions to the middle of the
    /// step, linearly in ln((1 − t)/t).
    pub(crate) fn solve(
        &self,
        pass: &Pass,
        mut x: Matrix,
        denoise: impl Fn(&Matrix, usize) -> Matrix,
    ) -> Matrix {
        let mix = |a: &Matrix, p, b: &Matrix, q| mix(pass, a, p, b, q);
        let log_snr = |t: f64| ((1.0 - t) / t).ln();
        let mut prediction = denoise(&x, 0);
        // This holds the prediction before the latest, and the length of the step between them.
        let mut previous: Option<(Matrix, f64)> = None;
        for (index, &[now, next]) in (1..).zip(self.times.array_windows()) {
            let step = log_snr(next) - log_snr(now);
            if self.solver != Solver::Dpm {
                previous = None;
            }
            let extrapolated = previous.map(|(previous_prediction, previous_step)| {
                let ahead = step / (2.0 * previous_step);
                mix(&previous_prediction, -ahead, &prediction, 1.0 + ahead)
            });
            let target = extrapolated.as_ref().unwrap_or(&prediction);
            x = mix(&x, next / now, target, (now - next) / now);

            previous = Some((prediction, step));
            prediction = denoise(&x, index);
        }
        prediction
    }
}

/// Returns p·a + q·b.
pub(crate) fn mix(pass: &Pass, a: &Matrix, p: f64, b: &Matrix, q: f64) -> Matrix {
    let operands = [a.into(), (p as f32).into(), b.into(), (q as f32).into()];
    let [sum] = pass.evaluate(&Formula::new(|[a, p, b, q]| [p * a + q * b]), operands);
    sum
}

#[cfg(test)]
mod tests {
    use acctl_layers::{ParameterLayout, Tensor, Weights};
    use acctl_physics::random::{Purpose, normals, stream};

    use super::*;
    use crate::Devices;

    /// Solves from `start` with a denoiser that is given x_t and t.
    fn run(
        start: Vec<f32>,
        steps: usize,
        solver: Solver,
        denoise: impl Fn(f64, f64) -> f64,
    ) -> Vec<f32> {
        let design = SamplingSettings { log_snr: [-7.0, 7.0], ..Default::default() };
        let options =
            SamplerOptions { steps: Some(steps), solver: Some(solver), ..Default::default() };
        let plan = design.plan(&options).unwrap();
        let cpu = Devices::cpu();
        let none = Tensor::vector(Vec::new());
        let weights =
            Weights::new(&ParameterLayout::default(), none, cpu.first().link(), ComputeDtype::F32);
        let pass = Pass::untracked(&weights);
        pass.download(&plan.solve(&pass, pass.upload(&start, 1), |x, index| {
            let denoise = |&x: &f32| denoise(x.into(), plan.times[index]) as f32;
            pass.upload(&pass.download(x).iter().map(denoise).collect::<Vec<_>>(), 1)
        }))
    }

    /// For x₀ ~ N(m, s²) the flow keeps each point's standard score.
    #[test]
    fn a_gaussian_is_reached_with_each_solvers_order_of_accuracy() {
        let m = 1.5;
        let s = 0.4;
        let score = 1.3;
        let variance = |t: f64| ((1.0 - t) * s).powi(2) + t * t;
        let first = 1.0 / (1.0 + (-7.0_f64).exp());
        let start = ((1.0 - first) * m + score * variance(first).sqrt()) as f32;
        let error = |solver, steps| {
            let exact =
                |x: f64, t: f64| (x - (1.0 - t) * m) * ((1.0 - t) * s * s / variance(t)) + m;
            (f64::from(run(vec![start], steps, solver, exact)[0]) - (m + s * score)).abs()
        };
        let gain_from_doubling = |solver| error(solver, 80) / error(solver, 160);
        assert!(error(Solver::Dpm, 160) < 1e-3);
        assert!((3.0..5.0).contains(&gain_from_doubling(Solver::Dpm)));
        assert!((1.8..2.2).contains(&gain_from_doubling(Solver::Ddim)));
    }

    /// Here x₀ is +1 with probability 0.8, and otherwise −1.
    #[test]
    fn two_modes_are_sampled_with_their_weights() {
        let start = normals(&mut stream(Purpose::Sampling, 0, 0, 0), 20_000);
        let exact = |x: f64, t: f64| (x * ((1.0 - t) / (t * t)) + 2_f64.ln()).tanh();
        let samples = run(start.iter().map(|&v| v as f32).collect(), 40, Solver::Dpm, exact);
        assert!(samples.iter().all(|x| (x.abs() - 1.0).abs() < 1e-3));
        let share = samples.iter().filter(|&&x| x > 0.0).count() as f64 / 2e4;
        assert!((share - 0.8).abs() < 0.01, "{share}");
    }
}
