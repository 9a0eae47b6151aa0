//! Finds the real part that goes with each sample, by the Kramers–Kronig relation.

use std::f64::consts::PI;

use acctl_physics::numeric::clear_vector_registers;
use acctl_physics::{Kernel, SpectrumConvention};
use faer::Mat;
use rayon::prelude::*;

use crate::Bands;
use crate::observables::PresentedSamples;

/// Beyond this many steps from a point, its weight acts as a line. The exact formula would be lost
/// to rounding there.
const NEAR_STEPS: f64 = 200.0;
/// One thread transforms this many samples together.
const SAMPLES_PER_BLOCK: usize = 128;

/// Describes the real part of G(ω), Σ(ω) or χ(ω) just above the real axis, in the spectrum's unit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RealPart {
    /// The bands give the mean, deviation and quantiles at each frequency.
    pub bands: Bands,
    /// These go with the [examples](crate::Analysis::examples) of the spectrum, one for one.
    pub examples: Vec<Vec<f64>>,
    /// These go with all its [samples](crate::Analysis::samples), if those were kept.
    pub samples: Option<Vec<Vec<f64>>>,
}

/// Returns the real part of each sample, or `None` if the reported function has none.
///
/// For A it is the principal value of ∫A(ω′)/(ω − ω′) dω′. For the Bose kernel's ρ = χ″/π it is
/// that of ∫ρ(ω′)/(ω′ − ω) dω′.
pub(crate) fn real_parts(samples: &PresentedSamples) -> Option<Vec<Vec<f64>>> {
    let factor = match (samples.kernel, samples.presentation.spectrum) {
        (Kernel::Fermionic | Kernel::ZeroTemperature, _) => 1.0,
        (Kernel::Bose, SpectrumConvention::Power) => -1.0,
        (Kernel::Bose, SpectrumConvention::Susceptibility) => -1.0 / PI,
        _ => return None,
    };
    let reduced: Vec<f64> = samples.omega.iter().map(|omega| omega * samples.beta).collect();
    let matrix = principal_values(&reduced);
    let transform = |block: &[Vec<f64>]| {
        let spectra = Mat::from_fn(reduced.len(), block.len(), |i, k| factor * block[k][i]);
        let parts = &matrix * spectra;
        (0..block.len()).map(|k| parts.col_as_slice(k).to_vec()).collect::<Vec<_>>()
    };
    Some(samples.spectra.par_chunks(SAMPLES_PER_BLOCK).flat_map_iter(transform).collect())
}

/// Returns the matrix that takes a function's values at `omega` to the principal value of
/// ∫f(ω′)/(ω − ω′) dω′ there. The function is linear in between, and falls to zero within a step of
/// each end.
fn principal_values(omega: &[f64]) -> Mat<f64> {
    clear_vector_registers();
    let last = omega.len() - 1;
    // The integral is the second divided difference of u·ln|u|, over the distances u to three
    // points.
    let primitive = |u: f64| if u == 0.0 { 0.0 } else { u * u.abs().ln() };
    Mat::from_fn(omega.len(), omega.len(), |i, j| {
        let down = omega[j.max(1)] - omega[j.max(1) - 1];
        let up = omega[(j + 1).min(last)] - omega[(j + 1).min(last) - 1];
        let distance = omega[i] - omega[j];
        if distance.abs() > NEAR_STEPS * up {
            return (down + up) / (2.0 * distance);
        }
        let middle = primitive(distance);
        (primitive(distance + down) - middle) / down - (middle - primitive(distance - up)) / up
    })
}

#[cfg(test)]
mod tests {
    use acctl_physics::OmegaGrid;

    use super::*;

    #[test]
    fn a_lorentzian_has_the_real_part_of_its_pole() {
        let grid = OmegaGrid::spanning(Kernel::Fermionic, 1e5, Some(3.0), 1000).unwrap();
        let denominator = |omega: f64| (omega - 7.0).powi(2) + 25.0;
        let spectrum = Mat::from_fn(1000, 1, |i, _| 5.0 / PI / denominator(grid.omega()[i]));
        let found = principal_values(grid.omega()) * spectrum;
        for (i, &omega) in grid.omega().iter().enumerate() {
            assert!((found[(i, 0)] - (omega - 7.0) / denominator(omega)).abs() < 1e-4, "{omega}");
        }
    }
}
