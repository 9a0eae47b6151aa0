//! Puts a result's samples of a complex Σ(ω), G(ω) or χ(ω) on an even grid.

use std::f64::consts::PI;
use std::fmt::Write;

use acctl_formats::array_of;
use acctl_physics::{Kernel, OmegaGrid, SpectrumConvention, linspace};

use crate::ResultFiles;

/// Holds the first few samples of a result, on its own frequencies.
pub struct ComplexSamples {
    omega: Vec<f64>,
    real: Vec<Vec<f64>>,
    imaginary: Vec<Vec<f64>>,
    /// The spectrum has its weight within this range.
    usual_range: [f64; 2],
    /// This is Σ∞, the limit of a self-energy's real part at large |ω|. It is 0 for other curves.
    constant: f64,
}

impl ComplexSamples {
    /// Every [`table`](Self::table) starts with this line.
    pub const HEADING: &str = "# omega re im\n";

    /// Takes `count` samples from a result, or says why it has none or too few.
    pub fn of(result: &ResultFiles, count: usize) -> Result<Self, String> {
        let summary = &result.summary;
        if !summary.has_samples() {
            return Err("this result has no samples; run it again without --samples 0".into());
        }
        let [_, posterior, _] = &result.files;
        let omega = array_of(posterior, "omega").map_or(Vec::new(), |array| array.values);
        let rows = |names: [&str; 2]| -> Vec<Vec<f64>> {
            let array = names.into_iter().find_map(|name| array_of(posterior, name));
            let values = array.map_or(Vec::new(), |array| array.values);
            values.chunks_exact(omega.len().max(1)).take(count).map(Vec::from).collect()
        };
        let real = rows(["samples_real", "examples_real"]);
        let mut imaginary = rows(["samples", "examples"]);
        let Some(overview) = summary.overview.as_ref().filter(|_| !real.is_empty()) else {
            return Err(
                "this result has no real part, as that of a fermionic curve or a self-energy has"
                    .into(),
            );
        };
        if real.len().min(imaginary.len()) < count {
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
        Ok(Self { omega, real, imaginary, usual_range: overview.omega, constant })
    }

    /// Returns one sample as rows of ω, Re and Im, at `points` evenly spaced frequencies over
    /// `range`, or else over the range in which the spectrum has its weight.
    ///
    /// Each value is the mean over one step, so a sharp line keeps its weight.
    pub fn table(&self, sample: usize, range: Option<[f64; 2]>, points: usize) -> String {
        let [from, to] = range.unwrap_or(self.usual_range);
        let step = (to - from) / (points - 1) as f64;
        let cell_starts = linspace(from - step / 2.0, to - step / 2.0, points);
        let mut text = String::from(Self::HEADING);
        let Some(cells) = OmegaGrid::new(cell_starts, vec![step; points]) else { return text };

        let varying: Vec<f64> =
            self.real[sample].iter().map(|value| value - self.constant).collect();
        let real = cells.average(&self.omega, &varying);
        let imaginary = cells.average(&self.omega, &self.imaginary[sample]);
        for (i, omega) in linspace(from, to, points).into_iter().enumerate() {
            let real = real[i] + self.constant;
            writeln!(text, "{omega:.9e} {real:.9e} {:.9e}", imaginary[i])
                .expect("a string takes any text");
        }
        text
    }
}
