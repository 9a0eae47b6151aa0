//! The layers of the paper's network, initialised as PyTorch does. Activations are rows × width.

use std::f64::consts::FRAC_1_SQRT_2;

use burn::Dispatch;
use burn::tensor::ops::ModuleOps;
use burn::tensor::{Tensor, TensorPrimitive, activation};

use crate::parameters::layout::{Initialiser, MatrixId, ParameterLayout};
use crate::parameters::weights::{Linear, Matrix, Weights};

pub(super) const NORM_EPSILON: f64 = 1e-5;

/// Returns PyTorch's default for a layer with this many inputs: uniform within ±1/√inputs.
fn pytorch_initialiser(inputs: usize) -> Initialiser {
    Initialiser::Uniform(1.0 / (inputs as f64).sqrt())
}

/// Declares the layer x·W, where `shape` is inputs × outputs.
pub(super) fn linear_without_bias(
    layout: &mut ParameterLayout,
    name: &str,
    shape: [usize; 2],
) -> Linear {
    Linear {
        weight: layout.declare(format!("{name}.weight"), shape, pytorch_initialiser(shape[0])),
        bias: None,
    }
}

/// Declares the layer x·W + b, where `shape` is inputs × outputs.
pub(super) fn linear(layout: &mut ParameterLayout, name: &str, shape: [usize; 2]) -> Linear {
    let weight = linear_without_bias(layout, name, shape).weight;
    let bias = layout.declare(format!("{name}.bias"), [1, shape[1]], pytorch_initialiser(shape[0]));
    Linear { weight, bias: Some(bias) }
}

/// Applies the exact GELU, x·(1 + erf(x/√2))/2. It is written out for a GPU, where burn's own has
/// the gradient of the tanh approximation.
pub(super) fn gelu(weights: &Weights, x: Matrix) -> Matrix {
    if weights.on_cpu() {
        activation::gelu(x)
    } else {
        ((x.clone() * FRAC_1_SQRT_2).erf() + 1.0) * x * 0.5
    }
}

/// Gives each row a mean of 0 and a variance of 1, and then scales and shifts each column.
#[derive(Debug)]
pub(super) struct LayerNorm {
    pub(super) scale: MatrixId,
    pub(super) shift: MatrixId,
}

impl LayerNorm {
    pub(super) fn new(layout: &mut ParameterLayout, name: &str, width: usize) -> Self {
        Self {
            scale: layout.declare(format!("{name}.weight"), [1, width], Initialiser::Constant(1.0)),
            shift: layout.declare(format!("{name}.bias"), [1, width], Initialiser::Constant(0.0)),
        }
    }

    pub(super) fn apply(&self, weights: &Weights, x: Matrix) -> Matrix {
        let vector = |id| weights.get(id).flatten::<1>(0, 1).into_primitive().tensor();
        let x = x.into_primitive().tensor();
        let scale = vector(self.scale);
        let shift = vector(self.shift);
        let normed = Dispatch::layer_norm(x, scale, Some(shift), NORM_EPSILON);
        Tensor::from_primitive(TensorPrimitive::Float(normed))
    }
}

/// Mixes each channel with the same channel of the neighbouring tokens.
#[derive(Debug)]
pub(super) struct DepthwiseConvolution {
    /// The three rows weight the token before, the token itself and the token after.
    pub(super) taps: MatrixId,
    pub(super) bias: MatrixId,
}

impl DepthwiseConvolution {
    pub(super) fn new(layout: &mut ParameterLayout, name: &str, width: usize) -> Self {
        Self {
            taps: layout.declare(format!("{name}.weight"), [3, width], pytorch_initialiser(3)),
            bias: layout.declare(format!("{name}.bias"), [1, width], pytorch_initialiser(3)),
        }
    }

    /// Convolves each sample's run of `tokens` rows, with zeros beyond its ends.
    ///
    /// It is written as three shifted products, since burn takes the gradient of a grouped
    /// convolution one group at a time.
    pub(super) fn apply(&self, weights: &Weights, x: Matrix, tokens: usize) -> Matrix {
        let [rows, width] = x.dims();
        let samples = rows / tokens;
        let sample_len = tokens * width;

        let padding = Matrix::zeros([samples, width], &x.device());
        let by_sample = x.clone().reshape([samples, sample_len]);
        let without_last = by_sample.clone().narrow(1, 0, sample_len - width);
        let before = Tensor::cat(vec![padding.clone(), without_last], 1);
        let without_first = by_sample.narrow(1, width, sample_len - width);
        let after = Tensor::cat(vec![without_first, padding], 1);

        let tap = |k| weights.get(self.taps).narrow(0, k, 1);
        before.reshape([rows, width]) * tap(0)
            + x * tap(1)
            + after.reshape([rows, width]) * tap(2)
            + weights.get(self.bias)
    }
}
