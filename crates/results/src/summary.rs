//! `summary.json`: a result's headline figures, and all that is needed to reproduce it.

use std::collections::BTreeMap;

use acctl_formats::{ColumnRole, CompanionRole, CurveReading, Labels, ReadOptions, ValueSource};
use acctl_physics::observables::{BOLTZMANN_MEV, HBAR_PER_BOLTZMANN};
use acctl_physics::{Kernel, Verdict, Warning};
use acctl_posterior::{Analysis, AnalysisOptions, Observable, Peak, Presentation, UPV_LAMBDA};
use serde::{Deserialize, Serialize};

use crate::SpectrumOverview;

/// Covers all the files of a result, and the index.
pub(crate) const FORMAT_VERSION: u32 = 1;

/// The flags that shape a result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JobSettings {
    #[serde(flatten)]
    pub reading: ReadOptions,
    #[serde(flatten)]
    pub request: AnalysisOptions,
    /// In kelvin.
    pub temperature: Option<f64>,
    #[serde(flatten)]
    pub presentation: Presentation,
    /// Such as q or T, from the file or a manifest.
    #[serde(default)]
    pub labels: Labels,
    /// The other files that were read.
    #[doc(hidden)]
    #[serde(default)]
    pub companions: BTreeMap<CompanionRole, InputFile>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputFile {
    pub path: String,
    pub sha256: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelId {
    pub name: String,
    pub sha256: String,
    pub kernel: Kernel,
}

/// What a result was made from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Provenance {
    pub input: InputFile,
    pub model: ModelId,
    pub settings: JobSettings,
}

/// What the file's units are worth, which a temperature or the unit of τ settles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UnitScales {
    /// One unit of τ, in ps.
    pub tau_ps: f64,
    /// One unit of ħω, in meV.
    pub omega_mev: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    pub format_version: u32,
    pub name: String,
    /// Older results lack this and the other fields that have a default.
    #[serde(default)]
    pub verdict: Option<Verdict>,
    pub chi2_per_point: f64,
    pub upv: f64,
    pub upv_lambda: f64,
    pub explained_variance: Vec<f64>,
    pub correction: f64,
    pub observables: BTreeMap<String, Observable>,
    #[serde(default)]
    pub peaks: Vec<Peak>,
    /// Of the columns of `spectrum.csv`.
    #[serde(default)]
    pub omega_unit: String,
    #[serde(default)]
    pub spectrum_unit: String,
    pub warnings: Vec<Warning>,
    pub points: usize,
    pub columns: Vec<ColumnRole>,
    pub beta: f64,
    pub beta_source: ValueSource,
    pub noise_source: ValueSource,
    pub notes: Vec<String>,
    pub units: Option<UnitScales>,
    #[serde(flatten)]
    pub provenance: Provenance,
    pub seed: u64,
    pub version: String,
    /// Where the network ran; back ends differ only in rounding.
    pub backend: String,
    /// The SHA-256 of each other file of the result.
    pub files: BTreeMap<String, String>,
    #[doc(hidden)]
    #[serde(default)]
    pub overview: Option<SpectrumOverview>,
}

impl Summary {
    pub(crate) fn new(
        name: &str,
        provenance: Provenance,
        reading: &CurveReading,
        analysis: &Analysis,
    ) -> Self {
        let (pca, beta) = (&analysis.pca, reading.curve.beta());
        let JobSettings { presentation, temperature, .. } = &provenance.settings;
        let warnings = [&reading.warnings[..], &analysis.warnings].concat();
        Self {
            format_version: FORMAT_VERSION,
            name: name.into(),
            chi2_per_point: analysis.chi2_per_point,
            upv: pca.upv(UPV_LAMBDA),
            upv_lambda: UPV_LAMBDA,
            explained_variance: pca.explained_variance[..pca.components.len()].to_vec(),
            correction: analysis.correction,
            observables: analysis.observables.clone(),
            peaks: analysis.peaks.clone(),
            omega_unit: presentation.omega_symbol(),
            spectrum_unit: presentation.spectrum_symbol(0),
            verdict: Some(Verdict::of(&warnings)),
            warnings,
            points: reading.curve.g().len(),
            columns: reading.columns.clone(),
            beta,
            beta_source: reading.beta_source,
            noise_source: reading.noise_source,
            notes: reading.notes.clone(),
            units: presentation.thermal_energy(beta, *temperature).map(|mev| UnitScales {
                tau_ps: HBAR_PER_BOLTZMANN * BOLTZMANN_MEV / mev / beta,
                omega_mev: mev * beta,
            }),
            seed: provenance.settings.request.seed,
            provenance,
            version: env!("CARGO_PKG_VERSION").into(),
            backend: analysis.backend.into(),
            files: BTreeMap::new(),
            overview: Some(SpectrumOverview::of(analysis)),
        }
    }
}
