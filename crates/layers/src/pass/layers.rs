//! The calls that run a layer: linear, norm, feed-forward and attention.
//!
//! A matrix is in f32, unless it comes from a call that is said to give a *factor*. A GPU stores
//! that in the type of its products. A factor may go into any number of linear layers, or once into
//! attention, and nowhere else.

use super::tape::{Matrix, Pass};
use crate::math::{Attention, Forward, NormDerivatives, NormOf};
use crate::{Activation, ComputeDtype, FeedForward, Linear};

/// A way to normalise each row of a matrix.
pub type Norm<'a> = NormOf<&'a Matrix>;

impl Pass {
    fn factor_dtype(&self) -> ComputeDtype {
        self.weights.parameters.precision
    }

    /// Returns x·W + b.
    pub fn linear(&self, layer: &Linear, x: &Matrix) -> Matrix {
        self.run_linear(layer, x, None, ComputeDtype::F32)
    }

    /// Returns x·W + b as a factor.
    pub fn linear_as_factor(&self, layer: &Linear, x: &Matrix) -> Matrix {
        self.run_linear(layer, x, None, self.factor_dtype())
    }

    /// Returns sum + x·W + b.
    pub fn add_linear(&self, layer: &Linear, x: &Matrix, sum: Matrix) -> Matrix {
        self.run_linear(layer, x, Some(sum), ComputeDtype::F32)
    }

    fn run_linear(
        &self,
        &layer: &Linear,
        x: &Matrix,
        sum: Option<Matrix>,
        dtype: ComputeDtype,
    ) -> Matrix {
        let [inputs, outputs] = layer.weight.shape;
        assert_eq!(x.shape()[1], inputs, "a layer's input has another width");
        assert!(sum.as_ref().is_none_or(|sum| sum.shape() == [x.shape()[0], outputs]));
        let sum_slot = sum.as_ref().and_then(|sum| sum.slot);
        let addend = sum.map(|sum| sum.tensor);
        let output = self.math().linear(&self.weights.parameters, &layer, &x.tensor, addend, dtype);

        let Matrix { tensor: x, slot } = x.clone();
        self.record(output, layer.range(), move |back, d_output| {
            let addend = back.take(slot, x.shape());
            let is_wanted = slot.is_some();
            let d_x = back.math.linear_back(
                back.parameters,
                &layer,
                &x,
                &d_output,
                is_wanted,
                addend,
                back.gradient,
            );
            if let Some(d_x) = d_x {
                back.add(slot, d_x);
            }
            back.add(sum_slot, d_output);
        })
    }

    /// Normalises each row of `x`.
    pub fn norm(&self, norm: Norm, x: &Matrix) -> Matrix {
        self.run_norm(norm, x, ComputeDtype::F32)
    }

    /// Normalises each row of `x`, and returns that as a factor.
    pub fn norm_as_factor(&self, norm: Norm, x: &Matrix) -> Matrix {
        self.run_norm(norm, x, self.factor_dtype())
    }

    fn run_norm(&self, norm: Norm, x: &Matrix, dtype: ComputeDtype) -> Matrix {
        let [rows, width] = x.shape();
        let (parameters, modulation_slots) = match norm {
            NormOf::Layer(layer) => {
                assert_eq!(layer.scale.shape[1], width, "a norm's input has another width");
                (layer.range(), [None; 2])
            }
            NormOf::Rms => (0..0, [None; 2]),
            NormOf::Modulated { scale, shift } => {
                let [groups, columns] = scale.shape();
                assert!(shift.shape() == scale.shape() && columns == width && rows % groups == 0);
                (0..0, [scale.slot, shift.slot])
            }
        };
        let norm = norm.map(|matrix| matrix.tensor.clone());
        let output = self.math().norm(&self.weights.parameters, &norm, &x.tensor, dtype);

        let Matrix { tensor: x, slot } = x.clone();
        self.record(output, parameters, move |back, d_output| {
            let addend = back.take(slot, x.shape());
            let NormDerivatives { d_input, d_modulation } =
                back.math.norm_back(back.parameters, &norm, &x, &d_output, addend, back.gradient);
            back.add(slot, d_input);
            for (slot, term) in modulation_slots.into_iter().zip(d_modulation.into_iter().flatten())
            {
                back.add(slot, term);
            }
        })
    }

