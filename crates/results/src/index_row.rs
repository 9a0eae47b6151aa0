//! Holds what the index and the report's table show of one curve.

use std::collections::BTreeMap;

use acctl_formats::Labels;
use acctl_physics::{Kernel, Verdict, Warning};
use acctl_posterior::{Line, Observable, Peak};
use serde::Serialize;

use crate::{SpectrumOverview, Summary};

/// The headline figures of a result, copied from its [`Summary`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct HeadlineFigures {
    /// How far the result can be trusted, which follows from its warnings.
    pub verdict: Verdict,
    /// The median of χ²/N over the samples. It is near 1 for a good fit.
    pub chi2_per_point: f64,
    /// The uncertainty pseudo-volume. A larger one means that the spectrum is more ambiguous. A
    /// result without samples has none.
    pub upv: Option<f64>,
    /// The statistics of the numbers that are computed from each sample, by name.
    pub observables: BTreeMap<String, Observable>,
    /// The peaks of the estimate.
    pub peaks: Vec<Peak>,
    /// The sharp lines that the spectrum may have.
    pub lines: Vec<Line>,
    /// The warnings from reading the curve and from analysing it.
    pub warnings: Vec<Warning>,
}

impl HeadlineFigures {
    /// Returns the observables, but for a diffusion coefficient in ħ/m. Only a mass says that a
    /// curve is a velocity autocorrelation, and gives it another unit.
    pub fn shown_observables(&self) -> impl Iterator<Item = (&String, &Observable)> {
        self.observables.iter().filter(|(_, observable)| observable.unit != "ħ/m")
    }
}

/// One curve's row in the index, whether it has a result or failed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IndexRow {
    /// The name of the result, which is also that of its directory.
    pub name: String,
    /// The path of the file that holds the curve.
    pub input: String,
    /// The figures, or the text of the error that left the curve without any.
    pub result: Result<HeadlineFigures, String>,
    /// The inverse temperature β, in the file's unit of τ.
    #[doc(hidden)]
    pub beta: Option<f64>,
    /// The curve's labels, such as q or T.
    #[doc(hidden)]
    pub labels: Labels,
    /// How the user has spelt those numeric labels that would print in another way.
    pub(crate) label_spellings: BTreeMap<String, String>,
    /// These label a plot's axes: the spectrum's symbol, its unit, and the unit of ω.
    #[doc(hidden)]
    pub axes: [String; 3],
    /// A coarse copy of the spectrum, from which a sketch is drawn.
    #[doc(hidden)]
    pub overview: Option<SpectrumOverview>,
}

impl IndexRow {
    /// Makes the row of a curve whose result is stored under `name`.
    pub fn done(name: &str, summary: &Summary) -> Self {
        let figures = HeadlineFigures {
            verdict: Verdict::of(&summary.warnings),
            chi2_per_point: summary.chi2_per_point,
            upv: summary.upv,
            observables: summary.observables.clone(),
            peaks: summary.peaks.clone(),
            lines: summary.lines.clone(),
            warnings: summary.warnings.clone(),
        };
        let settings = &summary.provenance.settings;
        let presentation = &settings.presentation;
        let kernel = summary.spectrum_kernel();
        let symbol = if settings.reading.self_energy {
            "−Im Σ(ω)/π"
        } else {
            presentation.function_symbol(kernel)
        };
        let unit = presentation.spectrum_symbol(kernel, settings.reading.self_energy, 0);
        Self {
            name: name.into(),
            input: summary.provenance.input.path.clone(),
            result: Ok(figures),
            beta: (kernel != Kernel::ZeroTemperature).then_some(summary.beta),
            labels: settings.labels.clone(),
            label_spellings: settings.label_spellings.clone(),
            axes: [symbol.into(), unit, presentation.omega_symbol()],
            overview: summary.overview.clone(),
        }
    }

    /// Makes the row of a curve that failed. `input` is the path of its file.
    pub fn failed(name: &str, input: &str, error: String) -> Self {
        Self {
            name: name.into(),
            input: input.into(),
            result: Err(error),
            beta: None,
            labels: Labels::default(),
            label_spellings: BTreeMap::new(),
            axes: Default::default(),
            overview: None,
        }
    }

    /// Returns the figures, or `None` if the curve failed.
    pub(crate) fn figures(&self) -> Option<&HeadlineFigures> {
        self.result.as_ref().ok()
    }
}
