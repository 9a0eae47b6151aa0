//! Ties together the curves that are the elements of one matrix Gᵢⱼ.
//!
//! Throughout, the `elements` of a matrix with `size` rows come row by row.

use acctl_physics::numeric::{add_scaled, norm};

use super::raw_curve::MatrixPlace;
use crate::{Label, RawCurve, ReadError};

/// A matrix of curves has at most this many rows.
pub(crate) const MAX_MATRIX_SIZE: usize = 32;
/// In a matrix, Gᵢⱼ differs from Gᵢᵢ and from Gⱼⱼ by more than this share of √(‖Gᵢᵢ‖·‖Gⱼⱼ‖), and
/// from Gⱼᵢ by at most twice this share.
const TOLERANCE: f64 = 0.15;
/// Curves that are not like a matrix count as unrelated if each exceeds this share of that scale.
const LEAST_UNRELATED_SHARE: f64 = 0.4;
/// An element below this share of the diagonal is zero by symmetry.
const ROUNDING: f64 = 1e-12;

impl RawCurve {
    /// Returns a copy that is marked as a diagonal element.
    pub(crate) fn as_diagonal(&self) -> Self {
        let mut curve = self.clone();
        curve.form.matrix_place = Some(MatrixPlace::Diagonal);
        curve
    }
}

/// Ties the elements if their values are like those of a symmetric matrix. Returns `None` if they
/// are evidently unrelated curves, and an error if they are neither.
pub(super) fn tie_if_matrix(
    elements: &[RawCurve],
    size: usize,
) -> Result<Option<Vec<RawCurve>>, ReadError> {
    let values: Vec<Vec<f64>> = elements.iter().map(all_values).collect();
    let mut unlike_element = None;
    let mut are_all_large = true;
    for (row, column) in (0..size * size).map(|index| (index / size, index % size)) {
        let [own, mirrored, first, second] =
            [(row, column), (column, row), (row, row), (column, column)]
                .map(|(i, j)| &values[i * size + j][..]);
        let scale = (norm(first) * norm(second)).sqrt();
        are_all_large &= norm(own) > LEAST_UNRELATED_SHARE * scale;
        let is_like_diagonal = distance(own, first).min(distance(own, second)) <= TOLERANCE * scale;
        let is_unlike = distance(own, mirrored) > 2.0 * TOLERANCE * scale || is_like_diagonal;
        if row != column && norm(own) > ROUNDING * scale && is_unlike {
            unlike_element.get_or_insert((row, column));
        }
    }
    match unlike_element {
        None => Ok(Some(tie(elements, size))),
        Some(_) if are_all_large => Ok(None),
        Some((row, column)) => Err(ReadError::new(format!(
            "two axes of equal length must be a matrix with Gᵢⱼ = Gⱼᵢ, and its element {row}, \
             {column} is not like that of one; save other curves as columns"
        ))),
    }
}

/// Ties elements that the file's format says are a matrix. A matrix of one row is a plain curve.
///
/// If the spectra Aᵢⱼ are complex, their real parts are continued. In time those belong to Re Gᵢⱼ,
/// and in frequency to (Gᵢⱼ + Gⱼᵢ)/2.
pub(crate) fn tie_stated_elements(elements: &[RawCurve], size: usize) -> Vec<RawCurve> {
    if size == 1 {
        return elements.iter().filter(|curve| norm(&all_values(curve)) != 0.0).cloned().collect();
    }
    let mut symmetric = elements.to_vec();
    for (index, curve) in symmetric.iter_mut().enumerate() {
        let mirrored = &elements[index % size * size + index / size];
        if let Some((parts, mirrored_parts)) =
            curve.form.imaginary.as_mut().zip(mirrored.form.imaginary.as_ref())
        {
            let own = curve.values.iter_mut().chain(&mut parts.values).flatten();
            let other = mirrored.values.iter().chain(&mirrored_parts.values).flatten();
            own.zip(other).for_each(|(own, other)| *own = (*own + other) / 2.0);
        }
    }
    tie(&symmetric, size)
}

/// Adds each element's row and column to its name, and gives each off-diagonal one its two diagonal
/// ones. Elements that are zero are left out, and so are the rows and columns of a zero on the
/// diagonal.
fn tie(elements: &[RawCurve], size: usize) -> Vec<RawCurve> {
    let norms: Vec<f64> = elements.iter().map(|element| norm(&all_values(element))).collect();
    let mut curves = Vec::new();
    for (index, element) in elements.iter().enumerate() {
        let [row, column] = [index / size, index % size];
        let diagonals = [row, column].map(|at| at * (size + 1));
        let scale = (norms[diagonals[0]] * norms[diagonals[1]]).sqrt();
        if scale == 0.0 || norms[index] <= ROUNDING * scale {
            continue;
        }
        let mut curve = element.as_diagonal();
        if row != column {
            let diagonals = diagonals.map(|at| elements[at].as_diagonal());
            curve.form.matrix_place = Some(MatrixPlace::OffDiagonal(Box::new(diagonals)));
        }
        curve.extend_name(&if size <= 10 {
            format!("{row}{column}")
        } else {
            format!("{row}_{column}")
        });
        let labels = [("row", row), ("column", column)];
        curve.labels.extend(labels.map(|(name, at)| (name.into(), Label::Number(at as f64))));
        curves.push(curve);
    }
    curves
}

/// Returns a curve's real parts, followed by any imaginary ones.
fn all_values(curve: &RawCurve) -> Vec<f64> {
    let imaginary = curve.form.imaginary.iter().flat_map(|parts| &parts.values);
    curve.values.iter().chain(imaginary).flatten().copied().collect()
}

fn distance(values: &[f64], others: &[f64]) -> f64 {
    let mut difference = values.to_vec();
    add_scaled(&mut difference, -1.0, others);
    norm(&difference)
}
