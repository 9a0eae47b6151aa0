//! Defines `summary.json`, which holds a result's figures and all that is needed to reproduce it.

use std::collections::BTreeMap;

use acctl_formats::{ColumnRole, CurveReading, ValueSource};
use acctl_objects::StoreError;
use acctl_physics::observables::{BOLTZMANN_MEV, HBAR_PER_BOLTZMANN};
use acctl_physics::{Axis, Kernel, Verdict, Warning};
use acctl_posterior::{
    ALGORITHM, Analysis, Line, Observable, Pca, Peak, SampleSources, UPV_LAMBDA,
};
use serde::{Deserialize, Serialize};

use crate::{JobSettings, Provenance, SpectrumOverview};

/// This version covers all the files of a result, and the index.
pub(crate) const FORMAT_VERSION: u32 = 1;
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What the file's units are worth, which a temperature or the unit of τ settles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UnitScales {
    /// One unit of τ, in ps.
    pub tau_ps: f64,
    /// One unit of ħω, in meV.
    pub omega_mev: f64,
}

impl UnitScales {
    /// Takes k_B·T in meV, and β in the file's unit of τ. The period of τ is ħ/(k_B·T).
    fn new(thermal_energy_mev: f64, beta: f64) -> Self {
        Self {
            tau_ps: HBAR_PER_BOLTZMANN * BOLTZMANN_MEV / thermal_energy_mev / beta,
            omega_mev: thermal_energy_mev * beta,
        }
    }
}

/// The content of `summary.json`: one curve's figures, and all that is needed to reproduce them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    // Results of older releases lack the fields that have a serde default.
    /// The version of the format of the result's files and of the index.
    pub format_version: u32,
    /// The name under which the result was first stored.
    pub name: String,
    /// How far the result can be trusted, which follows from its warnings. Older results lack it.
    #[serde(default)]
    pub verdict: Option<Verdict>,
    /// The median of χ²/N over the samples. It is near 1 for a good fit.
    pub chi2_per_point: f64,
    /// The uncertainty pseudo-volume ∏(1 + zᵢ/λ) − 1, where zᵢ is the 5–95 % range of the samples
    /// along principal component i. A larger one means that the spectrum is more ambiguous. A
    /// result without samples has none.
    pub upv: Option<f64>,
    /// The λ in `upv`. It is fixed for each method, so that jobs can be compared.
    pub upv_lambda: f64,
    /// The share of the samples' variance along each of the leading principal components.
    pub explained_variance: Vec<f64>,
    /// The median share of a sample's weight that was moved to fit the data.
    pub correction: f64,
    /// The statistics of the numbers that are computed from each sample, by name.
    pub observables: BTreeMap<String, Observable>,
    /// The peaks of the estimate.
    #[serde(default)]
    pub peaks: Vec<Peak>,
    /// The sharp lines that the spectrum may have.
    #[serde(default)]
    pub lines: Vec<Line>,
    /// The function in real time can be trusted up to this time, if it was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trusted_time: Option<f64>,
    /// The engines that drew the samples, and their shares. Older results lack it.
    #[serde(flatten)]
    pub sources: Option<SampleSources>,
    /// The unit of the frequencies in `spectrum.csv`.
    #[serde(default)]
    pub omega_unit: String,
    /// The unit of the other columns of `spectrum.csv`.
    #[serde(default)]
    pub spectrum_unit: String,
    /// The warnings from reading the curve, and then those from analysing it.
    pub warnings: Vec<Warning>,
    /// The spectrum is that of this kernel. In older results it is the model's.
    #[serde(default)]
    pub kernel: Option<Kernel>,
    /// Whether the curve's points are times, Matsubara frequencies or Legendre orders.
    #[serde(default)]
    pub axis: Axis,
    /// Whether the spectrum was allowed to be negative.
    #[serde(default)]
    pub signed: bool,
    /// The number of points of the curve that were used. Real and imaginary parts count apart.
    pub points: usize,
    /// The role that each column of the file was given.
    pub columns: Vec<ColumnRole>,
    /// The inverse temperature β, in the file's unit of τ. At zero temperature it is the last τ.
    pub beta: f64,
    /// Where β came from.
    pub beta_source: ValueSource,
    /// Where the errors on G came from.
    pub noise_source: ValueSource,
    /// What was guessed or changed in reading the file.
    pub notes: Vec<String>,
    /// The file's units in ps and meV, if a temperature or the unit of τ was given.
    pub units: Option<UnitScales>,
    /// The input, the model and the settings.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// The seed of the random draws.
    pub seed: u64,
    /// The version of acctl that computed the result.
    pub version: String,
    /// The number of the algorithm that computed it, or 0 if that was not recorded.
    #[serde(default)]
    pub algorithm: u32,
    /// Where the network ran: `cpu`, `cuda` or `wgpu`. Back ends differ only in rounding.
    pub backend: String,
    /// The SHA-256 of each other file of the result, by the file's name.
    pub files: BTreeMap<String, String>,
    /// A coarse copy of the spectrum, for the index and the report.
    #[doc(hidden)]
    #[serde(default)]
    pub overview: Option<SpectrumOverview>,
}

