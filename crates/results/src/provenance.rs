//! Records what a result was made from: the input, the model and the settings.

use std::collections::BTreeMap;

use acctl_formats::{CompanionRole, Labels, ReadOptions};
use acctl_physics::Kernel;
use acctl_posterior::{AnalysisOptions, Presentation};
use serde::{Deserialize, Serialize};

/// The settings that shape a result, which the command takes as flags.
///
/// Start from [`JobSettings::default`], and set the fields that should differ.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JobSettings {
    /// How a file is read as a curve, with the kernel, and β and the errors if the file lacks them.
    #[serde(flatten)]
    pub reading: ReadOptions,
    /// What is computed, such as the number of samples and their seed.
    #[serde(flatten)]
    pub request: AnalysisOptions,
    /// The temperature in kelvin, which gives τ and ω physical units.
    pub temperature: Option<f64>,
    /// The convention and the units in which the spectrum is given.
    #[serde(flatten)]
    pub presentation: Presentation,
    /// One curve's labels, such as q or T, from its file or a manifest. A whole job has none.
    #[serde(default)]
    pub labels: Labels,
    /// How a manifest spells those numeric labels that would print in another way, such as `1.10`.
    #[doc(hidden)]
    #[serde(default)]
    pub label_spellings: BTreeMap<String, String>,
    /// The other files that were read for one curve, such as those with its times or errors.
    #[doc(hidden)]
    #[serde(default)]
    pub companions: BTreeMap<CompanionRole, InputFile>,
}

/// Identifies a file that was read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputFile {
    /// The file's absolute path, on the machine that read it. For what is no lasting file, it
    /// starts with `<pipe>`, `<array>` or `<named array>`.
    pub path: String,
    /// The SHA-256 of the file's bytes, in hexadecimal.
    pub sha256: String,
}

/// Identifies the model that drew the samples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelId {
    /// The name that the model's file gives it.
    pub name: String,
    /// The SHA-256 of the model's file, in hexadecimal.
    pub sha256: String,
    /// The kernel that the model was trained for.
    pub kernel: Kernel,
}

/// What a result was made from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Provenance {
    /// The file that holds the curve.
    pub input: InputFile,
    /// The SHA-256 of the curve's own times and values. Older results lack it.
    #[serde(default)]
    pub values_sha256: Option<String>,
    /// The model that drew the samples.
    pub model: ModelId,
    /// The job's settings, overridden by this curve's own.
    pub settings: JobSettings,
}

impl Provenance {
    /// Returns whether both have the same input bytes, model and settings. The paths may differ,
    /// since moving a file does not change its result.
    #[doc(hidden)]
    pub fn gives_same_result_as(&self, other: &Self) -> bool {
        self.input.sha256 == other.input.sha256
            && self.model == other.model
            && self.settings.without_paths() == other.settings.without_paths()
    }
}

impl JobSettings {
    /// Returns the settings with only the hashes of the companion files.
    #[doc(hidden)]
    pub fn without_paths(&self) -> Self {
        let mut settings = self.clone();
        for companion in settings.companions.values_mut() {
            companion.path.clear();
        }
        settings
    }
}
