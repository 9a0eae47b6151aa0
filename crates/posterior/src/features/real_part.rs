//! Finds the real part that goes with each sample, by the Kramers–Kronig relation.

use std::f64::consts::PI;

use acctl_physics::numeric::{clear_vector_registers, peak};
use acctl_physics::{Kernel, SpectrumConvention};
use faer::{Mat, MatRef};
use rayon::prelude::*;

use crate::Bands;
use crate::observables::PresentedSamples;

/// Beyond this many steps from a point, its weight acts as a line. The exact formula would be lost
/// to rounding there.
const NEAR_STEPS: f64 = 200.0;
/// Values below this share of a sample's height count as zero, since subnormal products are slow.
const NEGLIGIBLE: f64 = 1e-20;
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
        // Single precision halves the work, and rounds by about 1e-7 of a sample's height.
        let heights: Vec<f64> = block.iter().map(|one| peak(one).max(f64::MIN_POSITIVE)).collect();
        let mut spectra = Vec::with_capacity(reduced.len() * block.len());
        for (spectrum, height) in block.iter().zip(&heights) {
            let scale = factor / height;
            let single = |value: &f64| {
                let scaled = value * scale;
                if scaled.abs() < NEGLIGIBLE { 0.0 } else { scaled as f32 }
            };
            spectra.extend(spectrum.iter().map(single));
        }
        let parts = &matrix * MatRef::from_column_major_slice(&spectra, reduced.len(), block.len());
        let part_of = |(k, height): (usize, &f64)| -> Vec<f64> {
            parts.col_as_slice(k).iter().map(|&value| height * f64::from(value)).collect()
        };
        heights.iter().enumerate().map(part_of).collect::<Vec<_>>()
    };
    Some(samples.spectra.par_chunks(SAMPLES_PER_BLOCK).flat_map_iter(transform).collect())
}

/// Returns the matrix that takes a function's values at `omega` to the principal value of
/// ∫f(ω′)/(ω − ω′) dω′ there. The function is linear in between, and falls to zero within a step of
/// each end.
fn principal_values(omega: &[f64]) -> Mat<f32> {
    let count = omega.len();
    let before = 2.0 * omega[0] - omega[1];
    let after = 2.0 * omega[count - 1] - omega[count - 2];
    let padded = [&[before], omega, &[after]].concat();
    let mut matrix = Mat::zeros(count, count);

    // The integral is the second divided difference of u·ln|u|, over the distances u to three
    // neighbouring points. Each column shares two of those with the one before it.
    clear_vector_registers();
    let primitive = |u: f64| if u == 0.0 { 0.0 } else { u * u.abs().ln() };
    let primitives = |point: f64| omega.iter().map(|at| primitive(at - point)).collect::<Vec<_>>();
    let mut lower = primitives(padded[0]);
    let mut middle = primitives(padded[1]);
    for (j, &[previous, point, next]) in padded.array_windows().enumerate() {
        let upper = primitives(next);
        let down = point - previous;
        let up = next - point;
        for (i, entry) in matrix.col_as_slice_mut(j).iter_mut().enumerate() {
            let distance = omega[i] - point;
            let value = if distance.abs() > NEAR_STEPS * up {
                (down + up) / (2.0 * distance)
            } else {
                (lower[i] - middle[i]) / down - (middle[i] - upper[i]) / up
            };
            *entry = value as f32;
        }
        lower = std::mem::replace(&mut middle, upper);
    }
    matrix
}

#[cfg(test)]
mod tests {
    use acctl_physics::OmegaGrid;

    use super::*;

    #[test]
    fn a_lorentzian_has_the_real_part_of_its_pole() {
        let grid = OmegaGrid::spanning(Kernel::Fermionic, 1e5, Some(3.0), 1000).unwrap();
        let denominator = |omega: f64| (omega - 7.0).powi(2) + 25.0;
        let spectrum =
            Mat::from_fn(1000, 1, |i, _| (5.0 / PI / denominator(grid.omega()[i])) as f32);
        let found = principal_values(grid.omega()) * spectrum;
        for (i, &omega) in grid.omega().iter().enumerate() {
            assert!(
                (f64::from(found[(i, 0)]) - (omega - 7.0) / denominator(omega)).abs() < 1e-4,
                "{omega}"
            );
        }
    }
}
