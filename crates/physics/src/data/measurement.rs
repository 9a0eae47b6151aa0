//! Simulates measurements: the time grids and noise that a model is trained and scored on.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::numeric::{dot, peak};
use crate::random::{Stream, log_uniform, uniform};
use crate::{Curve, Kernel, Noise, OmegaGrid, linspace};

/// This share of the grids have their inner points moved off the even grid.
const UNEVEN_SHARE: f64 = 0.15;
/// A point moves by at most this share of a step, so the times still ascend.
const MAX_JITTER: f64 = 0.45;
/// This share of the grids leave out τ = 0.
const WITHOUT_ORIGIN_SHARE: f64 = 0.1;
/// Correlation lengths, in units of β, range from nearly independent points to a common offset.
const CORRELATION_LENGTH: [f64; 2] = [0.005, 10.0];
/// Relative noise draws its power from this range and caps it at 1, so exactly 1 is common.
const RELATIVE_POWER: [f64; 2] = [0.5, 1.2];
/// A grid resolves a spectrum if its steps at the ends, times the mean |ω|, are below this.
const MAX_END_STEP: f64 = 2.5;
/// After this many grids that do not resolve a spectrum, the next is taken as it is.
const MAX_RESOLVING_ATTEMPTS: usize = 100;

/// Says how simulated noise varies along a curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NoiseKind {
    /// All points have the same standard deviation.
    Absolute,
    /// The standard deviation follows |G|ᵖ, with p from ½ to 1.
    Relative,
    /// The noise is absolute or relative, and has a correlation that decays exponentially in τ.
    Correlated,
}

/// Holds the ranges that measurements are drawn from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MeasurementRanges {
    /// The number of times is log-uniform in this range.
    pub points: [usize; 2],
    /// The standard deviation where G = 1 is log-uniform in this range. It applies to spectra as
    /// their prior normalises them.
    pub sigma: [f64; 2],
    /// Each of these kinds of noise is equally likely.
    pub noise: Vec<NoiseKind>,
}

impl Default for MeasurementRanges {
    fn default() -> Self {
        let noise = vec![NoiseKind::Absolute, NoiseKind::Relative, NoiseKind::Correlated];
        Self { points: [8, 4000], sigma: [3e-9, 0.2], noise }
    }
}

/// Describes one way of measuring a curve: at which times, and with what noise.
#[derive(Clone, Debug)]
pub struct Measurement {
    tau: Vec<f64>,
    kind: NoiseKind,
    /// The standard deviation is level·|G|^power.
    level: f64,
    power: f64,
    /// This is in units of β, and only correlated noise uses it.
    correlation_length: f64,
}

impl MeasurementRanges {
    /// Fails with a message that names the first range that cannot be drawn from.
    pub fn check(&self) -> Result<(), String> {
        let [fewest, most] = self.points;
        let min = Curve::MIN_POINTS;
        let max = Curve::MAX_POINTS;
        if fewest < min || fewest > most || most > max {
            return Err(format!("points must be an ascending pair within {min} to {max}"));
        }
        let [lowest, highest] = self.sigma;
        if !(lowest > 0.0 && lowest <= highest && highest <= 1.0) {
            return Err("sigma must be an ascending pair above 0 and at most 1".into());
        }
        if self.noise.is_empty() {
            return Err("noise must name at least one kind".into());
        }
        Ok(())
    }

    /// Draws a time grid, and a kind and level of noise. The ranges must pass [`Self::check`].
    pub fn draw(&self, rng: &mut Stream) -> Measurement {
        let kind = self.noise[rng.random_range(0..self.noise.len())];
        let is_relative = match kind {
            NoiseKind::Absolute => false,
            NoiseKind::Relative => true,
            NoiseKind::Correlated => rng.random_bool(0.5),
        };
        let tau = self.draw_times(rng);
        let level = log_uniform(rng, self.sigma);
        let power = if is_relative { uniform(rng, RELATIVE_POWER).min(1.0) } else { 0.0 };
        let correlation_length = log_uniform(rng, CORRELATION_LENGTH);
        Measurement { tau, kind, level, power, correlation_length }
    }

