//! The paper's parsimony analysis: how much of the truth's distance from the posterior mean is left
//! after k numbers, spent on principal components or on single frequencies.

use acctl_physics::numeric::{dot, norm, sorted};
use acctl_posterior::Pca;
use serde::Serialize;

use crate::Estimate;

/// ‖truth − best fit with k numbers‖ / ‖truth‖, over cases.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Parsimony {
    pub k: usize,
    /// With the ensemble's k leading principal components.
    pub correlated: Estimate,
    /// With the k frequencies where the mean is furthest from the truth: the best case.
    pub uncorrelated: Estimate,
}

/// Correlated and uncorrelated residuals of one case, for k from 0. `miss` is mean − truth.
pub(crate) fn residuals(
    spectra: &[Vec<f64>],
    miss: &[f64],
    truth: &[f64],
) -> Option<Vec<[f64; 2]>> {
    let along = Pca::of(spectra)?.components.into_iter().map(|axis| dot(&axis, miss).powi(2));
    let at_points = sorted(miss.iter().map(|value| value * value)).into_iter().rev();
    let mut left = [dot(miss, miss); 2];
    let residuals = |(along, at_point)| {
        left = [left[0] - along, left[1] - at_point];
        left.map(|square: f64| square.max(0.0).sqrt() / norm(truth))
    };
    Some(std::iter::once((0.0, 0.0)).chain(along.zip(at_points)).map(residuals).collect())
}

pub(crate) fn over_cases(cases: &[&Vec<[f64; 2]>]) -> Vec<Parsimony> {
    let at = |k: usize| {
        let [correlated, uncorrelated] =
            [0, 1].map(|kind| Estimate::of(cases.iter().map(|case| case[k][kind])));
        Parsimony { k, correlated, uncorrelated }
    };
    (0..cases.iter().map(|case| case.len()).min().unwrap_or(0)).map(at).collect()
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
        let found = residuals(&spectra, &[3.0, 3.0, 1.0, 1.0], &[6.0, 6.0, 8.0, 8.0]).unwrap();
        for (found, squares) in
            found.iter().zip([[20.0, 20.0], [4.0, 11.0], [0.0, 2.0], [0.0, 1.0]])
        {
            assert!((0..2).all(|i| (200.0 * found[i] * found[i] - squares[i]).abs() < 1e-9));
        }
        assert_eq!(found.len(), 4);
    }
}
