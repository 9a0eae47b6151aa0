//! Carries out the paper's parsimony analysis.
//!
//! It asks how much of the truth's distance from the posterior mean is left after correcting the
//! mean with k numbers, spent either on principal components or on single frequencies.

use acctl_physics::numeric::{dot, norm, sorted};
use acctl_posterior::Pca;
use serde::Serialize;

use crate::Estimate;

/// Holds ‖truth − best fit with k numbers‖ / ‖truth‖, averaged over cases.
///
/// The norms are Euclidean, so every frequency counts alike.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Parsimony {
    /// The mean is corrected with this many numbers.
    pub k: usize,
    /// This is left after correcting along the ensemble's k leading principal components.
    pub correlated: Estimate,
    /// This is left after correcting the k frequencies where the mean is furthest from the truth,
    /// which is the best choice of frequencies.
    pub uncorrelated: Estimate,
}

/// Holds one case's part of a [`Parsimony`].
pub(crate) struct RemainingError {
    correlated: f64,
    uncorrelated: f64,
}

/// Returns what is left of one case's `error`, which is mean − truth, for each k from 0. Returns
/// `None` if the samples have no principal components.
pub(crate) fn remaining_errors(
    spectra: &[Vec<f64>],
    error: &[f64],
    truth: &[f64],
) -> Option<Vec<RemainingError>> {
    let components = Pca::of(spectra)?.components;
    let squares = sorted(error.iter().map(|value| value * value));
    let relative = |square: f64| square.max(0.0).sqrt() / norm(truth);
    let from_squares = |correlated, uncorrelated| RemainingError {
        correlated: relative(correlated),
        uncorrelated: relative(uncorrelated),
    };

    let mut correlated_square = dot(error, error);
    let mut uncorrelated_square = correlated_square;
    let mut remaining = vec![from_squares(correlated_square, uncorrelated_square)];
    for (component, largest_square) in components.iter().zip(squares.iter().rev()) {
        correlated_square -= dot(component, error).powi(2);
        uncorrelated_square -= largest_square;
        remaining.push(from_squares(correlated_square, uncorrelated_square));
    }
    Some(remaining)
}

/// Averages the cases' remaining errors, for each k that all of them reach.
pub(crate) fn over_cases(cases: &[&[RemainingError]]) -> Vec<Parsimony> {
    let count = cases.iter().map(|case| case.len()).min().unwrap_or(0);
    let average = |k: usize| Parsimony {
        k,
        correlated: Estimate::of(cases.iter().map(|case| case[k].correlated)),
        uncorrelated: Estimate::of(cases.iter().map(|case| case[k].uncorrelated)),
    };
    (0..count).map(average).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Samples vary most along (1, 1, 1, 1), then along (1, 1, −1, −1). The mean misses by 2 of the
    /// first and 1 of the second, which is (3, 3, 1, 1).
    #[test]
    fn two_components_explain_what_takes_four_frequencies() {
        let sample = |[a, b]: [f64; 2]| vec![9.0 + a + b, 9.0 + a + b, 9.0 + a - b, 9.0 + a - b];
        let spectra = [[5.0, 0.0], [-5.0, 0.0], [0.0, 1.0], [0.0, -1.0]].map(sample);
        let error = [3.0, 3.0, 1.0, 1.0];
        let truth = [6.0, 6.0, 8.0, 8.0];
        let found = remaining_errors(&spectra, &error, &truth).unwrap();

        // The truth has a squared length of 200.
        let squares = [(20.0, 20.0), (4.0, 11.0), (0.0, 2.0), (0.0, 1.0)];
        for (found, (correlated, uncorrelated)) in found.iter().zip(squares) {
            assert!((200.0 * found.correlated * found.correlated - correlated).abs() < 1e-9);
            assert!((200.0 * found.uncorrelated * found.uncorrelated - uncorrelated).abs() < 1e-9);
        }
        assert_eq!(found.len(), 4);
    }
}
