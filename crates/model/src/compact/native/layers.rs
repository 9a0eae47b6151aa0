//! Layers on row-major values, each with its derivative.

use acctl_physics::numeric::vectorised;
use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::sparse::Activated;
use crate::compact::layers::{AdaptiveNorm, FeedForward, NORM_EPSILON};
use crate::layout::{Layout, Slot};
use crate::weights::Linear;

const LANES: usize = 16;

#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

/// Changes each value of `target`, given that of `source`.
#[inline(always)]
pub(super) fn update(target: &mut [f32], source: &[f32], change: impl Fn(f32, f32) -> f32) {
    vectorised(
        #[inline(always)]
        || target.iter_mut().zip(source).for_each(|(t, s)| *t = change(*t, *s)),
    );
}

/// Adds `values` to each row of `rows`.
fn add_to_rows(rows: &mut [f32], values: &[f32]) {
    vectorised(
        #[inline(always)]
        || {
            for row in rows.chunks_exact_mut(values.len()) {
                row.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
            }
        },
    );
}

/// faer's kernels are for columns, so a matrix of rows is seen as its transpose.
fn columns(values: &[f32], length: usize) -> MatRef<'_, f32> {
    MatRef::from_column_major_slice(values, length, values.len() / length)
}

fn product(sum: &mut [f32], accum: Accum, left: MatRef<f32>, right: MatRef<f32>) {
    let sum = MatMut::from_column_major_slice_mut(sum, left.nrows(), right.ncols());
    matmul(sum, accum, left, right, 1.0, Par::Seq);
}

fn add_product(sum: &mut [f32], left: MatRef<f32>, right: MatRef<f32>) {
    product(sum, Accum::Add, left, right);
}

/// What scales a row to a root mean square of 1.
#[inline(always)]
fn norm_factor(row: &[f32]) -> f32 {
    (dot(row, row) / row.len() as f32 + NORM_EPSILON).sqrt().recip()
}

/// Rows scaled to a root mean square of 1.
pub(super) struct Normed {
    pub(super) values: Vec<f32>,
    /// What each row was multiplied by.
    factors: Vec<f32>,
}

impl Normed {
    pub(super) fn new(x: &[f32], width: usize) -> Self {
        let (mut values, mut factors) = (x.to_vec(), vec![0.0; x.len() / width]);
        vectorised(
            #[inline(always)]
            || {
                for (row, factor) in values.chunks_exact_mut(width).zip(&mut factors) {
                    let own = norm_factor(row);
                    row.iter_mut().for_each(|value| *value *= own);
                    *factor = own;
                }
            },
        );
        Self { values, factors }
    }

    /// Adds to `back` the derivative by the input, given that by the values.
    pub(super) fn back(&self, slope: &[f32], back: &mut [f32]) {
        let width = self.values.len() / self.factors.len();
        vectorised(
            #[inline(always)]
            || {
                let rows = self.values.chunks_exact(width).zip(slope.chunks_exact(width));
                for (((row, slope), back), factor) in
                    rows.zip(back.chunks_exact_mut(width)).zip(&self.factors)
                {
                    let along = dot(row, slope) / width as f32;
                    for ((back, value), slope) in back.iter_mut().zip(row).zip(slope) {
                        *back += factor * (slope - along * value);
                    }
                }
            },
        );
    }
}

/// The scale and shift of an adaptive norm, with a row for each sample or one for all.
pub(super) struct Modulation {
    scale: Vec<f32>,
    shift: Vec<f32>,
}

impl Modulation {
    /// Norms each row of `x` and modulates it with the one row there is, in a single pass.
    pub(super) fn norm(&self, x: &[f32], normed: &mut Vec<f32>) {
        let width = self.scale.len();
        normed.resize(x.len(), 0.0);
        vectorised(
            #[inline(always)]
            || {
                for (row, normed) in x.chunks_exact(width).zip(normed.chunks_exact_mut(width)) {
                    let (factor, pairs) = (norm_factor(row), self.scale.iter().zip(&self.shift));
                    for ((normed, x), (scale, shift)) in normed.iter_mut().zip(row).zip(pairs) {
                        *normed = x * factor * (1.0 + scale) + shift;
                    }
                }
            },
        );
    }

    pub(super) fn apply(&self, values: &mut [f32]) {
        vectorised(
            #[inline(always)]
            || {
                for part in values.chunks_exact_mut(self.scale.len()) {
                    for ((value, scale), shift) in part.iter_mut().zip(&self.scale).zip(&self.shift)
                    {
                        *value = *value * (1.0 + scale) + shift;
                    }
                }
            },
        );
    }
}

/// What a feed-forward part keeps for its derivative.
pub(super) struct Fed {
    before: Vec<f32>,
    active: Vec<f32>,
}

#[inline(always)]
pub(super) fn activate(x: f32) -> f32 {
    let positive = if x < 0.0 { 0.0 } else { x };
    positive * positive
}

