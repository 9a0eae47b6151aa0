//! Names the mechanisms, and says where each puts ω = 0.

use serde::{Deserialize, Serialize};

use super::draws::Draws;
use super::profile::Profile;
use super::{bands, dyson, field, levels, pairs, peaks, response};

/// Names a mechanism, as the config does. Each has a file of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Mechanism {
    Peaks,
    Bands,
    Field,
    Levels,
    Dyson,
    Response,
    Pairs,
}

impl Mechanism {
    pub(super) fn draw(self, draws: &mut Draws) -> Profile {
        match self {
            Self::Peaks => peaks::draw(draws),
            Self::Bands => bands::draw(draws),
            Self::Field => field::draw(draws),
            Self::Levels => levels::draw(draws),
            Self::Dyson => dyson::draw(draws),
            Self::Response => response::draw(draws),
            Self::Pairs => pairs::draw(draws),
        }
    }

    /// Returns the probability that the profile's x = 0 is ω = 0, such as the Fermi level.
    pub(super) fn anchoring(self, is_bosonic: bool) -> f64 {
        match self {
            Self::Response => 1.0,
            Self::Dyson => 0.85,
            Self::Bands if is_bosonic => 0.3,
            Self::Bands => 0.55,
            _ => 0.0,
        }
    }
}
