//! Finds, stores and applies the compact model's two linear bases.
//!
//! Both come from draws of the prior. The modes are the shapes of C that a curve can reveal, and
//! the network is shown their coefficients. The principal axes of √C, called the root here, span
//! the latent space in which diffusion runs.

use acctl_physics::numeric::{add_scaled, dot};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{KernelSpan, PriorSampler, chebyshev_times, linspace};
use faer::linalg::solvers::Solve;
use faer::{Col, ColRef, Mat, MatRef, Side};
use rayon::prelude::*;

use super::design::CompactRepresentation;
use crate::error::require;
use crate::{ModelError, StorageDtype, TensorArchive, TensorArchiveWriter};

/// This many modes are kept beyond those the network sees, so that they are integrated out and do
/// not leak into the others when the noise is tiny.
const SPARE_MODES: usize = 3;
/// The modes are found from the prior's curves at this many times.
const REFERENCE_TIMES: usize = 99;
/// Draws are summed in blocks of this size, in a fixed order.
const DRAWS_PER_BLOCK: usize = 1000;
/// This is the deviation of the leading latent component. If the root deviates by d_k along axis k,
/// component k gets this times √(d_k/d_0), so that coarse features emerge from the noise first
/// while fine ones still carry weight.
const LEADING_DEVIATION: f64 = 4.0;
/// Octaves of axes are localised until no more than this many leading axes are left.
const MAX_GLOBAL_AXES: usize = 8;
/// A mode whose curve is below this share of the leading mode's is only rounding error.
const FAINTEST_MODE: f64 = 1e-15;
/// Over a wide window, the encoder's guess is at least this share as wide as the prior.
const LEAST_WIDE_NARROWING: f32 = 0.05;

/// A model's frequency grid and bases. Matrices are row-major, with a column for each frequency.
#[derive(Clone, Debug)]
pub(super) struct PriorBases {
    span: KernelSpan,
    /// The first row is the prior's mean. The others are modes whose coefficients are uncorrelated
    /// and have unit variance.
    modes: Vec<f64>,
    /// Row k − 1, dotted with C − mean, is the coefficient of mode k.
    analysis: Vec<f64>,
    /// This is true for a design that is made for wide frequency windows, and so has the pilot fit.
    is_wide: bool,
    /// C is multiplied by this at each frequency before the root is taken. It is the grid's step
    /// over a wide window, and otherwise 1.
    root_measure: Vec<f64>,
    /// This is the prior's mean of the root, for spectra with a total of 1.
    root_mean: Vec<f64>,
    /// The rows are the orthonormal principal axes of the root.
    root_axes: Vec<f32>,
    /// This is the prior's standard deviation along each axis.
    root_deviation: Vec<f64>,
}

fn not_converged<E>(_: E) -> ModelError {
    ModelError::Invalid("a decomposition of the prior did not converge".into())
}

fn row_major(matrix: MatRef<f64>) -> Vec<f64> {
    matrix.row_iter().flat_map(|row| row.iter().copied()).collect()
}

fn column_means(matrix: MatRef<f64>) -> Vec<f64> {
    matrix.col_iter().map(|column| column.sum() / matrix.nrows() as f64).collect()
}

fn root_measure(span: &KernelSpan, is_wide: bool) -> Vec<f64> {
    if is_wide { span.grid().steps() } else { vec![1.0; span.grid().points()] }
}

/// Draws of the prior, which are made anew for each pass over them so that they need not be stored.
struct PriorDraws<'a> {
    sampler: &'a PriorSampler,
    seed: u64,
    frequencies: usize,
    block_count: usize,
}

impl PriorDraws<'_> {
    fn count(&self) -> f64 {
        (self.block_count * DRAWS_PER_BLOCK) as f64
    }

    /// Yields the same blocks on every call. Each is draws × frequencies.
    fn blocks(&self) -> impl Iterator<Item = Mat<f64>> {
        (0..self.block_count as u64).map(|block| {
            let draw = |i: usize| {
                self.sampler.draw(&mut stream(Purpose::Basis, self.seed, block, i as u64))
            };
            let rows: Vec<Vec<f64>> = (0..DRAWS_PER_BLOCK).into_par_iter().map(draw).collect();
            Mat::from_fn(DRAWS_PER_BLOCK, self.frequencies, |i, j| rows[i][j])
        })
    }

    /// Yields blocks X of (C − `mean`)/√count, so that the sum of XᵀX is the covariance of C.
    fn centred_blocks(&self, mean: &[f64]) -> impl Iterator<Item = Mat<f64>> {
        let root_count = self.count().sqrt();
        self.blocks().map(move |spectra| {
            Mat::from_fn(DRAWS_PER_BLOCK, self.frequencies, |i, j| {
                (spectra[(i, j)] - mean[j]) / root_count
            })
        })
    }
}