    /// Draws a measurement whose times follow the decay of this spectrum's curve, as a simulation's
    /// are chosen to. Between coarser times, any weight could hide.
    ///
    /// The second time must lie within 2.5/⟨|ω|⟩ of τ = 0, where the mean is over `spectrum` on
    /// `grid`. For the fermionic kernel, the last but one must lie as close to β. If 100 draws all
    /// fail, the next is returned as it is.
    #[doc(hidden)]
    pub fn draw_resolving(
        &self,
        kernel: Kernel,
        grid: &OmegaGrid,
        spectrum: &[f64],
        rng: &mut Stream,
    ) -> Measurement {
        let points = grid.omega().iter().zip(grid.weights());
        let moment_row: Vec<f64> = points.map(|(omega, weight)| omega.abs() * weight).collect();
        let max_step = MAX_END_STEP * dot(grid.weights(), spectrum) / dot(&moment_row, spectrum);

        for _ in 0..MAX_RESOLVING_ATTEMPTS {
            let measurement = self.draw(rng);
            let tau = measurement.tau();
            let resolves_start = tau[1] < max_step;
            let resolves_end = 1.0 - tau[tau.len() - 2] < max_step;
            if resolves_start && (kernel == Kernel::Symmetric || resolves_end) {
                return measurement;
            }
        }
        self.draw(rng)
    }

    /// Draws times τ/β that cover [0, β], [0, β) or [0, β/2].
    fn draw_times(&self, rng: &mut Stream) -> Vec<f64> {
        let points = log_uniform(rng, self.points.map(|n| n as f64)).round() as usize;
        let skipped = usize::from(rng.random_bool(WITHOUT_ORIGIN_SHARE));
        let count = points + skipped;
        let possible_ends = [1.0, 1.0 - 1.0 / count as f64, 0.5];
        let end = possible_ends[rng.random_range(0..possible_ends.len())];

        let mut tau = linspace(0.0, end, count);
        if rng.random_bool(UNEVEN_SHARE) {
            let jitter = MAX_JITTER * tau[1];
            for time in &mut tau[1..count - 1] {
                *time += uniform(rng, [-jitter, jitter]);
            }
        }
        tau.split_off(skipped)
    }
}

impl Measurement {
    /// Returns the times τ/β, ascending.
    pub fn tau(&self) -> &[f64] {
        &self.tau
    }

    /// Returns the noise on the exact curve `g`, which has a value at each of the times.
    ///
    /// The standard deviation is level·|G|ᵖ, with p = 0 for absolute noise, but never less than
    /// [`Noise::FLOOR`] times the largest |G|.
    pub fn noise(&self, g: &[f64]) -> Noise {
        let floor = Noise::FLOOR * peak(g);
        let shape = |g: f64| if self.power == 0.0 { 1.0 } else { g.abs().powf(self.power) };
        let sigma = g.iter().map(|&g| (self.level * shape(g)).max(floor)).collect();
        match self.kind {
            NoiseKind::Correlated => Noise::correlated(sigma, &self.tau, self.correlation_length),
            NoiseKind::Absolute | NoiseKind::Relative => Noise::independent(sigma),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};

    #[test]
    fn draws_are_valid_curves_and_reach_every_kind_of_grid_and_noise() {
        let draws: Vec<Measurement> = (0..2000)
            .map(|i| MeasurementRanges::default().draw(&mut stream(Purpose::Evaluation, 0, 0, i)))
            .collect();
        for draw in &draws {
            assert!((8..=4000).contains(&draw.tau.len()));
            let g: Vec<f64> = draw.tau.iter().map(|tau| (-9.0 * tau).exp()).collect();
            let noise = draw.noise(&g);
            Curve::new(1.0, draw.tau.clone(), g, noise).unwrap();
        }
        let some = |test: fn(&Measurement) -> bool| draws.iter().any(test);
        assert!(some(|m| m.tau.len() == 8) && some(|m| m.tau.len() > 3800));
        assert!(some(|m| m.tau.last() == Some(&0.5)) && some(|m| m.tau.last() == Some(&1.0)));
        assert!(some(|m| m.tau[0] > 0.0) && some(|m| m.power == 1.0));
        assert!(some(|m| m.kind == NoiseKind::Correlated && m.power == 0.0));
    }
}
