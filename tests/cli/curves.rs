//! Curves with a known spectrum, for the tests to write.

use acctl_physics::random::{Purpose, normal, stream};
use acctl_physics::{Kernel, OmegaGrid, linspace};

/// Rows of τ, G and error over [0, β = 1], for a Gaussian spectrum of height 1 and width 3.
pub(crate) fn rows(centre: f64, sigma: f64) -> Vec<[f64; 3]> {
    let grid = OmegaGrid::trapezoid(linspace(0.0, 200.0, 4000)).unwrap();
    let spectrum: Vec<f64> =
        grid.omega().iter().map(|x| (-(x - centre).powi(2) / 18.0).exp()).collect();
    let (tau, mut rng) = (linspace(0.0, 1.0, 81), stream(Purpose::Evaluation, 5, 0, 0));
    let g = Kernel::Symmetric.transform(&tau, &grid, &spectrum);
    tau.iter().zip(g).map(|(&tau, g)| [tau, g + sigma * normal(&mut rng), sigma]).collect()
}

pub(crate) fn text<const N: usize>(rows: impl IntoIterator<Item = [f64; N]>) -> String {
    rows.into_iter().map(|row| row.map(|value| format!("{value:?}")).join(" ") + "\n").collect()
}

/// A sound curve, as text.
pub(crate) fn sound(centre: f64) -> String {
    text(rows(centre, 1e-3))
}
