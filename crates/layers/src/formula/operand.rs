//! What a formula is applied to, and how operands of unlike shapes go together.

use crate::Tensor;

/// One input of a formula. A matrix with a single row or column is repeated to fit the others.
#[derive(Clone, Debug)]
pub enum Operand<T> {
    Matrix(T),
    Number(f32),
}

impl<T> From<f32> for Operand<T> {
    fn from(number: f32) -> Self {
        Self::Number(number)
    }
}

impl From<Tensor> for Operand<Tensor> {
    fn from(tensor: Tensor) -> Self {
        Self::Matrix(tensor)
    }
}

/// Returns the shape of a formula's outputs: the most rows and the most columns of any operand.
pub(crate) fn output_shape(operands: &[Operand<Tensor>]) -> [usize; 2] {
    operands.iter().fold([1, 1], |[rows, columns], operand| match operand {
        Operand::Matrix(tensor) => [rows.max(tensor.rows()), columns.max(tensor.columns())],
        Operand::Number(_) => [rows, columns],
    })
}

/// Returns how far to move in `operand` for the next row and for the next column of `shape`.
pub(crate) fn steps_of(operand: &Tensor, shape: [usize; 2]) -> [usize; 2] {
    let is_whole = [0, 1].map(|axis| operand.shape()[axis] == shape[axis]);
    let fits = (0..2).all(|axis| is_whole[axis] || operand.shape()[axis] == 1);
    assert!(fits, "an operand of {:?} does not fit {shape:?}", operand.shape());
    [usize::from(is_whole[0]) * operand.columns(), usize::from(is_whole[1])]
}
