//! The two linear bases found from a prior: the modes of C that a curve can reveal, and the
//! principal components of √C in which diffusion runs.

use acctl_physics::numeric::{add_scaled, dot};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{KernelSpan, PriorSampler, chebyshev_times, linspace};
use faer::linalg::solvers::Solve;
use faer::{Col, ColRef, Mat, MatRef, Side};
use rayon::prelude::*;

use super::design::Representation;
use crate::error::require;
use crate::{ModelError, StorageDtype, TensorArchive, TensorArchiveWriter};

/// Modes kept beyond those the network sees, so that they are integrated out and do not leak into
/// the others when the noise is tiny.
const SPARE_MODES: usize = 3;
const REFERENCE_TIMES: usize = 99;
/// Draws are summed in blocks of this size, in a fixed order.
const BLOCK: usize = 1000;
/// The deviation of the leading latent component. Component k gets this times √(d_k/d_0), so that
/// coarse features emerge from the noise first while fine ones still carry weight.
const LEADING_DEVIATION: f64 = 4.0;

/// A model's frequency grid and bases. Matrices are row-major, with a column for each frequency.
#[derive(Clone, Debug)]
pub(super) struct Space {
    span: KernelSpan,
    /// The prior's mean, then modes whose coefficients are uncorrelated with unit variance.
    modes: Vec<f64>,
    /// Row k − 1, dotted with C − mean, is the coefficient of mode k.
    analysis: Vec<f64>,
    /// Whether the root is taken of the weight in each step of the grid, and not of C itself.
    is_wide: bool,
    /// What C is multiplied by before the root is taken.
    measure: Vec<f64>,
    /// The prior's mean of the root, for a total of 1.
    root_mean: Vec<f64>,
    /// Orthonormal principal axes of that root, and the prior's deviation along each.
    root_axes: Vec<f32>,
    root_deviation: Vec<f64>,
}

fn diverged<E>(_: E) -> ModelError {
    ModelError::Invalid("a decomposition of the prior did not converge".into())
}

fn row_major(matrix: MatRef<f64>) -> Vec<f64> {
    matrix.row_iter().flat_map(|row| row.iter().copied()).collect()
}

fn column_means(matrix: MatRef<f64>) -> Vec<f64> {
    matrix.col_iter().map(|column| column.sum() / matrix.nrows() as f64).collect()
}

fn measure(span: &KernelSpan, is_wide: bool) -> Vec<f64> {
    if is_wide { span.grid().steps() } else { vec![1.0; span.grid().points()] }
}

/// Turns the axes within each octave into ones that each cover a short range of frequencies. A
/// spectrum fills a small part of a wide window, and a guess that is independent from axis to axis
/// can then be narrow over the rest.
fn localised(mut axes: Mat<f64>) -> Result<Mat<f64>, ModelError> {
    let mut end = axes.ncols();
    while end > 8 {
        let octave = axes.subcols(end / 2, end - end / 2);
        let placed = Mat::from_fn(octave.nrows(), octave.ncols(), |i, k| i as f64 * octave[(i, k)]);
        let position = (octave.transpose() * placed).self_adjoint_eigen(Side::Lower);
        let turned = octave * position.map_err(diverged)?.U();
        axes.subcols_mut(end / 2, end - end / 2).copy_from(turned);
        end /= 2;
    }
    Ok(axes)
}

