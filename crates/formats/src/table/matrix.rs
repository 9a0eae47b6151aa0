//! Ties together the curves that are the elements of one matrix Gᵢⱼ.

use acctl_physics::numeric::{add_scaled, norm};

use super::raw_curve::MatrixPlace;
use crate::{Label, RawCurve, ReadError};

/// Gᵢⱼ and Gⱼᵢ may differ by this share of the diagonal, and Gᵢⱼ must differ by more from it.
const TOLERANCE: f64 = 0.15;
/// An element below this share of the diagonal is zero by symmetry.
const ROUNDING: f64 = 1e-12;

/// Names the `elements` of a matrix with `size` rows, which come row by row, and gives each
/// off-diagonal one its two diagonal ones. Elements that are zero are left out.
pub(super) fn tie_elements(
    elements: Vec<RawCurve>,
    size: usize,
) -> Result<Vec<RawCurve>, ReadError> {
    if elements.len() != size * size {
        return Err(ReadError::new("the times must be as many as the matrix has points"));
    }
    let values: Vec<Vec<f64>> = elements.iter().map(all_values).collect();
    let diagonal = |index: usize| {
        let mut curve = elements[index * (size + 1)].clone();
        curve.form.matrix_place = Some(MatrixPlace::Diagonal);
        curve
    };

    let mut curves = Vec::new();
    for (index, element) in elements.iter().enumerate() {
        let [row, column] = [index / size, index % size];
        let [own, mirrored, first, second] =
            [index, column * size + row, row * (size + 1), column * (size + 1)]
                .map(|i| &values[i][..]);
        let scale = (norm(first) * norm(second)).sqrt();
        let mut curve = if row == column { diagonal(row) } else { element.clone() };
        if row != column {
            if norm(own) <= ROUNDING * scale {
                continue;
            }
            let is_unlike_diagonal =
                distance(own, first).min(distance(own, second)) > TOLERANCE * scale;
            if distance(own, mirrored) > 2.0 * TOLERANCE * scale || !is_unlike_diagonal {
                return Err(ReadError::new(format!(
                    "an array of three axes must be a matrix with Gᵢⱼ = Gⱼᵢ, and its element \
                     {row}, {column} is not like that of one; save other curves as columns"
                )));
            }
            curve.form.matrix_place =
                Some(MatrixPlace::OffDiagonal(Box::new([row, column].map(diagonal))));
        }
        curve.name = if size <= 10 { format!("{row}{column}") } else { format!("{row}_{column}") };
        let labels = [("row", row), ("column", column)];
        curve.labels = labels.map(|(name, at)| (name.into(), Label::Number(at as f64))).into();
        curves.push(curve);
    }
    Ok(curves)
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
