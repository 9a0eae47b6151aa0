//! Records which engine and which prior drew a result's samples, and why.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::plan::Reason;
use crate::Engine;

/// Says where a result's samples came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SampleSources {
    /// This engine was asked for, or was the default. It is `exact` where no network serves.
    pub engine: Engine,
    /// These are the shares of the samples that `network` and `exact` drew. They add up to one.
    pub engine_shares: BTreeMap<String, f64>,
    /// This says why that engine drew. A result whose engines were pooled has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub engine_reason: Option<Reason>,
    /// If the exact sampler drew, these are the probabilities of its priors, given the data.
    pub prior_shares: BTreeMap<String, f64>,
    /// The samples are worth this many independent ones.
    pub effective_samples: f64,
}

impl SampleSources {
    pub(crate) fn has_exact_samples(&self) -> bool {
        self.engine_shares["exact"] > 0.0
    }

    /// Describes this many samples of the network, which are independent.
    pub(super) fn of_network(asked: Engine, reason: Reason, samples: usize) -> Self {
        Self {
            engine: asked,
            engine_shares: [("network".into(), 1.0), ("exact".into(), 0.0)].into(),
            engine_reason: Some(reason),
            prior_shares: BTreeMap::new(),
            effective_samples: samples as f64,
        }
    }

    pub(super) fn of_exact(
        asked: Engine,
        reason: Reason,
        prior_shares: BTreeMap<String, f64>,
        effective_samples: f64,
    ) -> Self {
        let has_no_network =
            matches!(reason, Reason::Signed | Reason::ZeroTemperature | Reason::WideWindow);
        Self {
            engine: if has_no_network { Engine::Exact } else { asked },
            engine_shares: [("network".into(), 0.0), ("exact".into(), 1.0)].into(),
            engine_reason: Some(reason),
            prior_shares,
            effective_samples: effective_samples.max(1.0),
        }
    }
}
