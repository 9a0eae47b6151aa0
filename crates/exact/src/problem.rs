//! Reduces data and their kernel to the few measurements that the noise lets through.

use acctl_physics::numeric::{add_scaled, clear_vector_registers, dot, norm};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use rayon::prelude::*;

use crate::lanes::{self, LANES, Lanes, to_blocks};
use crate::window::KNEE;
use crate::{ExactError, Window};

/// The kernel is evaluated at positions that are this far apart in asinh(x/KNEE).
pub(crate) const NODE_STEP: f64 = 0.02;
/// At most this many measurements are kept. Data with a precision of 1e-7 have about 30, and more
/// in a wide window. If they have too many, their errors are raised.
pub(crate) const MAX_MEASUREMENTS: usize = 48;
/// The chains take the measurements in panels of this many. A last one is filled up with zeros.
pub(crate) const MEASUREMENTS_PER_PANEL: usize = 4;
/// A measurement is left out if the whole weight, wherever it is put, changes it by less than this
/// many standard deviations.
const NEGLIGIBLE_SIGNAL: f64 = 0.3;
/// The basis represents the signal of a line to within this many standard deviations.
const BASIS_TOLERANCE: f64 = 0.01;
/// An error of this share of a signal's length is put down to rounding, and is tolerated too.
const ROUNDING: f64 = 1e-13;
/// The signals at this many nodes are compared with the basis together.
const NODES_PER_BATCH: usize = 32;
/// A batch is split into matrix products of this many nodes each, which run in parallel.
const NODES_PER_PRODUCT: usize = 16;
/// The tables of peaks' curves are too coarse for data whose length exceeds this many standard
/// deviations, so the errors of such data are raised.
const MAX_SIGNAL: f64 = 5e7;

/// Holds data that are linear in a spectrum, as a few independent measurements of unit variance.
#[derive(Debug)]
pub struct Problem {
    window: Window,
    is_signed: bool,
    /// The whole weight is within a factor of ten or so of this.
    typical_weight: f64,
    error_factor: f64,
    /// Each measurement is the scalar product of the data with one of these orthonormal vectors.
    directions: Vec<Vec<f64>>,
    measured: Vec<Lanes>,
    /// The whole weight, wherever it is put, changes each measurement by at most this.
    largest_signals: Vec<f64>,
    /// This is the part of χ² that no spectrum can change.
    irreducible_chi2: f64,
    /// For each node, in ascending order, these are the measurements of unit weight there.
    responses: Vec<Vec<Lanes>>,
}

impl Problem {
    /// Reduces `data`, whose noise must be white with unit variance.
    ///
    /// `response` gives the data of a line of unit weight at any frequency in the `window`.
    /// `typical_weight` is a rough guess at the spectrum's whole weight.
    pub fn new(
        window: Window,
        response: impl Fn(f64) -> Vec<f64> + Sync,
        data: &[f64],
        typical_weight: f64,
    ) -> Result<Self, ExactError> {
        let mut error_factor = (norm(data) / MAX_SIGNAL).max(1.0);
        let mut data: Vec<f64> = data.iter().map(|value| value / error_factor).collect();
        let signal_at = |x: f64| {
            let (omega, slope) = window.frequency(x);
            let factor = slope * typical_weight / error_factor;
            response(omega).iter().map(|value| factor * value).collect()
        };
        let nodes_per_side = ((window.reach() / KNEE).asinh() / NODE_STEP).ceil() as usize;
        let (basis, coefficients) =
            find_basis(&node_positions(2 * nodes_per_side + 1), data.len(), signal_at);

        if !coefficients.is_all_finite() {
            return Err(ExactError::Overflow);
        }
        let svd = coefficients.thin_svd().map_err(|_| ExactError::Decomposition)?;
        let mut signals = svd.U().transpose() * &coefficients;
        let left_out = (MAX_MEASUREMENTS..signals.nrows()).map(|k| signals.row(k).norm_max());
        let excess = left_out.fold(NEGLIGIBLE_SIGNAL, f64::max) / NEGLIGIBLE_SIGNAL;
        error_factor *= excess;
        signals /= excess;
        for value in &mut data {
            *value /= excess;
        }
        let last_seen =
            (0..signals.nrows()).rfind(|&k| signals.row(k).norm_max() > NEGLIGIBLE_SIGNAL);
        let count = (last_seen.unwrap_or(0) + 1).min(MAX_MEASUREMENTS).min(data.len());

        let mut directions = vec![vec![0.0; data.len()]; count];
        directions.par_iter_mut().enumerate().for_each(|(k, direction)| {
            for (j, vector) in basis.iter().enumerate() {
                add_scaled(direction, svd.U()[(j, k)], vector);
            }
        });
        let mut unexplained = data;
        let measured = remove_components(&mut unexplained, &directions);
        let response_at = |node: usize| {
            let values: Vec<f64> = (0..count).map(|k| signals[(k, node)]).collect();
            to_blocks(&values)
        };
        Ok(Self {
            window,
            is_signed: false,
            typical_weight,
            error_factor,
            directions,
            measured: to_blocks(&measured),
            largest_signals: (0..count).map(|k| signals.row(k).norm_max()).collect(),
            irreducible_chi2: dot(&unexplained, &unexplained),
            responses: (0..signals.ncols()).map(response_at).collect(),
        })
    }

    /// Lets the spectrum be negative too.
    pub fn signed(self) -> Self {
        Self { is_signed: true, ..self }
    }

    /// Returns the factor by which all errors were raised. It is 1 unless the data are precise to
    /// about 1e-7. Every χ² refers to the raised errors.
    pub fn error_factor(&self) -> f64 {
        self.error_factor
    }