    /// Returns the output of a feed-forward part.
    pub fn feed_forward(&self, part: &FeedForward, x: &Matrix) -> Matrix {
        self.linear(&part.down, &self.hidden_units(part, x))
    }

    /// Returns `sum` plus the output of a feed-forward part.
    pub fn add_feed_forward(&self, part: &FeedForward, x: &Matrix, mut sum: Matrix) -> Matrix {
        let parameters = &self.weights.parameters;
        if !self.is_tracked()
            && self.math().add_feed_forward_at_once(parameters, part, &x.tensor, &mut sum.tensor)
        {
            return sum;
        }
        self.add_linear(&part.down, &self.hidden_units(part, x), sum)
    }

    fn hidden_units(&self, part: &FeedForward, x: &Matrix) -> Matrix {
        let Matrix { tensor: x, slot } = self.linear_as_factor(&part.up, x);
        let activation: Activation = part.activation;
        let mut parameters = 0..0;
        if let Some(convolution) = activation.convolution {
            assert!(x.rows() % convolution.tokens == 0 && x.columns() == convolution.bias.shape[1]);
            parameters = convolution.range();
        }
        let Forward { output, kept } =
            self.math().activate(&self.weights.parameters, &activation, &x);

        self.record(output, parameters, move |back, d_output| {
            let gradient = &mut *back.gradient;
            let d_x = back.math.activate_back(
                back.parameters,
                &activation,
                &x,
                &kept,
                d_output,
                gradient,
            );
            back.add(slot, d_x);
        })
    }

    /// Returns multi-head attention as a factor: softmax(Q·Kᵀ/√d)·V for each head, of width d.
    ///
    /// The `inputs` are factors. Their columns, taken side by side, are Q, K and V. The rows of each
    /// fall into `groups` equal runs, and a query attends to the keys of its own run.
    pub fn attend(&self, inputs: &[&Matrix], groups: usize, heads: usize) -> Matrix {
        self.run_attention(inputs, groups, heads, None)
    }

    /// Returns `sum` plus the result of [`attend`](Self::attend).
    pub fn add_attention(
        &self,
        inputs: &[&Matrix],
        groups: usize,
        heads: usize,
        sum: Matrix,
    ) -> Matrix {
        self.run_attention(inputs, groups, heads, Some(sum))
    }

    fn run_attention(
        &self,
        inputs: &[&Matrix],
        groups: usize,
        heads: usize,
        sum: Option<Matrix>,
    ) -> Matrix {
        let slots: Vec<Option<usize>> = inputs.iter().map(|input| input.slot).collect();
        let inputs = inputs.iter().map(|input| input.tensor.clone()).collect();
        let attention = Attention { inputs, groups, heads, precision: self.factor_dtype() };
        let width = attention.width();
        let [queries, keys, values] =
            attention.parts().map(|part| attention.inputs[part.input].shape());
        assert!(width.is_multiple_of(heads) && keys[0] == values[0]);
        assert!([queries, keys, values].iter().all(|[n, m]| n % groups == 0 && m % width == 0));
        assert!(sum.as_ref().is_none_or(|sum| sum.shape() == [queries[0], width]));

        let sum_slot = sum.as_ref().and_then(|sum| sum.slot);
        let Forward { output, kept } =
            self.math().attend(&attention, sum.map(|sum| sum.tensor), self.is_tracked());
        self.record(output, 0..0, move |back, d_output| {
            let d_inputs = back.math.attend_back(&attention, &kept, &d_output);
            for (slot, d_input) in slots.into_iter().zip(d_inputs) {
                back.add(slot, d_input);
            }
            back.add(sum_slot, d_output);
        })
    }
}
