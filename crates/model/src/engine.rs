//! Names the ways in which samples are drawn. A model's file says which is its default.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Chooses what draws the samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Engine {
    /// The network draws them, unless the curve needs the exact sampler.
    Both,
    /// The model's network draws them. It is the quicker, but draws no exact line.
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
