//! Takes each sample to its correlation function in real time, c(t) = G(τ = it).

use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{clear_vector_registers, dot};
use acctl_physics::{Kernel, OmegaGrid, linspace};
use faer::{Mat, MatRef};
use rayon::prelude::*;

use crate::Bands;
use crate::statistics::multiply;

/// The function is given at this many evenly spaced times.
const TIMES: usize = 401;
/// It is trusted while it is known to this share of its largest size.
const TRUSTED_SHARE: f64 = 0.1;
/// One thread transforms this many samples together.
const SAMPLES_PER_BLOCK: usize = 128;

/// Describes the real-time function c(t) = G(τ = it), in the unit of G.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RealTime {
    /// The times start at 0, and are in the unit of τ.
    pub times: Vec<f64>,
    /// These are the bands of the real part, and of the imaginary one.
    pub parts: [Bands; 2],
    /// Up to this time, half the 90 % band and the grid's own error are together below a tenth of
    /// the function's largest size. Beyond it, the samples mostly show what the prior expects.
    pub trusted_time: f64,
}

impl RealTime {
    /// Transforms `spectra`, which are in reduced units, up to the time `last`. That and `beta` are
    /// in the unit of τ.
    pub(crate) fn new(
        spectra: &[Vec<f64>],
        (kernel, grid): (Kernel, &OmegaGrid),
        last: f64,
        beta: f64,
    ) -> Self {
        let times = linspace(0.0, last, TIMES);
        let steps = grid.steps();
        clear_vector_registers();
        let rows_and_losses = |time: &f64| rows_at(kernel, grid, &steps, time / beta);
        let (rows, losses): (Vec<_>, Vec<_>) = times.par_iter().map(rows_and_losses).unzip();
        let parts = [0, 1].map(|part| {
            let matrix = Mat::from_fn(TIMES, grid.points(), |time, i| {
                rows[time][part][i] * (1.0 - losses[time][i])
            });
            let transform = |block: &[Vec<f64>]| {
                let block = block.concat();
                let columns = MatRef::from_column_major_slice(
                    &block,
                    grid.points(),
                    block.len() / grid.points(),
                );
                let values = &matrix * columns;
                (0..values.ncols()).map(move |sample| values.col_as_slice(sample).to_vec())
            };
            Bands::of(
                &spectra.par_chunks(SAMPLES_PER_BLOCK).flat_map_iter(transform).collect::<Vec<_>>(),
            )
        });

        // The grid cannot tell a line from a peak as wide as its step, which dies away in time.
        let mean = mean_of(spectra);
        let doubt = |index: usize| {
            let mut lost = mean.clone();
            multiply(&mut lost, &losses[index]);
            let of_part = |part: usize| {
                let [low, .., high] = parts[part].quantiles[index];
                (high - low) / 2.0 + dot(&rows[index][part], &lost).abs()
            };
            of_part(0).max(of_part(1))
        };
        let sizes = parts[0].mean.iter().zip(&parts[1].mean).map(|(re, im)| re.hypot(*im));
        let largest = sizes.fold(0.0, f64::max);
        let trusted = (0..TIMES).take_while(|&index| doubt(index) < TRUSTED_SHARE * largest).last();
        Self { trusted_time: times[trusted.unwrap_or(0)], times, parts }
    }
}

/// Returns the rows whose products with a spectrum of lines are Re c and Im c at the `time` t/β,
/// and the share of each line that is lost if it is spread as a triangle over its `steps`.
fn rows_at(
    kernel: Kernel,
    grid: &OmegaGrid,
    steps: &[f64],
    time: f64,
) -> ([Vec<f64>; 2], Vec<f64>) {
    let entries = |(&omega, weight): (&f64, &f64)| {
        let size = weight * kernel.sampled().value(0.0, omega);
        // The symmetric kernel holds −ω too, with the weight e^(−βω).
        let balance = if kernel == Kernel::Symmetric { (omega / 2.0).tanh() } else { 1.0 };
        let (sine, cosine) = (omega * time).sin_cos();
        (size * cosine, -size * balance * sine)
    };
    let loss = |step: &f64| {
        let phase = step * time / 2.0;
        if phase == 0.0 { 0.0 } else { 1.0 - (phase.sin() / phase).powi(2) }
    };
    let (real, imaginary) = grid.omega().iter().zip(grid.weights()).map(entries).unzip();
    ([real, imaginary], steps.iter().map(loss).collect())
}
