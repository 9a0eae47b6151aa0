//! The choice of floating-point type for a network's matrix products.

use std::fmt;
use std::str::FromStr;

use burn::tensor::FloatDType;
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};

/// The type in which matrices are multiplied. Everything else in a network stays in f32.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ComputeDtype {
    #[default]
    F32,
    F16,
    Bf16,
}

impl ComputeDtype {
    pub(crate) fn burn_dtype(self) -> FloatDType {
        match self {
            Self::F32 => FloatDType::F32,
            Self::F16 => FloatDType::F16,
            Self::Bf16 => FloatDType::BF16,
        }
    }
}

impl fmt::Display for ComputeDtype {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(formatter)
    }
}

impl FromStr for ComputeDtype {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(text.into_deserializer())
    }
}
