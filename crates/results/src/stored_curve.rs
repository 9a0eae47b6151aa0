//! Makes again the curve that a result was computed from, out of the result's own arrays.

use std::f64::consts::TAU;

use acctl_physics::{Axis, Curve, Noise};

use crate::ResultFiles;

impl ResultFiles {
    /// Returns the curve as it was used, or `None` if the result does not hold all of it.
    ///
    /// An element off a matrix's diagonal comes back as a signed curve on its own.
    pub fn curve(&self) -> Option<Curve> {
        let summary = &self.summary;
        let reading = &summary.provenance.settings.reading;
        let (beta, kernel) = (summary.beta, summary.spectrum_kernel());
        let correlation = self.array("noise_correlation")?;
        let noise = Noise::with_correlation(self.array("sigma")?, &correlation)?;
        let g = self.array("g")?;

        let curve = match summary.axis {
            Axis::Time => {
                let tau = self.array("tau")?.iter().map(|tau| (tau / beta).min(1.0)).collect();
                Curve::new(beta, tau, g, noise)
            }
            Axis::Legendre => {
                let orders: Vec<u32> = self.array("order")?.iter().map(|&l| l as u32).collect();
                Curve::legendre(beta, &orders, g, noise)
            }
            _ => {
                // βωₙ/2π is n for a boson, and n + 1/2 for a fermion.
                let index = |frequency: &f64| (beta * frequency / TAU + 0.25) as u32;
                let indices: Vec<u32> = self.array("matsubara")?.iter().map(index).collect();
                let real_count = self.array("is_imaginary")?.partition_point(|&flag| flag == 0.0);
                Curve::matsubara(
                    beta,
                    kernel,
                    indices.split_at_checked(real_count)?.into(),
                    g,
                    noise,
                )
            }
        };
        let mut curve = curve.ok()?.with_kernel(kernel).ok()?;
        if summary.signed {
            curve = curve.signed();
        }
        if reading.self_energy {
            curve =
                curve.of_self_energy(reading.sigma_infinity.filter(|_| !summary.is_off_diagonal()));
        }
        Some(curve)
    }
}