/// The mean of the prior's spectra, and the mean and covariance of their roots.
struct PriorMoments {
    mean: Vec<f64>,
    root_mean: Vec<f64>,
    root_covariance: Mat<f64>,
}

impl PriorMoments {
    /// The root of a spectrum C is √(C·`measure`/total), where its total is `total_row` · C.
    fn new(draws: &PriorDraws, total_row: &[f64], measure: &[f64]) -> Self {
        let frequencies = draws.frequencies;
        let block_share = 1.0 / draws.block_count as f64;
        let mut mean = vec![0.0; frequencies];
        let mut root_mean = vec![0.0; frequencies];
        let mut root_products = Mat::<f64>::zeros(frequencies, frequencies);
        for spectra in draws.blocks() {
            let totals = &spectra * ColRef::from_slice(total_row);
            let root = |i, j: usize| (spectra[(i, j)] * measure[j] / totals[i]).sqrt();
            let roots = Mat::from_fn(DRAWS_PER_BLOCK, frequencies, root);
            add_scaled(&mut mean, block_share, &column_means(spectra.as_ref()));
            add_scaled(&mut root_mean, block_share, &column_means(roots.as_ref()));
            root_products += roots.transpose() * &roots;
        }
        let root_covariance = Mat::from_fn(frequencies, frequencies, |i, j| {
            root_products[(i, j)] / draws.count() - root_mean[i] * root_mean[j]
        });
        Self { mean, root_mean, root_covariance }
    }
}

/// Turns the axes, which are columns, into ones that each cover a short range of frequencies.
///
/// Axes are mixed only within an octave of their rank: the last half, the quarter before it, and so
/// on. There they become the eigenvectors of the position on the grid. A spectrum fills a small
/// part of a wide window, and a guess that is independent from axis to axis can then be narrow over
/// the rest.
fn localised(mut axes: Mat<f64>) -> Result<Mat<f64>, ModelError> {
    let mut end = axes.ncols();
    while end > MAX_GLOBAL_AXES {
        let start = end / 2;
        let octave = axes.subcols(start, end - start);
        let times_position =
            Mat::from_fn(octave.nrows(), octave.ncols(), |i, k| i as f64 * octave[(i, k)]);
        let position = octave.transpose() * times_position;
        let eigen = position.self_adjoint_eigen(Side::Lower).map_err(not_converged)?;
        let rotated = octave * eigen.U();
        axes.subcols_mut(start, end - start).copy_from(rotated);
        end = start;
    }
    Ok(axes)
}

/// Returns the kernel at the reference times, as times × frequencies.
fn reference_kernel(span: &KernelSpan, is_wide: bool) -> Mat<f64> {
    let times = if is_wide {
        chebyshev_times(REFERENCE_TIMES)
    } else {
        linspace(0.0, 1.0, REFERENCE_TIMES)
    };
    let rows: Vec<Vec<f64>> =
        times.iter().map(|&tau| span.kernel().row(tau, span.grid())).collect();
    Mat::from_fn(REFERENCE_TIMES, span.grid().points(), |i, j| rows[i][j])
}

/// The modes after the prior's mean, and the rows that give their coefficients. Each matrix is
/// modes × frequencies.
struct FittedModes {
    modes: Mat<f64>,
    analysis: Mat<f64>,
    /// This is false if the last mode is too faint to tell from rounding error.
    are_independent: bool,
}

