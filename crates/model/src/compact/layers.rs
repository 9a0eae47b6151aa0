//! Defines the layers of the compact denoiser on burn's tensors. Activations are rows × width.

use burn::tensor::activation::relu;

use crate::parameters::layout::{Initialiser, ParameterLayout};
use crate::parameters::weights::{Linear, Matrix, Weights};

/// This is added to a row's mean square before the row is divided by the root.
pub(super) const NORM_EPSILON: f32 = 1e-5;

/// Declares the layer x·W + b, where `shape` is inputs × outputs.
///
/// W starts as normal with the deviation `gain`/√inputs, and b as zero. With a `gain` of 1 the
/// layer starts by keeping the variance, and with 0 its output starts as zero.
pub(super) fn linear(
    layout: &mut ParameterLayout,
    name: &str,
    shape: [usize; 2],
    gain: f64,
) -> Linear {
    let initialiser = Initialiser::Normal(gain / (shape[0] as f64).sqrt());
    Linear {
        weight: layout.declare(format!("{name}.weight"), shape, initialiser),
        bias: Some(layout.declare(
            format!("{name}.bias"),
            [1, shape[1]],
            Initialiser::Constant(0.0),
        )),
    }
}

/// Scales each row to a root mean square of 1.
pub(super) fn normalise(x: Matrix) -> Matrix {
    let inverse_rms = ((x.clone() * x.clone()).mean_dim(1) + NORM_EPSILON).sqrt().recip();
    x * inverse_rms
}

/// Two layers with a squared ReLU between them, which learns as fast as SiLU with no exponential.
#[derive(Clone, Debug)]
pub(super) struct FeedForward {
    pub(super) up: Linear,
    pub(super) down: Linear,
}

impl FeedForward {
    pub(super) fn new(
        layout: &mut ParameterLayout,
        name: &str,
        width: usize,
        hidden: usize,
    ) -> Self {
        Self {
            up: linear(layout, &format!("{name}.up"), [width, hidden], 1.0),
            down: linear(layout, &format!("{name}.down"), [hidden, width], 0.25),
        }
    }

    pub(super) fn apply(&self, weights: &Weights, x: Matrix) -> Matrix {
        let active = relu(self.up.apply(weights, x));
        self.down.apply(weights, active.clone() * active)
    }
}

/// Multi-head self-attention among each sample's consecutive `tokens` rows.
#[derive(Clone, Debug)]
pub(super) struct Attention {
    query_key_value: [Linear; 3],
    out: Linear,
    tokens: usize,
    heads: usize,
}

impl Attention {
    pub(super) fn new(
        layout: &mut ParameterLayout,
        name: &str,
        width: usize,
        tokens: usize,
        heads: usize,
    ) -> Self {
        let mut square_layer =
            |part, gain| linear(layout, &format!("{name}.{part}"), [width, width], gain);
        let query_key_value = ["query", "key", "value"].map(|part| square_layer(part, 1.0));
        Self { query_key_value, out: square_layer("out", 0.5), tokens, heads }
    }

    pub(super) fn apply(&self, weights: &Weights, x: Matrix) -> Matrix {
        let parts = self.query_key_value.each_ref().map(|linear| linear.apply(weights, x.clone()));
        let samples = x.dims()[0] / self.tokens;
        self.out.apply(weights, weights.attend(parts, samples, self.heads))
    }
}

/// A norm whose scale and shift come from the curve and the time.
#[derive(Clone, Debug)]
pub(super) struct AdaptiveNorm {
    pub(super) scale: Linear,
    pub(super) shift: Linear,
}

impl AdaptiveNorm {
    pub(super) fn new(
        layout: &mut ParameterLayout,
        name: &str,
        context: usize,
        width: usize,
    ) -> Self {
        Self {
            scale: linear(layout, &format!("{name}.scale"), [context, width], 0.0),
            shift: linear(layout, &format!("{name}.shift"), [context, width], 0.0),
        }
    }

    /// Returns normalise(x)·(1 + scale) + shift. `context` has a row for each sample, or one row
    /// for all of them.
    pub(super) fn apply(&self, weights: &Weights, x: Matrix, context: &Matrix) -> Matrix {
        let scale = self.scale.apply(weights, context.clone()) + 1.0;
        let shift = self.shift.apply(weights, context.clone());
        let [rows, width] = x.dims();
        let [groups, _] = context.dims();
        if groups == 1 || groups == rows {
            return normalise(x) * scale + shift;
        }

        // Each sample has several tokens, which share its row of the context.
        let grouped = normalise(x).reshape([groups, rows / groups, width]);
        (grouped * scale.unsqueeze_dim(1) + shift.unsqueeze_dim(1)).reshape([rows, width])
    }
}
