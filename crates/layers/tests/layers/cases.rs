//! Small networks that each exercise one layer, at sizes that fill no whole tile.

use acctl_layers::{
    Activation, ActivationFunction, ComputeDtype, DepthwiseConvolution, Device, FeedForward,
    Formula, Initialiser, LayerNorm, Linear, Matrix, Norm, Parameter, ParameterGradient,
    ParameterLayout, Pass, Tensor, Weights,
};
use acctl_physics::random::{Purpose, normal, stream};

/// A network whose inputs are parameters too, so that its gradient has the derivatives by them.
pub(crate) struct Case {
    pub(crate) name: String,
    pub(crate) layout: ParameterLayout,
    network: Box<dyn Fn(&Pass) -> Matrix + Sync>,
}

/// What a case gives. The objective is a fixed random mixture of the outputs.
pub(crate) struct Outcome {
    pub(crate) output: Vec<f32>,
    pub(crate) objective: f64,
    pub(crate) gradient: Vec<f32>,
}

pub(crate) fn noise(seed: u64, count: usize) -> Vec<f32> {
    let rng = &mut stream(Purpose::Evaluation, seed, 0, 0);
    (0..count).map(|_| normal(rng) as f32).collect()
}

/// Returns ‖values − reference‖ / ‖reference‖.
pub(crate) fn distance(values: &[f32], reference: &[f32]) -> f32 {
    assert_eq!(values.len(), reference.len());
    let squared_distance: f32 = values.iter().zip(reference).map(|(a, b)| (a - b).powi(2)).sum();
    (squared_distance / reference.iter().map(|value| value * value).sum::<f32>()).sqrt()
}

impl Case {
    fn new<F: Fn(&Pass) -> Matrix + Sync + 'static>(
        name: String,
        declare: impl FnOnce(&mut ParameterLayout) -> F,
    ) -> Self {
        let mut layout = ParameterLayout::default();
        // This puts all that follows off every alignment.
        layout.declare("unused".into(), [1, 3], Initialiser::Constant(0.0));
        let network = Box::new(declare(&mut layout));
        Self { name, layout, network }
    }

    /// Returns the initial values, moved a little so that no norm's scale is 1 or shift 0.
    pub(crate) fn values(&self) -> Vec<f32> {
        let initial = self.layout.initial_values(0);
        initial
            .iter()
            .zip(noise(1, initial.len()))
            .map(|(value, move_by)| value + 0.05 * move_by)
            .collect()
    }

    pub(crate) fn weights(
        &self,
        values: &[f32],
        device: &Device,
        precision: ComputeDtype,
    ) -> Weights {
        let link = device.link();
        Weights::new(&self.layout, link.upload(&Tensor::vector(values.to_vec())), link, precision)
    }

    pub(crate) fn untracked_output(&self, weights: &Weights) -> Vec<f32> {
        let pass = Pass::untracked(weights);
        pass.download(&(self.network)(&pass))
    }

    pub(crate) fn run(&self, weights: &Weights) -> Outcome {
        self.run_into(weights, ParameterGradient::zeros(weights))
    }

    pub(crate) fn run_into(&self, weights: &Weights, mut gradient: ParameterGradient) -> Outcome {
        let pass = Pass::tracked(weights);
        let result = (self.network)(&pass);
        let output = pass.download(&result);
        let mixture = pass.upload(&noise(2, output.len()), result.shape()[0]);
        let [terms] =
            pass.evaluate(&Formula::new(|[a, b]| [a * b]), [(&result).into(), (&mixture).into()]);
        let objective = weights.link().total(terms.tensor());

        pass.backward(&terms, 1.0).finish(&mut gradient);
        let gradient = weights.link().download(gradient.tensor()).values().to_vec();
        Outcome { output, objective, gradient }
    }
}

fn input(layout: &mut ParameterLayout, name: &str, shape: [usize; 2]) -> Parameter {
    layout.declare(name.into(), shape, Initialiser::Normal(1.0))
}

fn read(pass: &Pass, input: Parameter) -> Matrix {
    pass.add_parameter(input, pass.link().filled(input.shape, 0.0).into())
}

fn dense(layout: &mut ParameterLayout, name: &str, shape: [usize; 2]) -> Linear {
    let initialiser = Initialiser::Normal((shape[0] as f64).sqrt().recip());
    Linear::new(layout, name, shape, initialiser, Some(Initialiser::Normal(0.5)))
}

fn dense_without_bias(layout: &mut ParameterLayout, name: &str, shape: [usize; 2]) -> Linear {
    Linear::new(layout, name, shape, Initialiser::Normal((shape[0] as f64).sqrt().recip()), None)
}

/// It is 2·(x·W + b), with the layer used twice.
pub(crate) fn linear(rows: usize, shape: [usize; 2]) -> Case {
    Case::new(format!("linear {rows} × {shape:?}"), |layout| {
        let x = input(layout, "x", [rows, shape[0]]);
        let layer = dense(layout, "layer", shape);
        move |pass: &Pass| {
            let x = read(pass, x);
            pass.add_linear(&layer, &x, pass.linear(&layer, &x))
        }
    })
}

/// It is the sum of the three kinds of norm of x. The modulation has this many `groups`.
pub(crate) fn norms([rows, width]: [usize; 2], groups: usize) -> Case {
    Case::new(format!("norms {rows} × {width} in {groups}"), |layout| {
        let x = input(layout, "x", [rows, width]);
        let modulation = ["scale", "shift"].map(|name| input(layout, name, [groups, width]));
        let layer = LayerNorm::new(layout, "layer", width);
        move |pass: &Pass| {
            let x = read(pass, x);
            let [scale, shift] = &modulation.map(|part| read(pass, part));
            let kinds = [Norm::Layer(layer), Norm::Rms, Norm::Modulated { scale, shift }];
            let normed = kinds.map(|kind| (&pass.norm(kind, &x)).into());
            let [sum] = pass.evaluate(&Formula::new(|[a, b, c]| [a + b + c]), normed);
            sum
        }
    })
}