impl FittedModes {
    /// Finds `count` modes. Their coefficients are the principal components of the prior's curves
    /// under `kernel`, scaled to unit variance. A mode is the covariance of C with its coefficient.
    fn new(
        draws: &PriorDraws,
        mean: &[f64],
        kernel: Mat<f64>,
        count: usize,
    ) -> Result<Self, ModelError> {
        // The curves' deviations span twelve decades, more than a covariance matrix can hold, so
        // their principal axes come from a running QR factor of the draws themselves.
        let mut factor = Mat::<f64>::zeros(0, REFERENCE_TIMES);
        for spectra in draws.centred_blocks(mean) {
            let curves = spectra * kernel.transpose();
            factor = faer::concat![[factor], [curves]].qr().thin_R().to_owned();
        }
        let svd = factor.thin_svd().map_err(not_converged)?;
        let scaled_axes = Mat::from_fn(count, REFERENCE_TIMES, |k, i| svd.V()[(i, k)] / svd.S()[k]);
        let analysis = scaled_axes * kernel;

        let mut modes = Mat::<f64>::zeros(count, draws.frequencies);
        for spectra in draws.centred_blocks(mean) {
            modes += (&analysis * spectra.transpose()) * &spectra;
        }
        // Rounding mixes a little of the leading modes into the faintest; this takes it out again.
        let modes = (&modes * analysis.transpose()).partial_piv_lu().solve(&modes);

        let are_independent = svd.S()[count - 1] > FAINTEST_MODE * svd.S()[0];
        Ok(Self { modes, analysis, are_independent })
    }
}

impl PriorBases {
    /// Finds the bases from draws of the prior.
    pub(super) fn fit(
        span: KernelSpan,
        sampler: &PriorSampler,
        sizes: &CompactRepresentation,
        seed: u64,
    ) -> Result<Self, ModelError> {
        let is_wide = sizes.has_pilot();
        let draws = PriorDraws {
            sampler,
            seed,
            frequencies: span.grid().points(),
            block_count: sizes.draws.div_ceil(DRAWS_PER_BLOCK),
        };
        let total_row = span.kernel().total(span.grid());
        let root_measure = root_measure(&span, is_wide);
        let PriorMoments { mean, root_mean, root_covariance } =
            PriorMoments::new(&draws, &total_row, &root_measure);

        // The eigenvalues ascend, so the leading axes are the last columns.
        let eigen = root_covariance.self_adjoint_eigen(Side::Lower).map_err(not_converged)?;
        let axes = eigen.U().reverse_cols().subcols(0, sizes.components).to_owned();
        let axes = if is_wide { localised(axes)? } else { axes };
        let deviation = |axis: ColRef<f64>| (axis.transpose() * &root_covariance * axis).sqrt();
        let root_deviation: Vec<f64> = axes.col_iter().map(deviation).collect();

        let kernel = reference_kernel(&span, is_wide);
        let fitted = FittedModes::new(&draws, &mean, kernel, sizes.modes + SPARE_MODES)?;
        require(
            fitted.are_independent && root_deviation.iter().all(|&d| d > 0.0),
            "the prior has fewer independent modes or components than were asked for",
        )?;

        let root_axes = row_major(axes.transpose()).iter().map(|&value| value as f32).collect();
        Ok(Self {
            span,
            is_wide,
            root_measure,
            modes: [mean, row_major(fitted.modes.as_ref())].concat(),
            analysis: row_major(fitted.analysis.as_ref()),
            root_mean,
            root_axes,
            root_deviation,
        })
    }

    /// Adds the bases to a file.
    pub(super) fn write(&self, writer: &mut TensorArchiveWriter) {
        let points = self.span.grid().points();
        let modes = self.modes().len();
        let components = self.root_deviation.len();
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
        sizes: &CompactRepresentation,
    ) -> Result<Self, ModelError> {
        let points = sizes.frequencies;
        let modes = sizes.modes + SPARE_MODES;
        Ok(Self {
            is_wide: sizes.has_pilot(),
            root_measure: root_measure(&span, sizes.has_pilot()),
            span,
            modes: file.values("modes.spectra", &[modes + 1, points])?,
            analysis: file.values("modes.analysis", &[modes, points])?,
            root_mean: file.values("root.mean", &[points])?,
            root_axes: file.singles("root.axes", &[sizes.components, points])?,
            root_deviation: file.values("root.deviation", &[sizes.components])?,
        })
    }

    /// Returns the kernel on this grid.
    pub(super) fn span(&self) -> &KernelSpan {
        &self.span
    }

