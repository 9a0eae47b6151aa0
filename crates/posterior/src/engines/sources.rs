//! Records which engine and which prior drew a result's samples.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Engine;

/// Says where a result's samples came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SampleSources {
    /// This engine was asked for, or was the default. It is `exact` where no network serves.
    pub engine: Engine,
    /// These are the shares of the samples that `network` and `exact` drew. They add up to one.
    pub engine_shares: BTreeMap<String, f64>,
    /// If the exact sampler ran, these are the probabilities of its priors, given the data.
    pub prior_shares: BTreeMap<String, f64>,
    /// The samples are worth this many independent ones.
    pub effective_samples: f64,
}

impl SampleSources {
    pub(crate) fn has_exact_samples(&self) -> bool {
        self.engine_shares["exact"] > 0.0
    }

    /// Describes the network's samples, which are independent, beside `exact` ones that are worth
    /// `effective` independent ones.
    pub(super) fn new(engine: Engine, network: usize, exact: usize, effective: f64) -> Self {
        let total = (network + exact) as f64;
        let shares = [("network", network), ("exact", exact)];
        let variance_of_sum = network as f64 + (exact as f64).powi(2) / effective.max(1.0);
        Self {
            engine,
            engine_shares: shares.map(|(name, count)| (name.into(), count as f64 / total)).into(),
            prior_shares: BTreeMap::new(),
            effective_samples: total * total / variance_of_sum,
        }
    }
}