    /// Returns the data that these measurements stand for, in units of the raised errors.
    pub fn data_of(&self, measurements: &[f64]) -> Vec<f64> {
        let mut data = vec![0.0; self.directions[0].len()];
        for (measurement, direction) in measurements.iter().zip(&self.directions) {
            add_scaled(&mut data, *measurement, direction);
        }
        data
    }

    pub(crate) fn window(&self) -> &Window {
        &self.window
    }

    pub(crate) fn is_signed(&self) -> bool {
        self.is_signed
    }

    /// Returns the unit of the priors' weights.
    pub(crate) fn typical_weight(&self) -> f64 {
        self.typical_weight
    }

    pub(crate) fn measurement_count(&self) -> usize {
        self.directions.len()
    }

    /// Returns the larger of the data's length and the strongest signal that a line of the whole
    /// weight could give, in standard deviations.
    pub(crate) fn largest_signal(&self) -> f64 {
        lanes::dot(&self.measured, &self.measured).sqrt().max(self.largest_signals[0])
    }

    /// Returns how many measurements matter once the errors are divided by `precision`, which is at
    /// most 1. The number is rounded up to whole panels.
    pub(crate) fn measurements_seen(&self, precision: f64) -> usize {
        let is_seen = |signal: &f64| precision * signal > NEGLIGIBLE_SIGNAL;
        let last_seen = self.largest_signals.iter().rposition(is_seen).unwrap_or(0);
        (last_seen + 1).next_multiple_of(MEASUREMENTS_PER_PANEL)
    }

    /// Returns the number of blocks that hold the measurements.
    pub(crate) fn blocks(&self) -> usize {
        self.measurement_count().div_ceil(LANES)
    }

    pub(crate) fn measured(&self) -> &[Lanes] {
        &self.measured
    }

    pub(crate) fn irreducible_chi2(&self) -> f64 {
        self.irreducible_chi2
    }

    /// Estimates the variance of the data's noise from the part that no spectrum can change.
    pub(crate) fn noise_variance(&self) -> f64 {
        let degrees_of_freedom = self.directions[0].len() - self.measurement_count();
        self.irreducible_chi2 / degrees_of_freedom.max(1) as f64
    }

    /// Returns the measurements of unit weight at each of the [`node_positions`].
    pub(crate) fn responses(&self) -> &[Vec<Lanes>] {
        &self.responses
    }
}

/// Returns an odd number of positions, symmetric about zero, at steps of [`NODE_STEP`].
pub(crate) fn node_positions(count: usize) -> Vec<f64> {
    let middle = (count / 2) as f64;
    (0..count).map(|node| KNEE * ((node as f64 - middle) * NODE_STEP).sinh()).collect()
}

/// Finds an orthonormal basis of the signals at all `positions`, and their coefficients in it, with
/// a column for each position. Only a few signals are in memory at a time, since a curve can be
/// long.
fn find_basis(
    positions: &[f64],
    length: usize,
    signal_at: impl Fn(f64) -> Vec<f64> + Sync,
) -> (Vec<Vec<f64>>, Mat<f64>) {
    // Going from coarse steps to fine ones keeps the basis small.
    let mut order: Vec<usize> = (0..positions.len()).collect();
    order
        .sort_by_key(|node| std::cmp::Reverse(node.abs_diff(positions.len() / 2).trailing_zeros()));

    let mut basis: Vec<Vec<f64>> = Vec::new();
    let mut known = Mat::zeros(length, 0);
    let mut columns = vec![Vec::new(); positions.len()];
    for batch in order.chunks(NODES_PER_BATCH) {
        let compare = |nodes: &[usize]| {
            clear_vector_registers();
            let mut signals = Mat::zeros(length, nodes.len());
            let mut tolerances = Vec::new();
            for (k, &node) in nodes.iter().enumerate() {
                signals.col_as_slice_mut(k).copy_from_slice(&signal_at(positions[node]));
                tolerances.push(BASIS_TOLERANCE.max(ROUNDING * norm(signals.col_as_slice(k))));
            }
            let components: Mat<f64> = known.transpose() * &signals;
            matmul(&mut signals, Accum::Add, &known, &components, -1.0, Par::Seq);
            (components, signals, tolerances)
        };
        let mut compared: Vec<_> = batch.par_chunks(NODES_PER_PRODUCT).map(compare).collect();

        for (index, &node) in batch.iter().enumerate() {
            let (components, rests, tolerances) = &mut compared[index / NODES_PER_PRODUCT];
            let k = index % NODES_PER_PRODUCT;
            let rest = rests.col_as_slice_mut(k);
            let mut column = components.col_as_slice(k).to_vec();
            column.extend(remove_components(rest, &basis[known.ncols()..]));
            if norm(rest) > tolerances[k] || basis.is_empty() {
                // A second pass makes the new vector orthogonal to rounding.
                add_scaled(&mut column, 1.0, &remove_components(rest, &basis));
                let length = norm(rest).max(f64::MIN_POSITIVE);
                column.push(length);
                basis.push(rest.iter().map(|value| value / length).collect());
            }
            columns[node] = column;
        }
        if basis.len() > known.ncols() {
            known = Mat::from_fn(length, basis.len(), |i, k| basis[k][i]);
        }
    }
    let coefficient = |row: usize, node: usize| columns[node].get(row).copied().unwrap_or(0.0);
    let coefficients = Mat::from_fn(basis.len(), positions.len(), coefficient);
    (basis, coefficients)
}

/// Subtracts from `vector` its component along each of the orthonormal `basis`, and returns those.
fn remove_components(vector: &mut [f64], basis: &[Vec<f64>]) -> Vec<f64> {
    let remove = |unit: &Vec<f64>| {
        let component = dot(vector, unit);
        add_scaled(vector, -component, unit);
        component
    };
    basis.iter().map(remove).collect()
}
