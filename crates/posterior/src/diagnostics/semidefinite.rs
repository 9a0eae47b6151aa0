//! Tests an off-diagonal spectrum against its two diagonal ones.
//!
//! A positive semi-definite matrix has |Aᵢⱼ| ≤ √(Aᵢᵢ·Aⱼⱼ), and so has its average under any
//! positive weight. The elements are sampled apart, so single samples may breach that.

use acctl_physics::numeric::{dot, quantile, sorted};
use acctl_physics::{OmegaGrid, Warning, linspace};
use rayon::prelude::*;

use crate::Observable;

/// The spectra are averaged under Gaussians that are centred on this many frequencies.
const FREQUENCIES: usize = 128;
/// The Gaussian at βω has the deviation √(1 + (RESOLUTION·βω)²).
const RESOLUTION: f64 = 0.1;
/// The bands contradict each other if even their most favourable edges breach by this share.
const CLEAR_BREACH: f64 = 0.05;

/// Holds the samples of one element of a matrix.
#[derive(Clone, Copy)]
pub(crate) struct MatrixElement<'a> {
    pub(crate) grid: &'a OmegaGrid,
    pub(crate) spectra: &'a [Vec<f64>],
}

impl MatrixElement<'_> {
    /// Returns the size of each sample's weight under a Gaussian at `centre`.
    fn sizes_around(&self, centre: f64) -> Vec<f64> {
        let width = 1_f64.hypot(RESOLUTION * centre);
        let points = self.grid.omega().iter().zip(self.grid.weights());
        let gaussian = |omega: f64| (-0.5 * ((omega - centre) / width).powi(2)).exp();
        let row: Vec<f64> = points.map(|(&omega, weight)| weight * gaussian(omega)).collect();
        self.spectra.iter().map(|spectrum| dot(&row, spectrum).abs()).collect()
    }
}

/// Returns the share of each off-diagonal sample's absolute weight that lies beyond the bound of
/// the diagonal samples of the same number. It also warns if the bands themselves breach the bound.
pub(crate) fn check_semidefinite(
    element: MatrixElement,
    diagonals: [MatrixElement; 2],
) -> (Observable, Option<Warning>) {
    let warp = |omega: f64| (RESOLUTION * omega).asinh();
    let nodes = linspace(warp(element.grid.omega()[0]), warp(element.grid.highest()), FREQUENCIES);
    let sizes_at = |node: &f64| {
        [element, diagonals[0], diagonals[1]].map(|one| one.sizes_around(node.sinh() / RESOLUTION))
    };
    let sizes: Vec<[Vec<f64>; 3]> = nodes.par_iter().map(sizes_at).collect();

    let breach_of =
        |sample: usize| breach(sizes.iter().map(|at| at.each_ref().map(|one| one[sample])));
    let observable = Observable::of((0..element.spectra.len()).map(breach_of), "");

    let edge = |values: &[f64], level: f64| quantile(&sorted(values.iter().copied()), level);
    let edges = |[own, first, second]: &[Vec<f64>; 3]| {
        [edge(own, 0.05), edge(first, 0.95), edge(second, 0.95)]
    };
    let of_bands = breach(sizes.iter().map(edges));
    let warning = (of_bands > CLEAR_BREACH).then(|| {
        let message = format!(
            "{:.0} % of this element's weight exceeds the root of the product of its two diagonal \
             elements, beyond all their bands: the matrix is not positive semi-definite",
            100.0 * of_bands
        );
        Warning::new("not_semidefinite", message)
    });
    (observable, warning)
}

/// Returns Σ max(|Aᵢⱼ| − √(Aᵢᵢ·Aⱼⱼ), 0) / Σ |Aᵢⱼ|. Each item of `sizes` holds |Aᵢⱼ|, Aᵢᵢ and Aⱼⱼ at
/// one frequency.
fn breach(sizes: impl Iterator<Item = [f64; 3]>) -> f64 {
    let mut excess = 0.0;
    let mut total = f64::MIN_POSITIVE;
    for [own, first, second] in sizes {
        excess += (own - first.sqrt() * second.sqrt()).max(0.0);
        total += own;
    }
    excess / total
}