impl Space {
    /// Finds the bases from draws of the prior.
    pub(super) fn fit(
        span: KernelSpan,
        sampler: &PriorSampler,
        sizes: &Representation,
        seed: u64,
    ) -> Result<Self, ModelError> {
        let (kernel, grid) = (span.kernel(), span.grid());
        let (points, blocks) = (grid.points(), sizes.draws.div_ceil(BLOCK));
        let draws = (blocks * BLOCK) as f64;
        let block = |block: usize| {
            let draw = |i| sampler.draw(&mut stream(Purpose::Basis, seed, block as u64, i as u64));
            let rows: Vec<Vec<f64>> = (0..BLOCK).into_par_iter().map(draw).collect();
            Mat::from_fn(BLOCK, points, |i, j| rows[i][j])
        };
        let (is_wide, total) = (sizes.has_pilot(), kernel.total(grid));
        let times = if is_wide {
            chebyshev_times(REFERENCE_TIMES)
        } else {
            linspace(0.0, 1.0, REFERENCE_TIMES)
        };
        let reference: Vec<Vec<f64>> = times.iter().map(|&t| kernel.row(t, grid)).collect();
        let reference = Mat::from_fn(REFERENCE_TIMES, points, |i, j| reference[i][j]);

        let measure = measure(&span, is_wide);
        let (mut mean, mut root_mean) = (vec![0.0; points], vec![0.0; points]);
        let mut root_moment = Mat::<f64>::zeros(points, points);
        for spectra in (0..blocks).map(block) {
            let origin = &spectra * ColRef::from_slice(&total);
            let root = |i, j: usize| (spectra[(i, j)] * measure[j] / origin[i]).sqrt();
            let roots = Mat::from_fn(BLOCK, points, root);
            add_scaled(&mut mean, 1.0 / blocks as f64, &column_means(spectra.as_ref()));
            add_scaled(&mut root_mean, 1.0 / blocks as f64, &column_means(roots.as_ref()));
            root_moment += roots.transpose() * &roots;
        }
        let covariance = Mat::from_fn(points, points, |i, j| {
            root_moment[(i, j)] / draws - root_mean[i] * root_mean[j]
        });
        let eigen = covariance.self_adjoint_eigen(Side::Lower).map_err(diverged)?;
        let axes = eigen.U().reverse_cols().subcols(0, sizes.components).to_owned();
        let axes = if is_wide { localised(axes)? } else { axes };
        let deviation = |axis: ColRef<f64>| (axis.transpose() * &covariance * axis).sqrt();
        let root_deviation: Vec<f64> = axes.col_iter().map(deviation).collect();

        // The curves' deviations span twelve decades, more than a covariance matrix can hold, so
        // their principal axes come from a running QR factor of the draws themselves.
        let centred = |index| {
            let spectra = block(index);
            Mat::from_fn(BLOCK, points, |i, j| (spectra[(i, j)] - mean[j]) / draws.sqrt())
        };
        let mut factor = Mat::<f64>::zeros(0, REFERENCE_TIMES);
        for spectra in (0..blocks).map(centred) {
            let curves = spectra * reference.transpose();
            factor = faer::concat![[factor], [curves]].qr().thin_R().to_owned();
        }
        let svd = factor.thin_svd().map_err(diverged)?;
        let count = sizes.modes + SPARE_MODES;
        let scaled = Mat::from_fn(count, REFERENCE_TIMES, |k, i| svd.V()[(i, k)] / svd.S()[k]);
        let analysis = scaled * reference;
        let mut modes = Mat::<f64>::zeros(count, points);
        for spectra in (0..blocks).map(centred) {
            modes += (&analysis * spectra.transpose()) * &spectra;
        }
        // Rounding mixes a little of the leading modes into the faintest; this takes it out again.
        let modes = (&modes * analysis.transpose()).partial_piv_lu().solve(&modes);

        require(
            svd.S()[count - 1] > 1e-15 * svd.S()[0] && root_deviation.iter().all(|&d| d > 0.0),
            "the prior has fewer independent modes or components than were asked for",
        )?;
        let root_axes = row_major(axes.transpose()).iter().map(|&value| value as f32).collect();
        Ok(Self {
            span,
            is_wide,
            measure,
            modes: [mean, row_major(modes.as_ref())].concat(),
            analysis: row_major(analysis.as_ref()),
            root_mean,
            root_axes,
            root_deviation,
        })
    }

    /// Adds the bases to a file.
    pub(super) fn write(&self, writer: &mut TensorArchiveWriter) {
        let (grid, components) = (self.span.grid(), self.root_deviation.len());
        let (points, modes) = (grid.points(), self.modes().len());
        writer.add("modes.spectra", &[modes, points], StorageDtype::F64, &self.modes);
        writer.add("modes.analysis", &[modes - 1, points], StorageDtype::F64, &self.analysis);
        writer.add("root.mean", &[points], StorageDtype::F64, &self.root_mean);
        writer.add("root.axes", &[components, points], StorageDtype::F32, &self.root_axes);
        writer.add("root.deviation", &[components], StorageDtype::F64, &self.root_deviation);
    }

