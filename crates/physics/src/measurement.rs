//! Simulated measurements: the time grids and noise that a model is trained and scored on.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::numeric::{dot, peak};
use crate::random::{Stream, log_uniform, uniform};
use crate::{Curve, Kernel, Noise, OmegaGrid, linspace};

/// The share of grids whose points are moved off the even grid.
const UNEVEN: f64 = 0.15;
/// The share of grids that leave out τ = 0.
const WITHOUT_ORIGIN: f64 = 0.1;
/// Correlation lengths in units of β: from nearly independent points to a common offset.
const CORRELATION_LENGTH: [f64; 2] = [0.005, 10.0];
/// A grid resolves a spectrum if its steps at the ends, times the mean |ω|, are below this.
const COARSEST: f64 = 2.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NoiseKind {
    /// One deviation for all points.
    Absolute,
    /// A deviation that follows Gᵖ, with p from ½ to 1.
    Relative,
    /// Either of those, with an exponentially decaying correlation.
    Correlated,
}

/// The ranges that measurements are drawn from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MeasurementRanges {
    /// The number of times, log-uniform.
    pub points: [usize; 2],
    /// The deviation where G = 1, log-uniform, for spectra as their prior normalises them.
    pub sigma: [f64; 2],
    /// Each is equally likely.
    pub noise: Vec<NoiseKind>,
}

impl Default for MeasurementRanges {
    fn default() -> Self {
        let noise = vec![NoiseKind::Absolute, NoiseKind::Relative, NoiseKind::Correlated];
        Self { points: [8, 4000], sigma: [3e-9, 0.2], noise }
    }
}

/// One way of measuring a curve.
#[derive(Clone, Debug)]
pub struct Measurement {
    tau: Vec<f64>,
    kind: NoiseKind,
    level: f64,
    power: f64,
    length: f64,
}

impl MeasurementRanges {
    /// Names the first range that cannot be drawn from.
    pub fn check(&self) -> Result<(), String> {
        let ([fewest, most], [lowest, highest]) = (self.points, self.sigma);
        let (min, max) = (Curve::MIN_POINTS, Curve::MAX_POINTS);
        if fewest < min || fewest > most || most > max {
            Err(format!("points must be an ascending pair within {min} to {max}"))
        } else if !(lowest > 0.0 && lowest <= highest && highest <= 1.0) {
            Err("sigma must be an ascending pair above 0 and at most 1".into())
        } else if self.noise.is_empty() {
            Err("noise must name at least one kind".into())
        } else {
            Ok(())
        }
    }

    pub fn draw(&self, rng: &mut Stream) -> Measurement {
        let kind = self.noise[rng.random_range(0..self.noise.len())];
        let relative = match kind {
            NoiseKind::Absolute => false,
            NoiseKind::Relative => true,
            NoiseKind::Correlated => rng.random_bool(0.5),
        };
        Measurement {
            tau: self.times(rng),
            kind,
            level: log_uniform(rng, self.sigma),
            power: if relative { uniform(rng, [0.5, 1.2]).min(1.0) } else { 0.0 },
            length: log_uniform(rng, CORRELATION_LENGTH),
        }
    }

    /// A draw whose times follow the decay of this spectrum's curve, as a simulation's are chosen
    /// to. Between coarser times, any weight could hide.
    #[doc(hidden)]
    pub fn draw_resolving(
        &self,
        kernel: Kernel,
        grid: &OmegaGrid,
        spectrum: &[f64],
        rng: &mut Stream,
    ) -> Measurement {
        let row: Vec<f64> =
            grid.omega().iter().zip(grid.weights()).map(|(x, w)| x.abs() * w).collect();
        let longest = COARSEST * dot(grid.weights(), spectrum) / dot(&row, spectrum);
        let resolves = |draw: &Measurement| {
            let unseen = 1.0 - draw.tau[draw.tau.len() - 2];
            draw.tau[1] < longest && (kernel == Kernel::Symmetric || unseen < longest)
        };
        (0..100).map(|_| self.draw(rng)).find(resolves).unwrap_or_else(|| self.draw(rng))
    }

    /// A grid over [0, β], [0, β) or [0, β/2].
    fn times(&self, rng: &mut Stream) -> Vec<f64> {
        let points = log_uniform(rng, self.points.map(|n| n as f64)).round() as usize;
        let skipped = usize::from(rng.random_bool(WITHOUT_ORIGIN));
        let count = points + skipped;
        let end = [1.0, 1.0 - 1.0 / count as f64, 0.5][rng.random_range(0..3)];
        let mut tau = linspace(0.0, end, count);
        if rng.random_bool(UNEVEN) {
            let reach = 0.45 * tau[1];
            tau[1..count - 1].iter_mut().for_each(|tau| *tau += uniform(rng, [-reach, reach]));
        }
        tau.split_off(skipped)
    }
}

impl Measurement {
    /// τ/β, ascending.
    pub fn tau(&self) -> &[f64] {
        &self.tau
    }

    /// The noise on the exact curve `g`.
    pub fn noise(&self, g: &[f64]) -> Noise {
        let floor = Noise::FLOOR * peak(g);
        let shape = |g: f64| if self.power == 0.0 { 1.0 } else { g.abs().powf(self.power) };
        let sigma = g.iter().map(|&g| (self.level * shape(g)).max(floor)).collect();
        match self.kind {
            NoiseKind::Correlated => Noise::correlated(sigma, &self.tau, self.length),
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
