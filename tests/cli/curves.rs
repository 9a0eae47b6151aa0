//! Makes curves with a known spectrum, for the tests to write.

use acctl_physics::random::{Purpose, normal, stream};
use acctl_physics::{Kernel, OmegaGrid, linspace};

/// A curve from [`gaussian_rows`] has this many points.
pub(crate) const POINTS: usize = 81;

/// Returns rows of τ, G and error at even times over [0, β = 1].
///
/// The spectrum is a Gaussian at ω = `centre`, of height 1 and standard deviation 3. The noise has
/// the standard deviation `sigma`, and comes from the same random numbers in every call.
pub(crate) fn gaussian_rows(centre: f64, sigma: f64) -> Vec<[f64; 3]> {
    let grid = OmegaGrid::trapezoid(linspace(0.0, 200.0, 4000)).unwrap();
    let spectrum: Vec<f64> =
        grid.omega().iter().map(|omega| (-(omega - centre).powi(2) / 18.0).exp()).collect();
    let tau = linspace(0.0, 1.0, POINTS);
    let g = Kernel::Symmetric.transform(&tau, &grid, &spectrum);

    let mut rng = stream(Purpose::Evaluation, 5, 0, 0);
    tau.iter().zip(g).map(|(&tau, g)| [tau, g + sigma * normal(&mut rng), sigma]).collect()
}

/// Formats rows as lines of numbers, separated by spaces and with no loss of precision.
pub(crate) fn as_text<const N: usize>(rows: impl IntoIterator<Item = [f64; N]>) -> String {
    rows.into_iter().map(|row| row.map(|value| format!("{value:?}")).join(" ") + "\n").collect()
}

/// Returns the text of a faultless curve, for a Gaussian at `centre` and with errors of 1e-3.
pub(crate) fn sound_curve(centre: f64) -> String {
    as_text(gaussian_rows(centre, 1e-3))
}

/// Returns the rows of a curve like [`sound_curve`], whose errors are a third of its noise.
pub(crate) fn understated_rows(centre: f64) -> Vec<[f64; 3]> {
    gaussian_rows(centre, 1e-3).into_iter().map(|[tau, g, error]| [tau, g, error / 3.0]).collect()
}