    /// Returns the prior's mean, then the modes, the spare ones included.
    pub(super) fn modes(&self) -> std::slice::ChunksExact<'_, f64> {
        self.modes.chunks_exact(self.root_mean.len())
    }

    /// Returns the rows that give the coefficients of the modes after the mean.
    pub(super) fn analysis(&self) -> std::slice::ChunksExact<'_, f64> {
        self.analysis.chunks_exact(self.root_mean.len())
    }

    /// Returns the curve of each of the [`modes`](Self::modes) at the time `tau`, in units of β.
    pub(super) fn mode_curves_at(&self, tau: f64) -> Vec<f64> {
        let row = self.span.kernel().row(tau, self.span.grid());
        self.modes().map(|mode| dot(&row, mode)).collect()
    }

    /// Returns the row whose dot product with a spectrum is that spectrum's total weight.
    pub(super) fn total_row(&self) -> Vec<f64> {
        self.span.kernel().total(self.span.grid())
    }

    /// Returns the least share of the prior's deviation that the encoder's guess may have.
    ///
    /// Local axes are often known to be empty. The loss is relative to the guess's deviation, so
    /// with no floor on that, the network would be spent on making zeros more exact.
    pub(super) fn least_narrowing(&self) -> f32 {
        if self.is_wide { LEAST_WIDE_NARROWING } else { 0.0 }
    }

    /// Returns the number of modes that the network sees, the mean included.
    pub(super) fn visible_modes(&self) -> usize {
        self.modes().len() - SPARE_MODES
    }

    /// Returns the coefficients of the combination of [`modes`](Self::modes) that has the same
    /// curve as this normalised spectrum.
    pub(super) fn coefficients(&self, spectrum: &[f64]) -> Vec<f64> {
        let mut centred = spectrum.to_vec();
        add_scaled(&mut centred, -1.0, &self.modes[..spectrum.len()]);
        let rest = self.analysis().map(|row| dot(row, &centred));
        std::iter::once(1.0).chain(rest).collect()
    }

    /// Yields the distance along each axis that one unit of its latent component stands for.
    fn latent_units(&self) -> impl Iterator<Item = f64> {
        let leading = self.root_deviation[0];
        self.root_deviation.iter().map(move |d| (d * leading).sqrt() / LEADING_DEVIATION)
    }

    /// Returns the prior's deviation of each latent component.
    pub(super) fn latent_deviation(&self) -> Vec<f32> {
        self.root_deviation.iter().zip(self.latent_units()).map(|(d, u)| (d / u) as f32).collect()
    }

    /// Returns the latent vector of `spectrum / scale`. Component k is the projection of
    /// root − mean root onto axis k, in that component's units.
    pub(super) fn encode(&self, spectrum: &[f64], scale: f64) -> Vec<f32> {
        let roots = spectrum.iter().zip(&self.root_measure).map(|(c, w)| (c * w / scale).sqrt());
        let centred =
            Col::from_iter(roots.zip(&self.root_mean).map(|(root, mean)| (root - mean) as f32));
        let along = self.axes().transpose() * centred;
        along.iter().zip(self.latent_units()).map(|(value, unit)| value / unit as f32).collect()
    }

    /// Returns the axes as columns, in a matrix of frequencies × components.
    fn axes(&self) -> MatRef<'_, f32> {
        MatRef::from_column_major_slice(
            &self.root_axes,
            self.root_mean.len(),
            self.root_deviation.len(),
        )
    }

    /// Returns the spectrum of each row of `latent`, times `scale`. Where the truncated basis rings
    /// below zero the spectrum is zero, which keeps gaps empty.
    pub(super) fn decode(&self, latent: &[f32], scale: f64) -> Vec<Vec<f64>> {
        let units: Vec<f32> = self.latent_units().map(|unit| unit as f32).collect();
        let components = units.len();
        let samples = latent.len() / components;
        let along = |k, j| units[k] * latent[j * components + k];
        // This is frequencies × samples, and lacks the mean root.
        let roots = self.axes() * Mat::from_fn(components, samples, along);

        let factors: Vec<f64> = self.root_measure.iter().map(|measure| scale / measure).collect();
        let square = |((&centred, mean), factor): ((&f32, &f64), &f64)| {
            let root = f64::from(centred) + mean;
            if root < 0.0 { 0.0 } else { factor * root * root }
        };
        let spectrum =
            |j| roots.col_as_slice(j).iter().zip(&self.root_mean).zip(&factors).map(square);
        (0..roots.ncols()).map(|j| spectrum(j).collect()).collect()
    }
}
