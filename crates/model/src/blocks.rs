//! Declares the layers that the denoisers share, with the values that their training starts from.

use acctl_layers::{
    ActivationFunction, FeedForward, Initialiser, Linear, Matrix, Norm, ParameterLayout, Pass,
};

/// The time is shown as sines and cosines of ln((1 − t)/t) times these angular frequencies.
const TIME_FREQUENCIES: [f32; 6] = [0.15, 0.3, 0.55, 0.9, 1.4, 2.2];
pub(crate) const TIME_FEATURES: usize = 2 * TIME_FREQUENCIES.len();

/// Returns the sine and the cosine of ln((1 − t)/t) times each of the [`TIME_FREQUENCIES`].
pub(crate) fn time_features(t: &f32) -> impl Iterator<Item = f32> + use<> {
    let log_snr = ((1.0 - t) / t).ln();
    TIME_FREQUENCIES.into_iter().flat_map(move |f| <[f32; 2]>::from((f * log_snr).sin_cos()))
}

/// Declares the layer x·W + b, where `shape` is inputs × outputs.
///
/// W starts as normal with the deviation `gain`/√inputs, and b as zero. With a `gain` of 1 the
/// layer starts by keeping the variance, and with 0 its output starts as zero.
pub(crate) fn linear(
    layout: &mut ParameterLayout,
    name: &str,
    shape: [usize; 2],
    gain: f64,
) -> Linear {
    let weight = Initialiser::Normal(gain / (shape[0] as f64).sqrt());
    Linear::new(layout, name, shape, weight, Some(Initialiser::Constant(0.0)))
}

/// Declares two layers with a squared ReLU between them.
pub(crate) fn feed_forward(
    layout: &mut ParameterLayout,
    name: &str,
    width: usize,
    hidden: usize,
) -> FeedForward {
    FeedForward {
        up: linear(layout, &format!("{name}.up"), [width, hidden], 1.0),
        activation: ActivationFunction::SquaredRelu.into(),
        down: linear(layout, &format!("{name}.down"), [hidden, width], 0.25),
    }
}

/// Multi-head self-attention among each sample's tokens.
#[derive(Clone, Debug)]
pub(crate) struct Attention {
    query_key_value: [Linear; 3],
    out: Linear,
    heads: usize,
}

impl Attention {
    pub(crate) fn new(
        layout: &mut ParameterLayout,
        name: &str,
        width: usize,
        heads: usize,
    ) -> Self {
        let mut square_layer =
            |part, gain| linear(layout, &format!("{name}.{part}"), [width, width], gain);
        let query_key_value = ["query", "key", "value"].map(|part| square_layer(part, 1.0));
        Self { query_key_value, out: square_layer("out", 0.5), heads }
    }

    /// Returns `sum` plus the attention of `x`, which has a run of rows for each of the `samples`.
    pub(crate) fn add(&self, pass: &Pass, x: &Matrix, samples: usize, sum: Matrix) -> Matrix {
        let parts = self.query_key_value.each_ref().map(|layer| pass.linear_as_factor(layer, x));
        pass.add_linear(&self.out, &pass.attend(&parts.each_ref(), samples, self.heads), sum)
    }
}

/// A norm whose scale and shift come from the curve and the time.
#[derive(Clone, Debug)]
pub(crate) struct AdaptiveNorm {
    scale: Linear,
    shift: Linear,
}

/// The scale and the shift of an adaptive norm, with a row for each sample or one for all.
#[derive(Clone)]
pub(crate) struct Modulation {
    scale: Matrix,
    shift: Matrix,
}

impl AdaptiveNorm {
    pub(crate) fn new(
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

    pub(crate) fn modulation(&self, pass: &Pass, context: &Matrix) -> Modulation {
        Modulation {
            scale: pass.linear(&self.scale, context),
            shift: pass.linear(&self.shift, context),
        }
    }
}

impl Modulation {
    /// Returns the normalised `x` times (1 + scale), plus the shift.
    pub(crate) fn apply(&self, pass: &Pass, x: &Matrix) -> Matrix {
        pass.norm_as_factor(Norm::Modulated { scale: &self.scale, shift: &self.shift }, x)
    }
}
