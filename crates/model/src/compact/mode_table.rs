//! Tabulates the curves of the prior's modes, so that training can get them quickly at any times.

use acctl_physics::linspace;

use super::bases::PriorBases;

/// The modes' curves are tabulated on this many even times and interpolated. The simulated data
/// come from the same table, so interpolation adds no mismatch between data and model.
const TABLE_TIMES: usize = 2049;

/// The curve of each mode, on a fine grid of times from 0 to β.
#[derive(Debug)]
pub(super) struct ModeTable {
    /// The values are times × modes.
    values: Vec<Vec<f64>>,
}

impl ModeTable {
    pub(super) fn new(bases: &PriorBases) -> Self {
        let times = linspace(0.0, 1.0, TABLE_TIMES);
        Self { values: times.into_iter().map(|tau| bases.mode_curves_at(tau)).collect() }
    }

    /// Interpolates linearly to the times `tau`, in units of β. The result is modes × times.
    pub(super) fn curves_at(&self, tau: &[f64]) -> Vec<Vec<f64>> {
        let table = &self.values;
        let mut modes = vec![vec![0.0; tau.len()]; table[0].len()];
        for (i, tau) in tau.iter().enumerate() {
            let position = tau * (TABLE_TIMES - 1) as f64;
            let below = (position as usize).min(TABLE_TIMES - 2);
            for ((mode, low), high) in modes.iter_mut().zip(&table[below]).zip(&table[below + 1]) {
                mode[i] = low + (position - below as f64) * (high - low);
            }
        }
        modes
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::random::{Purpose, stream};
    use acctl_physics::{Kernel, OmegaGrid, Prior};

    use super::*;
    use crate::network::checked_span_and_prior;
    use crate::{CompactDesign, ModelDesign};

    #[test]
    fn the_modes_reproduce_the_curve_of_a_new_spectrum_between_the_reference_times() {
        let mut design = CompactDesign::default();
        design.representation.frequencies = 128;
        design.representation.components = 12;
        design.representation.draws = 1000;
        let grid = OmegaGrid::trapezoid(linspace(0.0, 50.0, 128)).unwrap();
        let prior = Prior::preset("paper-code").unwrap();
        let (span, prior) = checked_span_and_prior(
            &ModelDesign::Compact(design.clone()),
            Kernel::Symmetric,
            grid,
            (&prior, Vec::new()),
        )
        .unwrap();
        let bases = PriorBases::fit(span.clone(), &prior, &design.representation, 0).unwrap();

        let tau = [0.0, 1.0 / 512.0, 0.25, 1.0];
        let spectrum = prior.draw(&mut stream(Purpose::Evaluation, 0, 0, 0));
        let exact = span.kernel().transform(&tau, span.grid(), &spectrum);
        let coefficients = bases.coefficients(&spectrum);
        let modes = ModeTable::new(&bases).curves_at(&tau);
        for (i, exact) in exact.iter().enumerate() {
            let sum: f64 = coefficients.iter().zip(&modes).map(|(c, mode)| c * mode[i]).sum();
            assert!((sum - exact).abs() < 1e-9, "{sum} against {exact}");
        }
    }
}
