//! Runs the convolution and the function between a feed-forward part's layers, and their
//! derivatives.

use acctl_physics::numeric::vectorised;

use super::elementwise::{add_products, add_rows, squared_relu, update};
use super::functions::apply_gelu;
use crate::math::Forward;
use crate::parameters::Parameters;
use crate::{Activation, ActivationFunction, DepthwiseConvolution, ParameterGradient, Tensor};

/// It keeps the slopes of a GELU, or the arguments of a squared ReLU.
pub(super) fn forward(parameters: &Parameters, activation: &Activation, x: &Tensor) -> Forward {
    let mut arguments = match &activation.convolution {
        Some(convolution) => convolve(parameters, convolution, x),
        None => x.clone(),
    };
    match activation.function {
        ActivationFunction::Gelu => {
            let slopes = Tensor::new(apply_gelu(arguments.values_mut()), x.shape());
            Forward { output: arguments, kept: vec![slopes] }
        }
        ActivationFunction::SquaredRelu => {
            let mut output = Tensor::zeros(x.shape());
            update(output.values_mut(), arguments.values(), |_, argument| squared_relu(argument));
            Forward { output, kept: vec![arguments] }
        }
    }
}

pub(super) fn back(
    parameters: &Parameters,
    activation: &Activation,
    x: &Tensor,
    kept: &Tensor,
    mut derivative: Tensor,
    gradient: &mut ParameterGradient,
) -> Tensor {
    let values = derivative.values_mut();
    match activation.function {
        ActivationFunction::Gelu => update(values, kept.values(), |d, slope| d * slope),
        ActivationFunction::SquaredRelu => {
            update(values, kept.values(), |d, x| if x < 0.0 { 0.0 } else { 2.0 * x * d });
        }
    }
    match &activation.convolution {
        Some(convolution) => convolve_back(parameters, convolution, x, values, gradient),
        None => derivative,
    }
}

/// Calls `visit` with each of the three taps and the two rows that it joins: that of the output,
/// and that of the input. The `rows` fall into runs of `tokens`, which are not mixed.
#[inline(always)]
fn for_each_tap(rows: usize, tokens: usize, mut visit: impl FnMut(usize, usize, usize)) {
    vectorised(
        #[inline(always)]
        || {
            for row in 0..rows {
                let token = row % tokens;
                for tap in usize::from(token == 0)..3 - usize::from(token + 1 == tokens) {
                    visit(tap, row, row + tap - 1);
                }
            }
        },
    );
}

fn convolve(parameters: &Parameters, layer: &DepthwiseConvolution, x: &Tensor) -> Tensor {
    let [rows, width] = x.shape();
    let row = |index: usize| index * width..(index + 1) * width;
    let taps = parameters.get(layer.taps);
    let x = x.values();
    let mut output = parameters.get(layer.bias).repeat(rows);
    for_each_tap(
        rows,
        layer.tokens,
        #[inline(always)]
        |tap, to, from| add_products(&mut output[row(to)], &taps[row(tap)], &x[row(from)]),
    );
    Tensor::new(output, [rows, width])
}

fn convolve_back(
    parameters: &Parameters,
    layer: &DepthwiseConvolution,
    x: &Tensor,
    d_output: &[f32],
    gradient: &mut ParameterGradient,
) -> Tensor {
    let [rows, width] = x.shape();
    let row = |index: usize| index * width..(index + 1) * width;
    let taps = parameters.get(layer.taps);
    let x = x.values();
    add_rows(gradient.part(layer.bias.range()), d_output);

    let d_taps = gradient.part(layer.taps.range());
    let mut d_input = vec![0.0; x.len()];
    for_each_tap(
        rows,
        layer.tokens,
        #[inline(always)]
        |tap, to, from| {
            add_products(&mut d_input[row(from)], &taps[row(tap)], &d_output[row(to)]);
            add_products(&mut d_taps[row(tap)], &x[row(from)], &d_output[row(to)]);
        },
    );
    Tensor::new(d_input, [rows, width])
}
