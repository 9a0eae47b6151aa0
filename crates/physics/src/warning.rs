//! Something a user should know before trusting a result.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// Stable, for scripts.
    pub code: String,
    pub message: String,
}

impl Warning {
    pub fn new(code: &str, message: String) -> Self {
        Self { code: code.into(), message }
    }
}

/// Whether a result can be trusted, from its warnings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    Good,
    /// The spectra fit, but the bands rest on an assumption that the warnings name.
    Caution,
    /// The bands are not to be trusted.
    Unreliable,
}

impl Verdict {
    const GRAVE: [&str; 8] = [
        "poor_fit",
        "errors_too_small",
        "no_positive_spectrum",
        "outside_prior",
        "weight_at_edge",
        "not_symmetric",
        "wrong_kernel",
        "sum_rule_broken",
    ];

    pub fn of(warnings: &[Warning]) -> Self {
        let is_grave = |warning: &Warning| Self::GRAVE.contains(&&*warning.code);
        match warnings {
            [] => Self::Good,
            _ if warnings.iter().any(is_grave) => Self::Unreliable,
            _ => Self::Caution,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Caution => "caution",
            Self::Unreliable => "unreliable",
        }
    }
}
