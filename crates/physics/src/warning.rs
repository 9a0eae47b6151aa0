//! Defines the warnings that come with a result, and the verdict that sums them up.

use serde::{Deserialize, Serialize};

/// A warning tells the user something that they should know before trusting a result.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// The code, such as `poor_fit`, is stable, so scripts can match on it.
    pub code: String,
    /// The message explains the warning to a person.
    pub message: String,
}

impl Warning {
    /// Makes a warning from its stable code and its message.
    pub fn new(code: &str, message: String) -> Self {
        Self { code: code.into(), message }
    }
}

/// The verdict says whether a result can be trusted. Worse verdicts compare as greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// There are no warnings.
    Good,
    /// The spectra fit, but the bands rest on an assumption that the warnings name.
    Caution,
    /// The bands are not to be trusted.
    Unreliable,
}

impl Verdict {
    /// Any one of these warnings makes a result unreliable.
    const GRAVE_CODES: [&str; 14] = [
        "poor_fit",
        "errors_too_small",
        "no_positive_spectrum",
        "outside_prior",
        "weight_at_edge",
        "not_symmetric",
        "wrong_kernel",
        "sum_rule_broken",
        "knowledge_contradicted",
        "not_converged",
        "misfit_taken_as_noise",
        "wrong_sign",
        "not_causal",
        "not_semidefinite",
    ];

    /// Returns the verdict on a result that has these warnings.
    pub fn of(warnings: &[Warning]) -> Self {
        let is_grave = |warning: &Warning| Self::GRAVE_CODES.contains(&warning.code.as_str());
        if warnings.is_empty() {
            Self::Good
        } else if warnings.iter().any(is_grave) {
            Self::Unreliable
        } else {
            Self::Caution
        }
    }

    /// Returns the name in lower case, as it is serialised.
    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Caution => "caution",
            Self::Unreliable => "unreliable",
        }
    }
}
