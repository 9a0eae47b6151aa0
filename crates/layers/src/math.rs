//! Defines what a kind of hardware must compute, so that every network runs on it.
//!
//! A function that takes an `addend` returns that plus its result, in the addend's type. A `_back`
//! function is given `d_output`, returns the derivative by the layer's input in that input's type,
//! and adds the derivative by the layer's own parameters to `gradient`.

use std::ops::Range;

use crate::formula::{Operand, Program};
use crate::parameters::Parameters;
use crate::{
    Activation, ComputeDtype, FeedForward, LayerNorm, Linear, Parameter, ParameterGradient,
    ParameterLayout, Tensor,
};

/// A way to normalise each row of a matrix. `T` is the type of a modulation's matrices.
#[derive(Clone, Copy, Debug)]
pub enum NormOf<T> {
    Layer(LayerNorm),
    /// This scales each row to a root mean square of 1.
    Rms,
    /// This is `Rms` times (1 + `scale`), plus `shift`. The rows fall into equal runs, and each run
    /// has one row of those two.
    Modulated {
        scale: T,
        shift: T,
    },
}

impl<T> NormOf<T> {
    pub(crate) fn map<'a, U>(&'a self, change: impl Fn(&'a T) -> U) -> NormOf<U> {
        match self {
            Self::Layer(layer) => NormOf::Layer(*layer),
            Self::Rms => NormOf::Rms,
            Self::Modulated { scale, shift } => {
                NormOf::Modulated { scale: change(scale), shift: change(shift) }
            }
        }
    }
}

/// The derivatives by what went into a norm.
pub(crate) struct NormDerivatives {
    pub(crate) d_input: Tensor,
    /// A modulated norm has these, by its scale and by its shift.
    pub(crate) d_modulation: Option<[Tensor; 2]>,
}

/// The operands of multi-head attention.
#[derive(Clone, Debug)]
pub(crate) struct Attention {
    /// Their columns, taken side by side, are the queries, the keys and the values.
    pub(crate) inputs: Vec<Tensor>,
    /// The rows fall into this many equal runs, and a query attends to the keys of its own run.
    pub(crate) groups: usize,
    pub(crate) heads: usize,
    pub(crate) precision: ComputeDtype,
}

/// Where the queries, the keys or the values are.
#[derive(Clone, Copy)]
pub(crate) struct AttentionPart {
    /// This is a place in [`Attention::inputs`].
    pub(crate) input: usize,
    pub(crate) first_column: usize,
}

impl Attention {
    /// Returns the number of columns of the queries, which is also that of the output.
    pub(crate) fn width(&self) -> usize {
        self.inputs.iter().map(Tensor::columns).sum::<usize>() / 3
    }

    pub(crate) fn head_width(&self) -> usize {
        self.width() / self.heads
    }

    /// Returns where the queries, the keys and the values are, in that order.
    pub(crate) fn parts(&self) -> [AttentionPart; 3] {
        let mut parts = self.inputs.iter().enumerate().flat_map(|(input, tensor)| {
            let first_columns = (0..tensor.columns()).step_by(self.width());
            first_columns.map(move |first_column| AttentionPart { input, first_column })
        });
        std::array::from_fn(|_| parts.next().expect("the inputs hold three parts"))
    }

    /// Returns the numbers of queries and of keys in a group.
    pub(crate) fn lengths(&self) -> [usize; 2] {
        let [query, key, _] = self.parts();
        [query, key].map(|part| self.inputs[part.input].rows() / self.groups)
    }
}

/// A layer's output, with anything more that its backward form wants on this hardware.
pub(crate) struct Forward {
    pub(crate) output: Tensor,
    pub(crate) kept: Vec<Tensor>,
}

/// For each row of an output, the rows of an input that are summed in it.
#[derive(Clone, Debug)]
pub(crate) struct RowLists {
    /// List k is `rows[starts[k]..starts[k + 1]]`.
    pub(crate) starts: Vec<u32>,
    pub(crate) rows: Vec<u32>,
}

/// A tensor on its way from one device to another.
pub(crate) enum Parcel {
    #[cfg_attr(not(feature = "wgpu"), allow(dead_code))]
    OnHost(Tensor),
    /// The tensor is still on the sender, which has finished computing it. For a GPU, `place` is
    /// its number and the tensor's address there.
    OnSender {
        tensor: Tensor,
        #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
        place: Option<(usize, u64)>,
    },
}

/// What a GPU has been asked to do since it was opened.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct KernelCounts {
    pub(crate) launches: u64,
    pub(crate) distinct: u64,
}

/// Says whether to stop waiting for kernels to be compiled.
pub(crate) type StopCheck = std::sync::Arc<dyn Fn() -> bool + Send + Sync>;

/// The operations of one device. They unwind if it fails.
pub(crate) trait Math: std::fmt::Debug + Send + Sync {
    fn upload(&self, on_host: &Tensor) -> Tensor;

