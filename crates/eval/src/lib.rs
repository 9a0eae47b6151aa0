//! Scores a model on spectra of known truth: accuracy, calibration and fit.

mod cases;
mod importance;
mod parsimony;
mod score;

pub use cases::Cases;
pub use importance::{Agreement, agreement};
pub use parsimony::Parsimony;
pub use score::{Coverage, Estimate, Scores, score};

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

/// Maps `0..count` in parallel, a few at a time, which bounds the ensembles held in memory.
fn for_each_case<T: Send>(
    count: usize,
    map: impl Fn(usize) -> Result<T, EvalError> + Sync,
) -> Result<Vec<T>, EvalError> {
    use rayon::prelude::*;
    let (mut results, wave) = (Vec::new(), 2 * rayon::current_num_threads());
    for start in (0..count).step_by(wave) {
        let part: Vec<_> = (start..count.min(start + wave)).into_par_iter().map(&map).collect();
        results.extend(part.into_iter().collect::<Result<Vec<T>, _>>()?);
    }
    Ok(results)
}
