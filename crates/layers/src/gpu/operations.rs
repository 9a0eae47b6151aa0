//! Carries out each of a device's operations with the kernels.

use std::ops::Range;

use super::launcher::{Gpu, GpuRuntime, storage_type};
use crate::formula::{Operand, Program};
use crate::math::{
    Attention, Forward, KernelCounts, Math, NormDerivatives, NormOf, Parcel, RowLists, StopCheck,
};
use crate::parameters::Parameters;
use crate::{
    Activation, ComputeDtype, Linear, Parameter, ParameterGradient, ParameterLayout, Tensor,
};

impl<R: GpuRuntime> Math for Gpu<R> {
    fn upload(&self, on_host: &Tensor) -> Tensor {
        self.write(on_host)
    }

    fn download(&self, tensor: &Tensor) -> Tensor {
        self.read(tensor)
    }

    fn send(&self, tensor: Tensor) -> Parcel {
        R::send(self, tensor)
    }

    fn receive(&self, parcel: Parcel) -> Tensor {
        R::receive(self, parcel)
    }

    fn finish(&self) {
        self.wait();
    }

    fn supports(&self, precision: ComputeDtype) -> bool {
        // cubecl lists bf16 for every NVIDIA GPU, but it came with these tensor cores.
        self.client.properties().supports_type(storage_type(precision))
            && (precision != ComputeDtype::Bf16 || self.has_tensor_cores)
    }

    fn kernel_counts(&self) -> KernelCounts {
        self.counts()
    }

    fn reserved_bytes(&self) -> Option<u64> {
        self.client.memory_usage().ok().map(|usage| usage.bytes_reserved)
    }

    fn stop_compiling_when(&self, should_stop: StopCheck) {
        self.set_stop_check(should_stop);
    }

    fn factors(
        &self,
        layout: &ParameterLayout,
        values: &Tensor,
        precision: ComputeDtype,
    ) -> Tensor {
        self.aligned_factors(layout, values, precision)
    }

    fn evaluate(
        &self,
        program: &Program,
        shape: [usize; 2],
        operands: &[Operand<Tensor>],
    ) -> Vec<Tensor> {
        self.formula(program, shape, operands)
    }

    fn total(&self, x: &Tensor, of_squares: bool) -> f64 {
        self.total_of(x, of_squares)
    }

    fn join_columns(&self, parts: &[(&Tensor, Range<usize>)]) -> Tensor {
        self.joined_columns(parts)
    }

    fn sum_rows(&self, x: &Tensor, lists: &RowLists) -> Tensor {
        self.summed_rows(x, lists)
    }

    fn linear(
        &self,
        parameters: &Parameters,
        layer: &Linear,
        x: &Tensor,
        addend: Option<Tensor>,
        dtype: ComputeDtype,
    ) -> Tensor {
        self.product_forward(parameters, layer, x, addend, dtype)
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
        let parts = self.product_gradient(parameters, layer, x, d_output);
        self.add_later(gradient, layer.range().start, parts);
        is_wanted.then(|| self.product_back(parameters, layer, d_output, addend, x.dtype()))
    }

    fn norm(
        &self,
        parameters: &Parameters,
        norm: &NormOf<Tensor>,
        x: &Tensor,
        dtype: ComputeDtype,
    ) -> Tensor {
        self.normalise(parameters, norm, x, dtype)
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
        let [d_input, d_scale, d_shift] =
            self.normalise_back(parameters, norm, x, d_output, addend);
        let mut d_modulation = None;
        match norm {
            NormOf::Layer(layer) => self.add_later(gradient, layer.range().start, d_scale),
            NormOf::Rms => {}
            NormOf::Modulated { .. } => d_modulation = Some([d_scale, d_shift]),
        }
        NormDerivatives { d_input, d_modulation }
    }

    fn activate(&self, parameters: &Parameters, activation: &Activation, x: &Tensor) -> Forward {
        Forward { output: self.activation(parameters, activation, x, None).0, kept: Vec::new() }
    }

    fn activate_back(
        &self,
        parameters: &Parameters,
        activation: &Activation,
        x: &Tensor,
        _: &[Tensor],
        d_output: Tensor,
        gradient: &mut ParameterGradient,
    ) -> Tensor {
        let (d_x, parts) = self.activation(parameters, activation, x, Some(&d_output));
        if let Some((convolution, parts)) = activation.convolution.zip(parts) {
            self.add_later(gradient, convolution.range().start, parts);
        }
        d_x
    }

    fn attend(&self, attention: &Attention, addend: Option<Tensor>, _: bool) -> Forward {
        self.attention(attention, addend)
    }

    fn attend_back(
        &self,
        attention: &Attention,
        kept: &[Tensor],
        d_output: &Tensor,
    ) -> Vec<Tensor> {
        self.attention_back(attention, kept.try_into().expect("two tensors are kept"), d_output)
    }

    fn add_to_gradient(
        &self,
        parameter: Parameter,
        rows: Tensor,
        gradient: &mut ParameterGradient,
    ) {
        self.add_later(gradient, parameter.start, rows);
    }

    fn settle(&self, gradient: &mut ParameterGradient) {
        self.add_pending(gradient);
    }
}
