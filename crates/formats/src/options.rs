//! What a user may say about a file.

use std::str::FromStr;

use serde::de::IntoDeserializer;
use serde::de::value::Error;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReadOptions {
    pub beta: Option<f64>,
    /// One absolute error for every point, in place of any error column.
    pub sigma: Option<f64>,
    /// The role of each column; empty for τ, G, error.
    pub columns: Vec<Column>,
    /// For a file with no τ column.
    pub span: Option<Span>,
    /// Times whose points are left out.
    pub drop_tau: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Column {
    Tau,
    G,
    Error,
    Skip,
}

/// The part of the period over which a file's points lie evenly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Span {
    /// [0, β].
    Closed,
    /// [0, β).
    Open,
    /// [0, β/2].
    Half,
}

impl Span {
    /// β, in steps, for this many points.
    pub(crate) fn period(self, points: usize) -> usize {
        match self {
            Self::Closed => points - 1,
            Self::Open => points,
            Self::Half => 2 * (points - 1),
        }
    }
}

fn by_name<T: for<'a> Deserialize<'a>>(name: &str) -> Result<T, Error> {
    T::deserialize(name.trim().to_lowercase().into_deserializer())
}

impl FromStr for Column {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        by_name(name)
    }
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        by_name(name)
    }
}
