//! The layers of the paper's network, initialised as PyTorch does. Activations are rows × width.

use std::f64::consts::FRAC_1_SQRT_2;

use burn::Dispatch;
use burn::tensor::ops::ModuleOps;
use burn::tensor::{Tensor, TensorPrimitive, activation};

use crate::layout::{Initial, Layout, Slot};
use crate::weights::{Linear, Matrix, Weights};

const NORM_EPSILON: f64 = 1e-5;

fn initial(inputs: usize) -> Initial {
    Initial::Uniform(1.0 / (inputs as f64).sqrt())
}

/// With no bias.
pub(super) fn projection(layout: &mut Layout, name: &str, shape: [usize; 2]) -> Linear {
    Linear {
        weight: layout.declare(format!("{name}.weight"), shape, initial(shape[0])),
        bias: None,
    }
}

pub(super) fn linear(layout: &mut Layout, name: &str, shape: [usize; 2]) -> Linear {
    let weight = projection(layout, name, shape).weight;
    let bias = layout.declare(format!("{name}.bias"), [1, shape[1]], initial(shape[0]));
    Linear { weight, bias: Some(bias) }
}

/// The exact GELU. On a GPU, burn's own has the gradient of the tanh approximation.
pub(super) fn gelu(weights: &Weights, x: Matrix) -> Matrix {
    if weights.on_cpu() {
        activation::gelu(x)
    } else {
        ((x.clone() * FRAC_1_SQRT_2).erf() + 1.0) * x * 0.5
    }
}

#[derive(Debug)]
pub(super) struct LayerNorm {
    scale: Slot,
    shift: Slot,
}

impl LayerNorm {
    pub(super) fn new(layout: &mut Layout, name: &str, width: usize) -> Self {
        Self {
            scale: layout.declare(format!("{name}.weight"), [1, width], Initial::Constant(1.0)),
            shift: layout.declare(format!("{name}.bias"), [1, width], Initial::Constant(0.0)),
        }
    }

    pub(super) fn apply(&self, weights: &Weights, x: Matrix) -> Matrix {
        let vector = |slot| weights.get(slot).flatten::<1>(0, 1).into_primitive().tensor();
        let (x, scale, shift) =
            (x.into_primitive().tensor(), vector(self.scale), vector(self.shift));
        let normed = Dispatch::layer_norm(x, scale, Some(shift), NORM_EPSILON);
        Tensor::from_primitive(TensorPrimitive::Float(normed))
    }
}

/// Mixes each channel with the same channel of the neighbouring tokens.
#[derive(Debug)]
pub(super) struct Depthwise {
    taps: Slot,
    bias: Slot,
}

impl Depthwise {
    pub(super) fn new(layout: &mut Layout, name: &str, width: usize) -> Self {
        Self {
            taps: layout.declare(format!("{name}.weight"), [3, width], initial(3)),
            bias: layout.declare(format!("{name}.bias"), [1, width], initial(3)),
        }
    }

    /// As three shifted products, since burn takes the gradient of a grouped convolution one group
    /// at a time.
    pub(super) fn apply(&self, weights: &Weights, x: Matrix, tokens: usize) -> Matrix {
        let [rows, width] = x.dims();
        let (samples, length) = (rows / tokens, tokens * width);
        let edge = Matrix::zeros([samples, width], &x.device());
        let flat = x.clone().reshape([samples, length]);
        let before = Tensor::cat(vec![edge.clone(), flat.clone().narrow(1, 0, length - width)], 1);
        let after = Tensor::cat(vec![flat.narrow(1, width, length - width), edge], 1);
        let tap = |k| weights.get(self.taps).narrow(0, k, 1);
        before.reshape([rows, width]) * tap(0)
            + x * tap(1)
            + after.reshape([rows, width]) * tap(2)
            + weights.get(self.bias)
    }
}
