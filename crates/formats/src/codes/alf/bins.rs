//! Turns ALF's raw bins of one observable into curves, as ALF's own analysis does.
//!
//! A bin holds averages that include the sign, so they are divided by it. At k = 0, the product of
//! the two orbitals' backgrounds ⟨O⟩, times the number of cells, is subtracted.

use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{add_scaled, mean};

use crate::codes::grid::CodeGrid;
use crate::table::blocks::check_curve_count;
use crate::table::matrix::tie_stated_elements;
use crate::table::reweighting::BinWeights;
use crate::{Label, RawCurve, ReadError};

/// A momentum with both components below this is k = 0.
const ZERO_MOMENTUM: f64 = 1e-6;
/// G(0) + G(β) counts as a whole number within this share.
const SUM_RULE_TOLERANCE: f64 = 0.01;

/// The real parts of all bins of one time-displaced observable.
pub(super) struct AlfBins {
    pub(super) orbitals: usize,
    pub(super) cells: usize,
    /// These are the two components of each momentum, or none if the file does not state them.
    pub(super) momenta: Vec<[f64; 2]>,
    pub(super) signs: Vec<f64>,
    /// The backgrounds ⟨O⟩, flattened from `[bin][orbital]`.
    pub(super) backgrounds: Vec<f64>,
    /// The values, flattened from `[bin][momentum][time][row][column]`.
    pub(super) values: Vec<f64>,
}

impl AlfBins {
    /// Returns, for each momentum, the trace and the elements of its matrix. `function` starts
    /// their names.
    pub(super) fn into_curves(
        self,
        grid: &CodeGrid,
        function: Option<&str>,
    ) -> Result<Vec<RawCurve>, ReadError> {
        let size = self.orbitals;
        check_curve_count(self.cells * (size * size + 1))?;
        let signs = BinWeights::of_signs(self.signs.clone())?;
        let mut backgrounds: Vec<Vec<f64>> = self.backgrounds.chunks(size).map(Vec::from).collect();
        signs.reweight(&mut backgrounds);
        let has_background = self.backgrounds.iter().any(|&value| value != 0.0);

        let mut curves = Vec::new();
        for cell in 0..self.cells {
            let is_origin =
                self.momenta.get(cell).is_some_and(|k| k[0].hypot(k[1]) < ZERO_MOMENTUM);
            let mut grid = grid.clone();
            if has_background && is_origin {
                grid = grid.with_note("the background is subtracted at k = 0");
            } else if has_background && self.momenta.is_empty() {
                grid = grid
                    .with_note("the background is not subtracted, so k = 0 has a line at ω = 0");
            }

            let mut elements = Vec::new();
            for element in 0..size * size {
                let mut curve = self.with_labels(
                    grid.curve(self.bins_of(cell, element, grid.len())),
                    cell,
                    function,
                );
                signs.apply_to(&mut curve)?;
                if is_origin {
                    self.subtract_background(
                        &mut curve.values,
                        &backgrounds,
                        [element / size, element % size],
                    );
                }
                elements.push(curve);
            }
            let mut of_cell = tie_stated_elements(&elements, size);
            if size > 1 && !of_cell.is_empty() {
                of_cell.insert(0, trace_of(&elements, size));
            }
            if grid.header.kernel.is_none() && obeys_sum_rule_of_fermions(&elements[0]) {
                of_cell
                    .iter_mut()
                    .for_each(|curve| curve.form.statements.is_kernel_in_doubt = true);
            }
            curves.extend(of_cell);
        }
        Ok(curves)
    }

    /// Returns one element at one momentum, as `bins[bin][time]`.
    fn bins_of(&self, cell: usize, element: usize, times: usize) -> Vec<Vec<f64>> {
        let elements = self.orbitals * self.orbitals;
        let of_cell = self.values.chunks(times * elements).skip(cell).step_by(self.cells);
        of_cell
            .map(|matrices| matrices[element..].iter().step_by(elements).copied().collect())
            .collect()
    }

    /// Names a curve after its momentum, with two decimals as ALF's own folders have, or else its
    /// index.
    fn with_labels(&self, mut curve: RawCurve, cell: usize, function: Option<&str>) -> RawCurve {
        if let Some(function) = function {
            curve = curve.with_label("function", Label::from_text(function), function);
        }
        let Some(momentum) = self.momenta.get(cell) else {
            return curve.with_number("k", cell as f64);
        };
        for ((name, stem), component) in [("kx", "k"), ("ky", "")].into_iter().zip(momentum) {
            // Adding zero turns −0 into 0.
            let rounded = (component * 1e6).round() / 1e6 + 0.0;
            curve = curve.with_label(
                name,
                Label::from_text(&rounded.to_string()),
                &format!("{stem}{rounded:.2}"),
            );
        }
        curve
    }

    /// Subtracts N·⟨Oᵢ⟩⟨Oⱼ⟩ from each bin, to first order in that bin's deviation from the mean.
    fn subtract_background(
        &self,
        bins: &mut [Vec<f64>],
        backgrounds: &[Vec<f64>],
        [i, j]: [usize; 2],
    ) {
        let means = mean_of(backgrounds);
        for (bin, own) in bins.iter_mut().zip(backgrounds) {
            let product = own[i] * means[j] + means[i] * own[j] - means[i] * means[j];
            bin.iter_mut().for_each(|value| *value -= self.cells as f64 * product);
        }
    }
}

fn trace_of(elements: &[RawCurve], size: usize) -> RawCurve {
    let mut trace = elements[0].clone();
    for diagonal in elements.iter().step_by(size + 1).skip(1) {
        for (sum, bin) in trace.values.iter_mut().zip(&diagonal.values) {
            add_scaled(sum, 1.0, bin);
        }
    }
    trace.extend_name("trace");
    trace
}

/// Returns whether G(0) + G(β) is a whole number of flavours, as for a Green's function.
fn obeys_sum_rule_of_fermions(curve: &RawCurve) -> bool {
    let sums: Vec<f64> = curve.values.iter().map(|bin| bin[0] + bin[bin.len() - 1]).collect();
    let sum = mean(&sums);
    (sum / sum.round().max(1.0) - 1.0).abs() < SUM_RULE_TOLERANCE
}
