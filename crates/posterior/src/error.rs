//! Defines the ways in which the analysis of a curve can fail.

use acctl_exact::ExactError;
use acctl_model::ModelError;

use crate::MAX_SAMPLES;

/// Says why a curve has no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PosteriorError {
    #[error("the number of samples must be 2 to {MAX_SAMPLES}")]
    Samples,
    #[error("{0} needs samples; leave it out, or give --samples 2 or more")]
    NeedsSamples(&'static str),
    #[error(
        "G is negative overall, which no positive spectrum can produce; \
         give --signed if the spectrum may be negative, as off the diagonal, or else flip its sign"
    )]
    Negative,
    #[error("{0}")]
    Units(String),
    #[error("numerical failure: {0}")]
    Numerical(&'static str),
    #[error(transparent)]
    Model(#[from] ModelError),
    #[error("{0}")]
    Knowledge(String),
    #[error("{0}")]
    Unsuited(String),
}

impl From<ExactError> for PosteriorError {
    fn from(error: ExactError) -> Self {
        match error {
            ExactError::Stopped => Self::Model(ModelError::Stopped),
            ExactError::Decomposition => {
                Self::Numerical("the kernel's decomposition did not converge")
            }
            ExactError::Overflow => Self::Numerical("the exact sampler overflowed"),
        }
    }
}
