//! The calls that bring matrices into a pass, rearrange them, and compute with them value by value.
//! All these matrices are in f32.

use std::ops::Range;

use super::tape::{Matrix, Pass};
use crate::formula::output_shape;
use crate::math::RowLists;
use crate::{DeviceLink, Formula, Operand, Parameter, Tensor};

impl Pass {
    /// Makes a constant matrix with this many `rows` from row-major values.
    pub fn upload(&self, values: &[f32], rows: usize) -> Matrix {
        self.link().upload(&Tensor::new(values.to_vec(), [rows, values.len() / rows])).into()
    }

    /// Returns a matrix's row-major values, once the device has computed them.
    pub fn download(&self, matrix: &Matrix) -> Vec<f32> {
        self.link().download(&matrix.tensor).values().to_vec()
    }

    /// Applies a formula value by value. An operand that is repeated to fit must be a constant.
    pub fn evaluate<const INPUTS: usize, const OUTPUTS: usize>(
        &self,
        formula: &Formula<INPUTS, OUTPUTS>,
        operands: [Operand<Matrix>; INPUTS],
    ) -> [Matrix; OUTPUTS] {
        let mut wanted = Vec::new();
        let mut slots = Vec::new();
        for (input, operand) in operands.iter().enumerate() {
            if let Operand::Matrix(Matrix { slot: slot @ Some(_), tensor }) = operand {
                wanted.push(input);
                slots.push((*slot, tensor.shape()));
            }
        }
        let operands = operands.map(|operand| match operand {
            Operand::Matrix(matrix) => Operand::Matrix(matrix.tensor),
            Operand::Number(number) => Operand::Number(number),
        });
        let outputs = self.link().evaluate(formula, operands.clone());
        if wanted.is_empty() {
            return outputs.map(Matrix::from);
        }

        let shape = output_shape(&operands);
        assert!(slots.iter().all(|slot| slot.1 == shape), "a repeated operand is no constant");
        let program = formula.program.clone();
        self.record_all(outputs, 0..0, move |back, d_outputs| {
            let known: Vec<usize> = (0..OUTPUTS).filter(|&k| d_outputs[k].is_some()).collect();
            let given = d_outputs.into_iter().flatten().map(Operand::Matrix);
            let operands: Vec<Operand<Tensor>> = operands.into_iter().chain(given).collect();
            let derivative = program.derivative(INPUTS, &known, &wanted);
            let d_inputs = back.math.evaluate(&derivative, shape, &operands);
            for ((slot, _), d_input) in slots.into_iter().zip(d_inputs) {
                back.add(slot, d_input);
            }
        })
    }

    /// Adds a matrix of parameters to each run of rows of `x` that has its shape.
    pub fn add_parameter(&self, parameter: Parameter, x: Matrix) -> Matrix {
        let Matrix { tensor: x, slot } = x;
        let shape = x.shape();
        let size = parameter.range().len();
        let by_run = [x.size() / size, size];
        let values = self.link().columns(&self.weights.parameters.values, parameter.range());
        let output = self.link().add(x.reshape(by_run), values).reshape(shape);

        self.record(output, parameter.range(), move |back, d_output| {
            back.math.add_to_gradient(parameter, d_output.clone().reshape(by_run), back.gradient);
            back.add(slot, d_output);
        })
    }

    /// Lays matrices side by side.
    pub fn join(&self, parts: &[&Matrix]) -> Matrix {
        let output = self.link().join(parts.iter().map(|part| &part.tensor));
        if parts.iter().all(|part| part.slot.is_none()) {
            return output.into();
        }
        let parts: Vec<_> = parts.iter().map(|part| (part.slot, part.shape()[1])).collect();
        self.record(output, 0..0, move |back, d_output| {
            let mut first = 0;
            for (slot, columns) in parts {
                back.add(slot, back.link.columns(&d_output, first..first + columns));
                first += columns;
            }
        })
    }

    /// Returns a range of the columns of `x`.
    pub fn columns(&self, x: &Matrix, range: Range<usize>) -> Matrix {
        let [rows, width] = x.shape();
        let slot = x.slot;
        self.record(self.link().columns(&x.tensor, range.clone()), 0..0, move |back, d_output| {
            let [before, after] = [range.start, width - range.end]
                .map(|count| (count > 0).then(|| back.link.filled([rows, count], 0.0)));
            back.add(slot, back.link.join(before.iter().chain([&d_output]).chain(&after)));
        })
    }

    /// Returns the listed `rows` of `x`. A row may be listed any number of times.
    pub fn take_rows(&self, x: &Matrix, rows: &[u32]) -> Matrix {
        let [row_count, _] = x.shape();
        assert!(rows.iter().all(|&row| (row as usize) < row_count), "there is no such row");
        let one_each = RowLists { starts: (0..=rows.len() as u32).collect(), rows: rows.to_vec() };
        let output = sum_rows(self.link(), &x.tensor, &one_each);

        let slot = x.slot;
        self.record(output, 0..0, move |back, d_output| {
            let uses = uses_of_each(&one_each.rows, row_count);
            back.add(slot, sum_rows(back.link, &d_output, &uses));
        })
    }
}

fn sum_rows(link: &DeviceLink, x: &Tensor, lists: &RowLists) -> Tensor {
    let bytes = size_of_val(&lists.starts[..]) + size_of_val(&lists.rows[..]);
    link.count(|counts| counts.bytes_from_host += bytes as u64);
    link.math().sum_rows(x, lists)
}

/// Lists, for each of `row_count` rows, the places in `taken` that name it.
fn uses_of_each(taken: &[u32], row_count: usize) -> RowLists {
    let mut rows: Vec<u32> = (0..taken.len() as u32).collect();
    rows.sort_by_key(|&place| taken[place as usize]);
    let start_of = |row| rows.partition_point(|&place| taken[place as usize] < row) as u32;
    RowLists { starts: (0..=row_count as u32).map(start_of).collect(), rows }
}
