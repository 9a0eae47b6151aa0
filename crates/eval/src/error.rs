//! Defines the ways in which scoring can fail.

/// Says why a model could not be scored. Cases count from 0.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EvalError {
    #[error(transparent)]
    Read(#[from] acctl_formats::ReadError),
    #[error("case {0}: {1}")]
    Curve(usize, acctl_physics::CurveError),
    #[error("case {0}: {1}")]
    Posterior(usize, acctl_posterior::PosteriorError),
    #[error(
        "importance sampling found too few prior draws that fit any case; \
         give more draws, or noisier cases"
    )]
    TooFewDraws,
}
