//! Runs linear layers and their derivatives.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use half::{bf16, f16};

use super::elementwise::{add_rows, add_to_rows};
use super::integer_linear::{IntegerLinear, is_quicker};
use super::sparse::SparseProduct;
use crate::parameters::Parameters;
use crate::{
    Activation, ActivationFunction, ComputeDtype, FeedForward, Linear, ParameterGradient, Tensor,
};

/// Returns the values as a product in `precision` sees them.
pub(super) fn rounded(x: &Tensor, precision: ComputeDtype) -> Tensor {
    let round: fn(&f32) -> f32 = match precision {
        ComputeDtype::F32 => return x.clone(),
        ComputeDtype::F16 => |&value| f16::from_f32(value).into(),
        ComputeDtype::Bf16 => |&value| bf16::from_f32(value).into(),
    };
    Tensor::new(x.values().iter().map(round).collect::<Vec<_>>(), x.shape())
}

/// Views row-major values, in rows of this `length`, as their transpose. faer's kernels are for
/// column-major matrices, so x·W is computed as Wᵀ·xᵀ.
pub(super) fn transposed(values: &[f32], length: usize) -> MatRef<'_, f32> {
    MatRef::from_column_major_slice(values, length, values.len() / length)
}

/// Computes `left · right`, and adds it to the column-major `sum` or replaces that with it.
fn product(sum: &mut [f32], accum: Accum, left: MatRef<f32>, right: MatRef<f32>) {
    let sum = MatMut::from_column_major_slice_mut(sum, left.nrows(), right.ncols());
    matmul(sum, accum, left, right, 1.0, Par::Seq);
}

fn transposed_weight<'a>(parameters: &'a Parameters, layer: &Linear) -> MatRef<'a, f32> {
    transposed(&parameters.factors.values()[layer.weight.range()], layer.weight.shape[1])
}

/// Returns the layer in integers, if it may be run so and that is quicker.
fn integer_form<'a>(parameters: &'a Parameters, layer: &Linear) -> Option<&'a IntegerLinear> {
    if !(parameters.allows_integers && is_quicker()) {
        return None;
    }
    let round = || IntegerLinear::new(parameters.get(layer.weight), parameters.get(layer.bias?));
    parameters.integers[layer.weight.index].get_or_init(round).as_ref()
}

pub(super) fn forward(
    parameters: &Parameters,
    layer: &Linear,
    x: &Tensor,
    addend: Option<Tensor>,
) -> Tensor {
    let shape = [x.rows(), layer.weight.shape[1]];
    if let Some(integers) = integer_form(parameters, layer) {
        let mut sum = addend.unwrap_or_else(|| Tensor::zeros(shape));
        integers.add(x.values(), sum.values_mut());
        return sum;
    }

    let accum = if addend.is_some() || layer.bias.is_some() { Accum::Add } else { Accum::Replace };
    let mut sum = match (addend, layer.bias) {
        (Some(mut sum), Some(bias)) => {
            add_to_rows(sum.values_mut(), parameters.get(bias));
            sum
        }
        (None, Some(bias)) => Tensor::new(parameters.get(bias).repeat(x.rows()), shape),
        (addend, None) => addend.unwrap_or_else(|| Tensor::zeros(shape)),
    };
    let x = rounded(x, parameters.precision);
    let weight = transposed_weight(parameters, layer);
    product(sum.values_mut(), accum, weight, transposed(x.values(), x.columns()));
    sum
}

/// Adds the derivative by the layer's own parameters to `gradient`.
pub(super) fn add_gradient(
    layer: &Linear,
    x: &Tensor,
    d_output: &Tensor,
    gradient: &mut ParameterGradient,
) {
    let [inputs, outputs] = layer.weight.shape;
    if let Some(bias) = layer.bias {
        add_rows(gradient.part(bias.range()), d_output.values());
    }
    let (d_weight, is_stale) = gradient.part_to_write(layer.weight.range());
    let accum = if is_stale { Accum::Replace } else { Accum::Add };
    let x = transposed(x.values(), inputs).transpose();
    product(d_weight, accum, transposed(d_output.values(), outputs), x);
}

/// Returns the derivative by the layer's input.
pub(super) fn back(
    parameters: &Parameters,
    layer: &Linear,
    d_output: &Tensor,
    addend: Option<Tensor>,
) -> Tensor {
    let [inputs, outputs] = layer.weight.shape;
    let accum = if addend.is_some() { Accum::Add } else { Accum::Replace };
    let mut d_x = addend.unwrap_or_else(|| Tensor::zeros([d_output.rows(), inputs]));
    let weight = transposed_weight(parameters, layer).transpose();
    product(d_x.values_mut(), accum, weight, transposed(d_output.values(), outputs));
    d_x
}

/// Adds a feed-forward part's output to `sum`, skipping the hidden units that are zero. It returns
/// false, and does nothing, if the part is not of a kind that gains by that.
pub(super) fn add_sparse_feed_forward(
    parameters: &Parameters,
    FeedForward { up, activation, down }: &FeedForward,
    x: &Tensor,
    sum: &mut Tensor,
) -> bool {
    let Activation { convolution: None, function: ActivationFunction::SquaredRelu } = activation
    else {
        return false;
    };
    let (Some(up_bias), Some(down_bias)) = (up.bias, down.bias) else { return false };
    if parameters.precision != ComputeDtype::F32 || integer_form(parameters, up).is_some() {
        return false;
    }

    let units = forward(parameters, &Linear { bias: None, ..*up }, x, None);
    let sum = sum.values_mut();
    add_to_rows(sum, parameters.get(down_bias));
    let weight = parameters.get(down.weight);
    SparseProduct { x: units.values(), bias: parameters.get(up_bias), weight, sum }.add();
    true
}
