//! Declares the layers that have parameters. A [`Pass`](crate::Pass) runs them.
//!
//! A layer's matrices lie side by side in the flat vector, so one sum gives its whole gradient.

use std::ops::Range;

use crate::{Initialiser, Parameter, ParameterLayout};

/// A norm adds this to a row's mean square before it divides the row by the root.
pub(crate) const NORM_EPSILON: f32 = 1e-5;

/// The layer x·W + b, where x is rows × inputs, W is inputs × outputs and b is 1 × outputs.
#[derive(Clone, Copy, Debug)]
pub struct Linear {
    pub(crate) weight: Parameter,
    pub(crate) bias: Option<Parameter>,
}

impl Linear {
    /// Declares `NAME.weight`, whose `shape` is inputs × outputs, and `NAME.bias` if there is one.
    pub fn new(
        layout: &mut ParameterLayout,
        name: &str,
        shape: [usize; 2],
        weight: Initialiser,
        bias: Option<Initialiser>,
    ) -> Self {
        Self {
            weight: layout.declare(format!("{name}.weight"), shape, weight),
            bias: bias.map(|bias| layout.declare(format!("{name}.bias"), [1, shape[1]], bias)),
        }
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.weight.start..self.bias.unwrap_or(self.weight).range().end
    }
}

/// Gives each row a mean of 0 and a variance of 1, and then scales and shifts each column.
#[derive(Clone, Copy, Debug)]
pub struct LayerNorm {
    pub(crate) scale: Parameter,
    pub(crate) shift: Parameter,
}

impl LayerNorm {
    /// Declares the scale as `NAME.weight` and the shift as `NAME.bias`.
    pub fn new(layout: &mut ParameterLayout, name: &str, width: usize) -> Self {
        Self {
            scale: layout.declare(format!("{name}.weight"), [1, width], Initialiser::Constant(1.0)),
            shift: layout.declare(format!("{name}.bias"), [1, width], Initialiser::Constant(0.0)),
        }
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.scale.start..self.shift.range().end
    }
}

/// Mixes each channel with the same channel of the neighbouring tokens.
#[derive(Clone, Copy, Debug)]
pub struct DepthwiseConvolution {
    /// The three rows weight the token before, the token itself and the token after.
    pub(crate) taps: Parameter,
    pub(crate) bias: Parameter,
    /// Each sample is a run of this many rows, with zeros beyond its ends.
    pub(crate) tokens: usize,
}

impl DepthwiseConvolution {
    /// Declares the taps as `NAME.weight`, and `NAME.bias`. A sample is `tokens` × `width`.
    pub fn new(
        layout: &mut ParameterLayout,
        name: &str,
        [tokens, width]: [usize; 2],
        initialiser: Initialiser,
    ) -> Self {
        Self {
            taps: layout.declare(format!("{name}.weight"), [3, width], initialiser),
            bias: layout.declare(format!("{name}.bias"), [1, width], initialiser),
            tokens,
        }
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.taps.start..self.bias.range().end
    }
}

/// A function that is applied to each hidden unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ActivationFunction {
    /// This is x·Φ(x), where Φ is the normal distribution.
    Gelu,
    /// This is max(x, 0)², which learns as fast as SiLU with no exponential.
    SquaredRelu,
}

/// What a feed-forward part does between its two layers: a convolution, if any, and a function.
#[derive(Clone, Copy, Debug)]
pub struct Activation {
    pub convolution: Option<DepthwiseConvolution>,
    pub function: ActivationFunction,
}

impl From<ActivationFunction> for Activation {
    fn from(function: ActivationFunction) -> Self {
        Self { convolution: None, function }
    }
}

/// Two linear layers with an activation between them.
#[derive(Clone, Copy, Debug)]
pub struct FeedForward {
    pub up: Linear,
    pub activation: Activation,
    pub down: Linear,
}