/// It is x plus the feed-forward part of its norm. With `tokens`, that has a convolution.
pub(crate) fn feed_forward(
    [rows, width, hidden]: [usize; 3],
    function: ActivationFunction,
    tokens: Option<usize>,
) -> Case {
    Case::new(format!("{function:?} {rows} × {width} × {hidden} in {tokens:?}"), |layout| {
        let x = input(layout, "x", [rows, width]);
        let up = dense(layout, "up", [width, hidden]);
        let convolution = tokens.map(|tokens| {
            DepthwiseConvolution::new(layout, "taps", [tokens, hidden], Initialiser::Normal(0.6))
        });
        let down = dense(layout, "down", [hidden, width]);
        let part = FeedForward { up, activation: Activation { convolution, function }, down };
        move |pass: &Pass| {
            let x = read(pass, x);
            pass.add_feed_forward(&part, &pass.norm_as_factor(Norm::Rms, &x), x)
        }
    })
}

/// The sizes of attention.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heads {
    pub(crate) groups: usize,
    pub(crate) heads: usize,
    pub(crate) head_width: usize,
    pub(crate) queries: usize,
    pub(crate) keys: usize,
}

/// It is x plus its attention to a context.
pub(crate) fn cross_attention(sizes: Heads) -> Case {
    let Heads { groups, heads, head_width, queries, keys } = sizes;
    let width = heads * head_width;
    Case::new(format!("cross-attention {sizes:?}"), |layout| {
        let x = input(layout, "x", [groups * queries, width]);
        let context = input(layout, "context", [groups * keys, width]);
        let query = dense_without_bias(layout, "query", [width, width]);
        let key_value = dense_without_bias(layout, "key_value", [width, 2 * width]);
        move |pass: &Pass| {
            let x = read(pass, x);
            let queries = pass.linear_as_factor(&query, &x);
            let keys_and_values = pass.linear_as_factor(&key_value, &read(pass, context));
            pass.add_attention(&[&queries, &keys_and_values], groups, heads, x)
        }
    })
}

/// Queries, keys and values come from one layer or from three, and a layer follows.
fn self_attention(
    groups: usize,
    tokens: usize,
    [heads, head_width]: [usize; 2],
    layers: usize,
) -> Case {
    let width = heads * head_width;
    Case::new(format!("self-attention {groups} × {tokens} × {heads} × {head_width}"), |layout| {
        let x = input(layout, "x", [groups * tokens, width]);
        let shape = [width, 3 * width / layers];
        let parts: Vec<Linear> =
            (0..layers).map(|k| dense_without_bias(layout, &format!("part {k}"), shape)).collect();
        let out = dense(layout, "out", [width, width]);
        move |pass: &Pass| {
            let x = read(pass, x);
            let inputs: Vec<Matrix> =
                parts.iter().map(|part| pass.linear_as_factor(part, &x)).collect();
            pass.linear(&out, &pass.attend(&inputs.iter().collect::<Vec<_>>(), groups, heads))
        }
    })
}

pub(crate) const TAKEN_ROWS: [u32; 5] = [3, 0, 3, 1, 3];

/// It has every instruction of a formula, every kind of operand, and every rearrangement.
pub(crate) fn formula(width: usize) -> Case {
    Case::new(format!("formula of width {width}"), |layout| {
        let [x, y] = ["x", "y"].map(|name| input(layout, name, [4, width]));
        move |pass: &Pass| {
            let [x, y] = [x, y].map(|input| read(pass, input));
            let row = pass.upload(&noise(3, width), 1);
            let column = pass.upload(&noise(4, 4), 4);
            let rule = Formula::new(|[x, y, row, column, number]| {
                let first = (x.square() + 1.0).sqrt() / (y.exp() + number + x.abs()) - row;
                [first, (2.0 + (x * column - y).relu()).ln()]
            });
            let operands = [(&x).into(), (&y).into(), (&row).into(), (&column).into(), 1.5.into()];
            let [first, second] = pass.evaluate(&rule, operands);
            let middle = pass.columns(&pass.join(&[&x, &first, &second, &y]), width..3 * width);
            pass.take_rows(&middle, &TAKEN_ROWS)
        }
    })
}

/// Returns cases of every layer. Some widths are multiples of 8, as a GPU likes, and some are not.
pub(crate) fn all() -> Vec<Case> {
    use ActivationFunction::{Gelu, SquaredRelu};
    vec![
        linear(300, [136, 152]),
        linear(131, [37, 131]),
        linear(1, [2, 1]),
        norms([35, 37], 5),
        norms([6, 2], 6),
        norms([3, 1100], 1),
        feed_forward([2 * 70, 16, 40], Gelu, Some(70)),
        feed_forward([3 * 2, 7, 9], Gelu, Some(2)),
        feed_forward([13, 16, 40], Gelu, None),
        feed_forward([13, 7, 9], SquaredRelu, None),
        self_attention(2, 150, [2, 64], 1),
        self_attention(9, 32, [2, 32], 1),
        self_attention(5, 3, [3, 5], 3),
        cross_attention(Heads { groups: 2, heads: 2, head_width: 72, queries: 70, keys: 5 }),
        formula(64),
        formula(301),
    ]
}