impl Summary {
    /// Parses the bytes of a summary, or returns `None` if they are none.
    ///
    /// One from a newer acctl is an error that names its `place`, so that it is not taken for
    /// damaged and replaced.
    pub(crate) fn parse(
        bytes: &[u8],
        place: impl FnOnce() -> String,
    ) -> Result<Option<Self>, StoreError> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }

        let summary: Option<Self> = serde_json::from_slice(bytes).ok();
        let version = match &summary {
            Some(summary) => summary.format_version,
            None => serde_json::from_slice(bytes).map_or(0, |head: Versioned| head.format_version),
        };
        if version > FORMAT_VERSION {
            let cause = format!("it has format version {version}; upgrade acctl");
            return Err(StoreError::new("read", place(), cause));
        }
        Ok(summary)
    }

    /// Returns whether the result was made with samples, and so has all that is computed from them.
    pub fn has_samples(&self) -> bool {
        self.provenance.settings.request.samples > 0
    }

    /// Returns whether the result's samples were compared with a matrix's diagonal elements.
    pub fn is_off_diagonal(&self) -> bool {
        self.observables.contains_key("semidefinite_breach")
    }

    /// Returns the kernel whose spectrum this is.
    pub fn spectrum_kernel(&self) -> Kernel {
        self.kernel.unwrap_or(self.provenance.model.kernel)
    }

    /// Returns whether this acctl would compute this very result from `wanted`.
    #[doc(hidden)]
    pub fn is_up_to_date_with(&self, wanted: &Provenance) -> bool {
        self.algorithm == ALGORITHM
            && self.version == VERSION
            && self.provenance.gives_same_result_as(wanted)
    }

    /// Makes a summary whose `files` are still empty, for the caller to fill in.
    pub(crate) fn new(
        name: &str,
        provenance: Provenance,
        reading: &CurveReading,
        analysis: &Analysis,
    ) -> Self {
        let pca = analysis.pca.as_ref();
        let leading_shares = |pca: &Pca| pca.explained_variance[..pca.components.len()].to_vec();
        let beta = reading.curve.beta();
        let JobSettings { presentation, temperature, .. } = &provenance.settings;
        let warnings = [&reading.warnings[..], &analysis.warnings].concat();
        let is_self_energy = reading.curve.is_self_energy();
        let thermal_energy = presentation.thermal_energy(beta, *temperature);
        Self {
            format_version: FORMAT_VERSION,
            name: name.into(),
            chi2_per_point: analysis.chi2_per_point,
            upv: pca.map(|pca| pca.upv(pca.lambda)),
            upv_lambda: pca.map_or(UPV_LAMBDA, |pca| pca.lambda),
            explained_variance: pca.map(leading_shares).unwrap_or_default(),
            correction: analysis.correction,
            observables: analysis.observables.clone(),
            peaks: analysis.peaks.clone(),
            lines: analysis.lines.clone(),
            trusted_time: analysis.real_time.as_ref().map(|real_time| real_time.trusted_time),
            sources: Some(analysis.sources.clone()),
            omega_unit: presentation.omega_symbol(),
            spectrum_unit: presentation.spectrum_symbol(analysis.kernel, is_self_energy, 0),
            verdict: Some(Verdict::of(&warnings)),
            warnings,
            kernel: Some(analysis.kernel),
            axis: reading.curve.axis(),
            signed: reading.curve.is_signed(),
            points: reading.curve.g().len(),
            columns: reading.columns.clone(),
            beta,
            beta_source: reading.beta_source,
            noise_source: reading.noise_source,
            notes: reading.notes.clone(),
            units: thermal_energy.map(|mev| UnitScales::new(mev, beta)),
            seed: provenance.settings.request.seed,
            provenance,
            version: VERSION.into(),
            algorithm: ALGORITHM,
            backend: analysis.backend.into(),
            files: BTreeMap::new(),
            overview: Some(SpectrumOverview::of(analysis, reading.curve.is_signed())),
        }
    }
}
