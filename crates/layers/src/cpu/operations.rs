//! Carries out each of a device's operations with the CPU's code.

use std::ops::Range;

use super::{activation, attention, elementwise, formula, linear, norm, sums};
use crate::formula::{Operand, Program};
use crate::math::{Attention, Forward, Math, NormDerivatives, NormOf, Parcel, RowLists};
use crate::parameters::Parameters;
use crate::{
    Activation, ComputeDtype, FeedForward, Linear, Parameter, ParameterGradient, ParameterLayout,
    Tensor,
};

#[derive(Debug)]
pub(crate) struct Cpu;

impl Math for Cpu {
    fn upload(&self, on_host: &Tensor) -> Tensor {
        on_host.clone()
    }

    fn download(&self, tensor: &Tensor) -> Tensor {
        tensor.clone()
    }

    fn send(&self, tensor: Tensor) -> Parcel {
        Parcel::OnSender { tensor, place: None }
    }

    fn receive(&self, parcel: Parcel) -> Tensor {
        let (Parcel::OnHost(tensor) | Parcel::OnSender { tensor, .. }) = parcel;
        tensor
    }

    fn factors(&self, _: &ParameterLayout, values: &Tensor, precision: ComputeDtype) -> Tensor {
        linear::rounded(values, precision)
    }

    fn evaluate(
        &self,
        program: &Program,
        shape: [usize; 2],
        operands: &[Operand<Tensor>],
    ) -> Vec<Tensor> {
        formula::evaluate(program, shape, operands)
    }

    fn total(&self, x: &Tensor, of_squares: bool) -> f64 {
        if of_squares { sums::sum_of_squares(x.values()) } else { sums::total(x.values()) }
    }

    fn join_columns(&self, parts: &[(&Tensor, Range<usize>)]) -> Tensor {
        let rows = parts[0].0.rows();
        let columns = parts.iter().map(|(_, range)| range.len()).sum();
        let mut values = Vec::with_capacity(rows * columns);
        for row in 0..rows {
            for (part, range) in parts {
                values.extend_from_slice(&part.values()[row * part.columns()..][range.clone()]);
            }
        }
        Tensor::new(values, [rows, columns])
    }

    fn sum_rows(&self, x: &Tensor, lists: &RowLists) -> Tensor {
        sums::sum_rows(x, lists)
    }

    fn linear(
        &self,
        parameters: &Parameters,
        layer: &Linear,
        x: &Tensor,
        addend: Option<Tensor>,
        _: ComputeDtype,
    ) -> Tensor {
        linear::forward(parameters, layer, x, addend)
    }

    fn linear_back(
        &self,
        parameters: &Parameters,
        layer: &Linear,
        x: &Tensor,
        d_output: &Tensor,
        is_wanted: bool,
        addend: Option<Tensor>,
        gradient: &mut ParameterGradient,
    ) -> Option<Tensor> {
        let [x, d_output] = [x, d_output].map(|one| linear::rounded(one, parameters.precision));
        linear::add_gradient(layer, &x, &d_output, gradient);
        is_wanted.then(|| linear::back(parameters, layer, &d_output, addend))
    }

    fn norm(
        &self,
        parameters: &Parameters,
        norm: &NormOf<Tensor>,
        x: &Tensor,
        _: ComputeDtype,
    ) -> Tensor {
        norm::forward(parameters, norm, x)
    }

    fn norm_back(
        &self,
        parameters: &Parameters,
        norm: &NormOf<Tensor>,
        x: &Tensor,
        d_output: &Tensor,
        addend: Option<Tensor>,
        gradient: &mut ParameterGradient,
    ) -> NormDerivatives {
        norm::back(parameters, norm, x, d_output, addend, gradient)
    }

    fn activate(&self, parameters: &Parameters, activation: &Activation, x: &Tensor) -> Forward {
        activation::forward(parameters, activation, x)
    }

    fn activate_back(
        &self,
        parameters: &Parameters,
        activation: &Activation,
        x: &Tensor,
        kept: &[Tensor],
        d_output: Tensor,
        gradient: &mut ParameterGradient,
    ) -> Tensor {
        activation::back(parameters, activation, x, &kept[0], d_output, gradient)
    }

    fn add_feed_forward_at_once(
        &self,
        parameters: &Parameters,
        part: &FeedForward,
        x: &Tensor,
        sum: &mut Tensor,
    ) -> bool {
        linear::add_sparse_feed_forward(parameters, part, x, sum)
    }

    fn attend(&self, attention: &Attention, addend: Option<Tensor>, is_tracked: bool) -> Forward {
        attention::forward(attention, addend, is_tracked)
    }

    fn attend_back(
        &self,
        attention: &Attention,
        kept: &[Tensor],
        d_output: &Tensor,
    ) -> Vec<Tensor> {
        attention::back(attention, kept, d_output)
    }

    fn add_to_gradient(
        &self,
        parameter: Parameter,
        rows: Tensor,
        gradient: &mut ParameterGradient,
    ) {
        elementwise::add_rows(gradient.part(parameter.range()), rows.values());
    }

    fn settle(&self, gradient: &mut ParameterGradient) {
        // Reaching the start clears all that is still stale.
        gradient.part(0..0);
    }
}
