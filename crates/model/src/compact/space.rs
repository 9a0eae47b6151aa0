//! The two linear bases found from a prior: the modes of C that a curve can reveal, and the
//! principal components of √C in which diffusion runs.

use acctl_physics::numeric::{add_scaled, dot};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{KernelSpan, PriorSampler, linspace};
use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side};
use rayon::prelude::*;

use super::design::Representation;
use crate::error::require;
use crate::{Archive, ArchiveWriter, ModelError, Precision};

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
    /// The prior's mean of √(C/G(0)).
    root_mean: Vec<f64>,
    /// Orthonormal principal axes of that root, and the prior's deviation along each.
    root_axes: Vec<f64>,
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
        let reference: Vec<Vec<f64>> =
            linspace(0.0, 1.0, REFERENCE_TIMES).iter().map(|&t| kernel.row(t, grid)).collect();
        let reference = Mat::from_fn(REFERENCE_TIMES, points, |i, j| reference[i][j]);

        let (mut mean, mut root_mean) = (vec![0.0; points], vec![0.0; points]);
        let mut root_moment = Mat::<f64>::zeros(points, points);
        for spectra in (0..blocks).map(block) {
            let origin = &spectra * reference.row(0).transpose();
            let roots = Mat::from_fn(BLOCK, points, |i, j| (spectra[(i, j)] / origin[i]).sqrt());
            add_scaled(&mut mean, 1.0 / blocks as f64, &column_means(spectra.as_ref()));
            add_scaled(&mut root_mean, 1.0 / blocks as f64, &column_means(roots.as_ref()));
            root_moment += roots.transpose() * &roots;
        }
        let covariance = Mat::from_fn(points, points, |i, j| {
            root_moment[(i, j)] / draws - root_mean[i] * root_mean[j]
        });
        let eigen = covariance.self_adjoint_eigen(Side::Lower).map_err(diverged)?;
        let axes = eigen.U().reverse_cols().subcols(0, sizes.components);
        let variances = eigen.S().column_vector().iter().rev().take(sizes.components);
        let root_deviation: Vec<f64> = variances.map(|variance| variance.sqrt()).collect();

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
        // Rounded as in the file, so that a resumed run sees the same basis.
        let root_axes = row_major(axes.transpose()).iter().map(|&v| f64::from(v as f32)).collect();
        Ok(Self {
            span,
            modes: [mean, row_major(modes.as_ref())].concat(),
            analysis: row_major(analysis.as_ref()),
            root_mean,
            root_axes,
            root_deviation,
        })
    }

    /// Adds the bases to a file.
    pub(super) fn write(&self, writer: &mut ArchiveWriter) {
        let (grid, components) = (self.span.grid(), self.root_deviation.len());
        let (points, modes) = (grid.points(), self.modes().len());
        writer.add("modes.spectra", &[modes, points], Precision::F64, &self.modes);
        writer.add("modes.analysis", &[modes - 1, points], Precision::F64, &self.analysis);
        writer.add("root.mean", &[points], Precision::F64, &self.root_mean);
        writer.add("root.axes", &[components, points], Precision::F32, &self.root_axes);
        writer.add("root.deviation", &[components], Precision::F64, &self.root_deviation);
    }

    /// Reads what [`write`](Self::write) wrote.
    pub(super) fn read(
        file: &Archive,
        span: KernelSpan,
        sizes: &Representation,
    ) -> Result<Self, ModelError> {
        let (points, modes) = (sizes.frequencies, sizes.modes + SPARE_MODES);
        Ok(Self {
            span,
            modes: file.values("modes.spectra", &[modes + 1, points])?,
            analysis: file.values("modes.analysis", &[modes, points])?,
            root_mean: file.values("root.mean", &[points])?,
            root_axes: file.values("root.axes", &[sizes.components, points])?,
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

    /// The number of modes that the network sees, the mean included.
    pub(super) fn visible_modes(&self) -> usize {
        self.modes().len() - SPARE_MODES
    }

    /// The combination of [`modes`](Self::modes) with the same curve as this normalised spectrum.
    pub(super) fn coefficients(&self, spectrum: &[f64]) -> Vec<f64> {
        let mut centred = spectrum.to_vec();
        add_scaled(&mut centred, -1.0, &self.modes[..spectrum.len()]);
        let rest = self.analysis.chunks_exact(spectrum.len()).map(|row| dot(row, &centred));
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
        let centred: Vec<f64> =
            spectrum.iter().zip(&self.root_mean).map(|(c, m)| (c / scale).sqrt() - m).collect();
        let axes = self.root_axes.chunks_exact(centred.len());
        axes.zip(self.latent_units()).map(|(axis, u)| (dot(axis, &centred) / u) as f32).collect()
    }

    /// The spectrum of a latent vector, times `scale`. Where the truncated basis rings below zero
    /// the spectrum is zero, which keeps gaps empty.
    pub(super) fn decode(&self, latent: &[f32], scale: f64) -> Vec<f64> {
        let mut root = self.root_mean.clone();
        let axes = self.root_axes.chunks_exact(root.len());
        for ((axis, unit), &value) in axes.zip(self.latent_units()).zip(latent) {
            add_scaled(&mut root, unit * f64::from(value), axis);
        }
        root.iter().map(|&root| if root < 0.0 { 0.0 } else { scale * root * root }).collect()
    }
}