    /// Reads what [`write`](Self::write) wrote.
    pub(super) fn read(
        file: &TensorArchive,
        span: KernelSpan,
        sizes: &Representation,
    ) -> Result<Self, ModelError> {
        let (points, modes) = (sizes.frequencies, sizes.modes + SPARE_MODES);
        Ok(Self {
            is_wide: sizes.has_pilot(),
            measure: measure(&span, sizes.has_pilot()),
            span,
            modes: file.values("modes.spectra", &[modes + 1, points])?,
            analysis: file.values("modes.analysis", &[modes, points])?,
            root_mean: file.values("root.mean", &[points])?,
            root_axes: file.singles("root.axes", &[sizes.components, points])?,
            root_deviation: file.values("root.deviation", &[sizes.components])?,
        })
    }

    /// The kernel on this grid.
    pub(super) fn span(&self) -> &KernelSpan {
        &self.span
    }

    /// The prior's mean, then the modes, the spare ones included.
    pub(super) fn modes(&self) -> std::slice::ChunksExact<'_, f64> {
        self.modes.chunks_exact(self.root_mean.len())
    }

    /// The rows that give the coefficients of the modes after the mean.
    pub(super) fn analysis(&self) -> std::slice::ChunksExact<'_, f64> {
        self.analysis.chunks_exact(self.root_mean.len())
    }

    /// The row that gives a spectrum's total.
    pub(super) fn total(&self) -> Vec<f64> {
        self.span.kernel().total(self.span.grid())
    }

    /// Local axes are often known to be empty. The loss is relative to the guess's deviation, so
    /// with no floor on that, the network would be spent on making zeros more exact.
    pub(super) fn least_narrowing(&self) -> f32 {
        if self.is_wide { 0.05 } else { 0.0 }
    }

    /// The number of modes that the network sees, the mean included.
    pub(super) fn visible_modes(&self) -> usize {
        self.modes().len() - SPARE_MODES
    }

    /// The combination of [`modes`](Self::modes) with the same curve as this normalised spectrum.
    pub(super) fn coefficients(&self, spectrum: &[f64]) -> Vec<f64> {
        let mut centred = spectrum.to_vec();
        add_scaled(&mut centred, -1.0, &self.modes[..spectrum.len()]);
        let rest = self.analysis().map(|row| dot(row, &centred));
        std::iter::once(1.0).chain(rest).collect()
    }

    /// What one unit of each latent component is along its axis.
    fn latent_units(&self) -> impl Iterator<Item = f64> {
        let leading = self.root_deviation[0];
        self.root_deviation.iter().map(move |d| (d * leading).sqrt() / LEADING_DEVIATION)
    }

    /// The prior's deviation of each latent component.
    pub(super) fn latent_deviation(&self) -> Vec<f32> {
        self.root_deviation.iter().zip(self.latent_units()).map(|(d, u)| (d / u) as f32).collect()
    }

    /// The latent vector of `spectrum / scale`.
    pub(super) fn encode(&self, spectrum: &[f64], scale: f64) -> Vec<f32> {
        let roots = spectrum.iter().zip(&self.measure).map(|(c, w)| (c * w / scale).sqrt());
        let centred =
            Col::from_iter(roots.zip(&self.root_mean).map(|(root, mean)| (root - mean) as f32));
        let along = self.axes().transpose() * centred;
        along.iter().zip(self.latent_units()).map(|(value, unit)| value / unit as f32).collect()
    }

    /// Frequencies × components.
    fn axes(&self) -> MatRef<'_, f32> {
        MatRef::from_column_major_slice(
            &self.root_axes,
            self.root_mean.len(),
            self.root_deviation.len(),
        )
    }

    /// The spectrum of each latent vector, times `scale`. Where the truncated basis rings below
    /// zero the spectrum is zero, which keeps gaps empty.
    pub(super) fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>> {
        let units: Vec<f32> = self.latent_units().map(|unit| unit as f32).collect();
        let along = |k, j| units[k] * latent[j * units.len() + k];
        let roots = self.axes() * Mat::from_fn(units.len(), latent.len() / units.len(), along);
        let factors: Vec<f64> = self.measure.iter().map(|measure| scale / measure).collect();
        let square = |((&centred, mean), factor): ((&f32, &f64), &f64)| {
            let root = f64::from(centred) + mean;
            if root < 0.0 { 0.0 } else { factor * root * root }
        };
        let spectrum =
            |j| roots.col_as_slice(j).iter().zip(&self.root_mean).zip(&factors).map(square);
        (0..roots.ncols()).map(|j| spectrum(j).collect()).collect()
    }
}