/// A flat parameter vector. Each `_back` function adds to a flat gradient like it.
#[derive(Clone, Copy)]
pub(super) struct Flat<'a> {
    pub(super) layout: &'a Layout,
    pub(super) values: &'a [f32],
}

impl Flat<'_> {
    fn get(&self, slot: Slot) -> &[f32] {
        &self.values[self.layout.entries[slot.0].range.clone()]
    }

    /// The widths of its input and its output.
    pub(super) fn shape(&self, layer: &Linear) -> [usize; 2] {
        self.layout.entries[layer.weight.0].shape
    }

    pub(super) fn add_linear(&self, layer: &Linear, x: &[f32], sum: &mut [f32]) {
        let [inputs, outputs] = self.shape(layer);
        layer.bias.into_iter().for_each(|bias| add_to_rows(sum, self.get(bias)));
        add_product(sum, columns(self.get(layer.weight), outputs), columns(x, inputs));
    }

    pub(super) fn linear(&self, layer: &Linear, x: &[f32]) -> Vec<f32> {
        let [inputs, outputs] = self.shape(layer);
        let bias = layer.bias.map_or(vec![0.0; outputs], |bias| self.get(bias).into());
        let mut sum = bias.repeat(x.len() / inputs);
        add_product(&mut sum, columns(self.get(layer.weight), outputs), columns(x, inputs));
        sum
    }

    /// `slope` is the derivative by the output. That by the input is added to `back`.
    pub(super) fn linear_back(
        &self,
        layer: &Linear,
        [x, slope]: [&[f32]; 2],
        back: Option<&mut [f32]>,
        gradient: &mut [f32],
    ) {
        let ([inputs, outputs], entries) = (self.shape(layer), &self.layout.entries);
        let weight = &mut gradient[entries[layer.weight.0].range.clone()];
        add_product(weight, columns(slope, outputs), columns(x, inputs).transpose());
        if let Some(bias) = layer.bias {
            let bias = &mut gradient[entries[bias.0].range.clone()];
            slope.chunks_exact(outputs).for_each(|row| update(bias, row, |sum, s| sum + s));
        }
        if let Some(back) = back {
            let weight = columns(self.get(layer.weight), outputs);
            add_product(back, weight.transpose(), columns(slope, outputs));
        }
    }

    /// The same, and returns the derivative by the input.
    pub(super) fn through(
        &self,
        layer: &Linear,
        pair: [&[f32]; 2],
        gradient: &mut [f32],
    ) -> Vec<f32> {
        let mut back = vec![0.0; pair[0].len()];
        self.linear_back(layer, pair, Some(&mut back), gradient);
        back
    }

    /// Adds the part's output to `sum`, and keeps nothing. `scratch` is only room.
    pub(super) fn add_feed_forward(
        &self,
        FeedForward { up, down }: &FeedForward,
        x: &[f32],
        sum: &mut [f32],
        scratch: &mut Vec<f32>,
    ) {
        let [inputs, hidden] = self.shape(up);
        scratch.resize(x.len() / inputs * hidden, 0.0);
        product(scratch, Accum::Replace, columns(self.get(up.weight), hidden), columns(x, inputs));
        let [bias, last] = [up, down].map(|layer| self.get(layer.bias.expect("both have one")));
        add_to_rows(sum, last);
        Activated { x: scratch, bias, weight: self.get(down.weight), sum }.add();
    }

    pub(super) fn feed_forward(&self, part: &FeedForward, x: &[f32], sum: &mut [f32]) -> Fed {
        let before = self.linear(&part.up, x);
        let mut active = vec![0.0; before.len()];
        update(&mut active, &before, |_, x| activate(x));
        self.add_linear(&part.down, &active, sum);
        Fed { before, active }
    }

    pub(super) fn feed_forward_back(
        &self,
        part: &FeedForward,
        fed: &Fed,
        [x, slope]: [&[f32]; 2],
        gradient: &mut [f32],
    ) -> Vec<f32> {
        let mut inner = self.through(&part.down, [&fed.active, slope], gradient);
        update(&mut inner, &fed.before, |slope, x| if x < 0.0 { 0.0 } else { 2.0 * x * slope });
        self.through(&part.up, [x, &inner], gradient)
    }

    pub(super) fn modulation(&self, norm: &AdaptiveNorm, context: &[f32]) -> Modulation {
        Modulation {
            scale: self.linear(&norm.scale, context),
            shift: self.linear(&norm.shift, context),
        }
    }

    /// Turns `slope` into the derivative by the normed values, and adds to that by the context.
    pub(super) fn modulation_back(
        &self,
        (norm, modulation): (&AdaptiveNorm, &Modulation),
        [normed, context]: [&[f32]; 2],
        [slope, back, gradient]: [&mut [f32]; 3],
    ) {
        let mut by_scale = slope.to_vec();
        update(&mut by_scale, normed, |slope, value| slope * value);
        self.linear_back(&norm.scale, [context, &by_scale], Some(back), gradient);
        self.linear_back(&norm.shift, [context, slope], Some(back), gradient);
        update(slope, &modulation.scale, |slope, scale| slope * (1.0 + scale));
    }
}