    /// Waits for a tensor in f32, and copies it to the host.
    fn download(&self, tensor: &Tensor) -> Tensor;

    /// Makes a tensor ready for another device of the same kind to [receive](Self::receive).
    fn send(&self, tensor: Tensor) -> Parcel;

    /// Returns a copy of what was sent. The sender's memory is not read once this has returned.
    fn receive(&self, parcel: Parcel) -> Tensor;

    /// Waits until all that has been asked for is done.
    fn finish(&self) {}

    fn supports(&self, _precision: ComputeDtype) -> bool {
        true
    }

    fn kernel_counts(&self) -> KernelCounts {
        KernelCounts::default()
    }

    /// Returns how much of the device's memory has been taken, if that is known. None is given
    /// back, so it is also the peak.
    fn reserved_bytes(&self) -> Option<u64> {
        None
    }

    /// Has the device ask `should_stop` before it compiles a kernel.
    fn stop_compiling_when(&self, _should_stop: StopCheck) {}

    /// Returns the flat parameter vector in the form in which linear layers read it.
    fn factors(&self, layout: &ParameterLayout, values: &Tensor, precision: ComputeDtype)
    -> Tensor;

    /// Returns the outputs of a program, which have this `shape`.
    fn evaluate(
        &self,
        program: &Program,
        shape: [usize; 2],
        operands: &[Operand<Tensor>],
    ) -> Vec<Tensor>;

    /// Returns the sum of all values, or of their squares. It rounds alike on every call.
    fn total(&self, x: &Tensor, of_squares: bool) -> f64;

    /// Lays these ranges of columns side by side.
    fn join_columns(&self, parts: &[(&Tensor, Range<usize>)]) -> Tensor;

    /// Returns a row for each list, which is the sum of the listed rows of `x`.
    fn sum_rows(&self, x: &Tensor, lists: &RowLists) -> Tensor;

    /// Returns x·W + b. A GPU stores it in `dtype`.
    fn linear(
        &self,
        parameters: &Parameters,
        layer: &Linear,
        x: &Tensor,
        addend: Option<Tensor>,
        dtype: ComputeDtype,
    ) -> Tensor;

    /// Adds xᵀ·d_output to the gradient of W and the rows of `d_output` to that of b. Returns
    /// d_output·Wᵀ if that `is_wanted`.
    #[expect(clippy::too_many_arguments, reason = "it is every `_back` function's list, and one")]
    fn linear_back(
        &self,
        parameters: &Parameters,
        layer: &Linear,
        x: &Tensor,
        d_output: &Tensor,
        is_wanted: bool,
        addend: Option<Tensor>,
        gradient: &mut ParameterGradient,
    ) -> Option<Tensor>;

    /// Normalises each row of `x`, which is in f32. A GPU stores the result in `dtype`.
    fn norm(
        &self,
        parameters: &Parameters,
        norm: &NormOf<Tensor>,
        x: &Tensor,
        dtype: ComputeDtype,
    ) -> Tensor;

    /// For a row that was normalised to y by the factor f, the derivative is f·(d − y·mean(y·d)),
    /// where d is the derivative by y. A layer norm first takes the mean out of d.
    fn norm_back(
        &self,
        parameters: &Parameters,
        norm: &NormOf<Tensor>,
        x: &Tensor,
        d_output: &Tensor,
        addend: Option<Tensor>,
        gradient: &mut ParameterGradient,
    ) -> NormDerivatives;

    fn activate(&self, parameters: &Parameters, activation: &Activation, x: &Tensor) -> Forward;

    fn activate_back(
        &self,
        parameters: &Parameters,
        activation: &Activation,
        x: &Tensor,
        kept: &[Tensor],
        d_output: Tensor,
        gradient: &mut ParameterGradient,
    ) -> Tensor;

    /// Adds a feed-forward part's output to `sum` and returns true, if there is a quicker way to do
    /// that than layer by layer. No derivative can follow.
    fn add_feed_forward_at_once(
        &self,
        _parameters: &Parameters,
        _part: &FeedForward,
        _x: &Tensor,
        _sum: &mut Tensor,
    ) -> bool {
        false
    }

    /// Returns softmax(Q·Kᵀ/√d)·V for each head, whose width is d.
    fn attend(&self, attention: &Attention, addend: Option<Tensor>, is_tracked: bool) -> Forward;

    /// Returns the derivative by each of the inputs. Through the softmax p, a derivative dᵢ becomes
    /// pᵢ·(dᵢ − Σⱼ pⱼ·dⱼ).
    fn attend_back(&self, attention: &Attention, kept: &[Tensor], d_output: &Tensor)
    -> Vec<Tensor>;

    /// Adds each of these `rows` to the gradient of `parameter`.
    fn add_to_gradient(&self, parameter: Parameter, rows: Tensor, gradient: &mut ParameterGradient);

    /// Completes whatever work on `gradient` has been put off.
    fn settle(&self, gradient: &mut ParameterGradient);
}
