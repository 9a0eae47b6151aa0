//! Defines the ways in which the exact sampler can fail.

/// Says why there are no samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ExactError {
    #[error("the kernel's decomposition did not converge")]
    Decomposition,
    #[error("the exact sampler overflowed")]
    Overflow,
    #[error("sampling was stopped")]
    Stopped,
}
