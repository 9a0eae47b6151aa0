//! Training examples of the compact model: a spectrum with a simulated measurement of its curve.

use std::sync::OnceLock;

use acctl_physics::linspace;
use acctl_physics::numeric::{add_scaled, dot};
use acctl_physics::random::{Stream, normal, normals};

use super::Compact;
use crate::TrainingBatch;
use crate::method::Method;

/// The modes' curves are tabulated on this many times and interpolated. The simulated data come
/// from the same table, so interpolation adds no mismatch between data and model.
const TABLE_TIMES: usize = 2049;
/// ln((1 − t)/t) is normal, with this mean and deviation.
const LOG_SNR: [f64; 2] = [0.0, 2.0];
/// Over a wide window, a rare curve shows almost none of its spectrum's total of 1. Its target would
/// be large enough to swamp a batch.
const LEAST_SCALE: f64 = 0.3;

/// For each time, the curve of each mode there. It is computed when training first needs it.
pub(super) type Table = OnceLock<Vec<Vec<f64>>>;

impl Compact {
    pub(super) fn simulate(&self, spectrum: &[f64], rng: &mut Stream, batch: &mut TrainingBatch) {
        let measurement = self.design.measure(self.space.span(), spectrum, rng);
        let modes = self.modes_at(measurement.tau());
        let mut g = vec![0.0; measurement.tau().len()];
        for (coefficient, mode) in self.space.coefficients(spectrum).into_iter().zip(&modes) {
            add_scaled(&mut g, coefficient, mode);
        }
        let (noise, mut error) = (measurement.noise(&g), normals(rng, g.len()));
        noise.colour(&mut error);
        add_scaled(&mut g, 1.0, &error);

        // The target is on the scale estimated from the noisy curve, as at sampling time.
        let condition = self.conditioner.condition(modes, g, &noise);
        let least = if self.design.representation.has_pilot() { LEAST_SCALE } else { 0.0 };
        let clean = self.space.encode(spectrum, condition.scale.max(least));
        for _ in 0..self.repeats() {
            let t = (1.0 / (1.0 + (LOG_SNR[0] + LOG_SNR[1] * normal(rng)).exp())) as f32;
            batch.push(condition.features.clone(), clean.clone(), t, rng);
        }
    }

    fn tabulate(&self) -> Vec<Vec<f64>> {
        let (space, span) = (&self.space, self.space.span());
        let at = |tau| {
            let row = span.kernel().row(tau, span.grid());
            space.modes().map(|mode| dot(&row, mode)).collect()
        };
        linspace(0.0, 1.0, TABLE_TIMES).into_iter().map(at).collect()
    }

    fn modes_at(&self, tau: &[f64]) -> Vec<Vec<f64>> {
        let table = self.table.get_or_init(|| self.tabulate());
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
    use crate::network::prepare;
    use crate::{CompactDesign, ModelDesign};

    #[test]
    fn the_modes_reproduce_the_curve_of_a_new_spectrum_between_the_reference_times() {
        let mut design = CompactDesign::default();
        let sizes = &mut design.representation;
        (sizes.frequencies, sizes.components, sizes.draws) = (128, 12, 1000);
        let grid = OmegaGrid::trapezoid(linspace(0.0, 50.0, 128)).unwrap();
        let prior = Prior::preset("paper-code").unwrap();
        let (span, prior) = prepare(
            &ModelDesign::Compact(design.clone()),
            Kernel::Symmetric,
            grid,
            (&prior, Vec::new()),
        )
        .unwrap();
        let compact = Compact::fit(&design, span.clone(), &prior, 0).unwrap();

        let tau = [0.0, 1.0 / 512.0, 0.25, 1.0];
        let spectrum = prior.draw(&mut stream(Purpose::Evaluation, 0, 0, 0));
        let exact = span.kernel().transform(&tau, span.grid(), &spectrum);
        let (coefficients, modes) = (compact.space.coefficients(&spectrum), compact.modes_at(&tau));
        for (i, exact) in exact.iter().enumerate() {
            let sum: f64 = coefficients.iter().zip(&modes).map(|(c, mode)| c * mode[i]).sum();
            assert!((sum - exact).abs() < 1e-9, "{sum} against {exact}");
        }
    }
}
