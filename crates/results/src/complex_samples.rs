//! Gives a result's samples of a complex Σ(ω), G(ω) or χ(ω), on its own grid or on an even one.

use std::f64::consts::PI;
use std::fmt::Write;

use acctl_physics::{Kernel, OmegaGrid, SpectrumConvention, linspace};

use crate::{JobSettings, ResultFiles};

/// By default an even grid has at least the first number of points, and at most the second.
const USUAL_POINTS: [usize; 2] = [1001, 100_001];
/// Within those limits, its step is at most this share of the temperature.
const STEP_PER_TEMPERATURE: f64 = 0.25;

/// Describes evenly spaced frequencies.
#[derive(Clone, Copy)]
pub struct EvenGrid {
    range: [f64; 2],
    points: usize,
}

impl EvenGrid {
    /// Returns the frequencies.
    pub fn omega(self) -> Vec<f64> {
        // Rounding must not keep the middle of the grid from being exactly zero.
        let snapped = |omega: f64| if omega.abs() < 1e-6 * self.step() { 0.0 } else { omega };
        linspace(self.range[0], self.range[1], self.points).into_iter().map(snapped).collect()
    }

    fn step(self) -> f64 {
        (self.range[1] - self.range[0]) / (self.points - 1) as f64
    }
}

/// Holds the first few samples of a result, on its own frequencies.
pub struct ComplexSamples {
    /// These are the result's frequencies.
    pub omega: Vec<f64>,
    /// Each sample has a row of real parts.
    pub real: Vec<Vec<f64>>,
    /// Each sample has a row of imaginary parts.
    pub imaginary: Vec<Vec<f64>>,
    /// This is k_B·T in the unit of ω.
    temperature: f64,
    /// The spectrum has its weight within this range.
    usual_range: [f64; 2],
    /// This is Σ∞, the limit of a self-energy's real part at large |ω|. It is 0 for other curves.
    constant: f64,
}

impl ComplexSamples {
    /// Every [`table`](Self::table) starts with this line.
    pub const HEADING: &str = "# omega re im\n";

    /// Takes `count` samples from a result, or else all that it holds, or says why it cannot.
    pub fn of(result: &ResultFiles, count: Option<usize>) -> Result<Self, String> {
        let summary = &result.summary;
        if !summary.has_samples() {
            return Err("this result has no samples; run it again without --samples 0".into());
        }
        let omega = result.array("omega").unwrap_or_default();
        let rows = |names: [&str; 2]| -> Vec<Vec<f64>> {
            let values = names.into_iter().find_map(|name| result.array(name)).unwrap_or_default();
            let rows = values.chunks_exact(omega.len().max(1));
            rows.take(count.unwrap_or(usize::MAX)).map(Vec::from).collect()
        };
        let real = rows(["samples_real", "examples_real"]);
        let mut imaginary = rows(["samples", "examples"]);
        let Some(overview) = summary.overview.as_ref().filter(|_| !real.is_empty()) else {
            return Err(
                "this result has no real part, as that of a fermionic curve or a self-energy has"
                    .into(),
            );
        };
        if real.len().min(imaginary.len()) < count.unwrap_or(0) {
            return Err(format!(
                "this result holds only {} samples; run it with --keep-samples",
                real.len()
            ));
        }

        // This turns the stored spectrum into the imaginary part, as in Im G(ω) = −π A(ω).
        let factor = match (summary.kernel, summary.provenance.settings.presentation.spectrum) {
            (Some(Kernel::Bose), SpectrumConvention::Susceptibility) => 1.0,
            (Some(Kernel::Bose), _) => PI,
            _ => -PI,
        };
        imaginary.iter_mut().flatten().for_each(|value| *value *= factor);
        let constant =
            summary.observables.get("sigma_infinity").map_or(0.0, |constant| constant.mean);
        let JobSettings { presentation, temperature, .. } = &summary.provenance.settings;
        let beta =
            presentation.beta(summary.beta, *temperature).map_err(|cause| cause.to_string())?;
        let usual_range = overview.omega;
        Ok(Self { omega, real, imaginary, temperature: beta.recip(), usual_range, constant })
    }

    /// Returns the grid with this `range` and these `points`.
    ///
    /// Without `points`, it resolves the temperature. Without a `range`, it covers the spectrum's
    /// weight, and is shifted by less than a step so that it holds ω = 0.
    pub fn even_grid(&self, range: Option<[f64; 2]>, points: Option<usize>) -> EvenGrid {
        let [from, to] = range.unwrap_or(self.usual_range);
        let steps = ((to - from) / (STEP_PER_TEMPERATURE * self.temperature)).ceil() as usize;
        let usual_points = steps.saturating_add(1).clamp(USUAL_POINTS[0], USUAL_POINTS[1]);
        let grid = EvenGrid { range: [from, to], points: points.unwrap_or(usual_points) };
        let shift = (from / grid.step()).round() * grid.step() - from;
        EvenGrid { range: range.unwrap_or([from + shift, to + shift]), ..grid }
    }

    /// Returns one sample's real and imaginary parts on a `grid`.
    ///
    /// Each value is the mean over one step, so a sharp line keeps its weight.
    pub fn on(&self, grid: EvenGrid, sample: usize) -> [Vec<f64>; 2] {
        let step = grid.step();
        let cell_starts = grid.omega().iter().map(|omega| omega - step / 2.0).collect();
        let Some(cells) = OmegaGrid::new(cell_starts, vec![step; grid.points]) else {
            return Default::default();
        };
        let varying: Vec<f64> =
            self.real[sample].iter().map(|value| value - self.constant).collect();
        let mut real = cells.average(&self.omega, &varying);
        real.iter_mut().for_each(|value| *value += self.constant);
        [real, cells.average(&self.omega, &self.imaginary[sample])]
    }

    /// Returns one sample [on](Self::on) a `grid`, as rows of ω, Re and Im.
    pub fn table(&self, grid: EvenGrid, sample: usize) -> String {
        let [real, imaginary] = self.on(grid, sample);
        let mut text = String::from(Self::HEADING);
        for ((omega, real), imaginary) in grid.omega().into_iter().zip(real).zip(imaginary) {
            writeln!(text, "{omega:.9e} {real:.9e} {imaginary:.9e}")
                .expect("a string takes any text");
        }
        text
    }
}
