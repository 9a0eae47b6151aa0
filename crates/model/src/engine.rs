//! Names the ways in which samples are drawn. A model's file says which is its default.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Chooses what draws the samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Engine {
    /// The samples of the other two are pooled.
    Both,
    /// The model's network draws them. It is the quicker, and is at its best on smooth spectra.
    Network,
    /// Markov chains draw them under explicit priors of peaks, which include sharp lines.
    Exact,
}

impl FromStr for Engine {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.to_lowercase().as_str() {
            "both" => Ok(Self::Both),
            "network" => Ok(Self::Network),
            "exact" => Ok(Self::Exact),
            _ => Err("expected both, network or exact"),
        }
    }
}
