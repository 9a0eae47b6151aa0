//! Records the steps of a forward pass, and takes them back in the opposite order.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::math::Math;
use crate::parameters::Parameters;
use crate::{DeviceLink, Operand, ParameterGradient, Tensor, Weights};

/// A matrix within a pass, whose rows are samples or tokens. Clones share its values.
#[derive(Clone, Debug)]
pub struct Matrix {
    pub(super) tensor: Tensor,
    /// The derivative by the matrix is kept in this slot. It has none if no parameter affects it.
    pub(super) slot: Option<usize>,
}

impl Matrix {
    /// Returns the numbers of rows and of columns.
    pub fn shape(&self) -> [usize; 2] {
        self.tensor.shape()
    }

    /// Cuts the same values into rows of another length.
    pub fn reshape(self, shape: [usize; 2]) -> Self {
        Self { tensor: self.tensor.reshape(shape), ..self }
    }

    /// Returns the same values as a constant, through which no gradient flows.
    pub fn detach(&self) -> Self {
        self.tensor.clone().into()
    }

    /// Returns the values, which are on the pass's device.
    pub fn tensor(&self) -> &Tensor {
        &self.tensor
    }
}

impl From<Tensor> for Matrix {
    fn from(tensor: Tensor) -> Self {
        Self { tensor, slot: None }
    }
}

impl From<&Matrix> for Operand<Matrix> {
    fn from(matrix: &Matrix) -> Self {
        Self::Matrix(matrix.clone())
    }
}

/// What a step back works with.
pub(super) struct StepContext<'a> {
    pub(super) link: &'a DeviceLink,
    pub(super) math: &'a dyn Math,
    pub(super) parameters: &'a Parameters,
    pub(super) gradient: &'a mut ParameterGradient,
    derivatives: &'a mut [Option<Tensor>],
}

impl StepContext<'_> {
    /// Takes what is known so far of the derivative by the matrix of this `slot` and `shape`.
    pub(super) fn take(&mut self, slot: Option<usize>, shape: [usize; 2]) -> Option<Tensor> {
        Some(self.derivatives[slot?].take()?.reshape(shape))
    }

    /// Adds to the derivative in a slot.
    pub(super) fn add(&mut self, slot: Option<usize>, term: Tensor) {
        let Some(index) = slot else { return };
        self.derivatives[index] = Some(match self.take(slot, term.shape()) {
            Some(earlier) => self.link.add(earlier, term),
            None => term,
        });
    }
}

struct Step {
    /// This step and those before it add only to the gradient below this place.
    reach: usize,
    take_back: Box<dyn FnOnce(&mut StepContext) + Send>,
}

#[derive(Default)]
struct Tape {
    steps: Vec<Step>,
    slot_count: usize,
}

/// One run of a network's layers with some weights.
pub struct Pass {
    pub(super) weights: Weights,
    tape: Option<Mutex<Tape>>,
}

impl Pass {
    /// Starts a pass that keeps nothing. It can be used again, and by several threads of the CPU.
    pub fn untracked(weights: &Weights) -> Self {
        Self { weights: weights.clone(), tape: None }
    }

    /// Starts a pass that keeps what its [backward pass](Self::backward) needs.
    pub fn tracked(weights: &Weights) -> Self {
        Self { weights: weights.clone(), tape: Some(Mutex::default()) }
    }

    /// Returns the link to the device that it runs on.
    pub fn link(&self) -> &DeviceLink {
        &self.weights.link
    }

    pub(super) fn math(&self) -> &dyn Math {
        self.link().math()
    }

    pub(super) fn is_tracked(&self) -> bool {
        self.tape.is_some()
    }

    /// Records a step with these `outputs`, which adds to this part of the gradient.
    ///
    /// `take_back` is given the derivative by each output that has entered the objective.
    pub(super) fn record_all<const OUTPUTS: usize>(
        &self,
        outputs: [Tensor; OUTPUTS],
        parameters: Range<usize>,
        take_back: impl FnOnce(&mut StepContext, [Option<Tensor>; OUTPUTS]) + Send + 'static,
    ) -> [Matrix; OUTPUTS] {
        let Some(tape) = &self.tape else { return outputs.map(Matrix::from) };
        let mut tape = tape.lock().unwrap_or_else(PoisonError::into_inner);
        let outputs = outputs.map(|tensor| {
            tape.slot_count += 1;
            Matrix { tensor, slot: Some(tape.slot_count - 1) }
        });

        let places = outputs.each_ref().map(|output| (output.slot, output.shape()));
        let take_back = Box::new(move |context: &mut StepContext| {
            let d_outputs = places.map(|(slot, shape)| context.take(slot, shape));
            if d_outputs.iter().any(Option::is_some) {
                take_back(context, d_outputs);
            }
        });
        let reach = parameters.end.max(tape.steps.last().map_or(0, |step| step.reach));
        tape.steps.push(Step { reach, take_back });
        outputs
    }

    /// Records a step with one output.
    pub(super) fn record(
        &self,
        output: Tensor,
        parameters: Range<usize>,
        take_back: impl FnOnce(&mut StepContext, Tensor) + Send + 'static,
    ) -> Matrix {
        let [output] = self.record_all([output], parameters, |context, [d_output]| {
            take_back(context, d_output.expect("a step is taken back only with a derivative"));
        });
        output
    }

    /// Prepares to differentiate the objective that is `factor` times the sum of all `terms`.
    pub fn backward(self, terms: &Matrix, factor: f32) -> BackwardPass {
        let tape = self.tape.expect("only a tracked pass has a backward pass");
        let Tape { steps, slot_count } = tape.into_inner().unwrap_or_else(PoisonError::into_inner);
        let mut derivatives = vec![None; slot_count];
        let slot = terms.slot.expect("the objective depends on the parameters");
        derivatives[slot] = Some(self.weights.link.filled(terms.shape(), factor));
        BackwardPass { weights: self.weights, steps, derivatives }
    }
}

/// The steps that are still to be taken back. Each frees what it had kept.
pub struct BackwardPass {
    weights: Weights,
    steps: Vec<Step>,
    derivatives: Vec<Option<Tensor>>,
}

impl BackwardPass {
    /// Goes back until `gradient` has all that this pass adds to it from the place `start` on. So
    /// the gradient of the last layers can be sent while that of the others is computed.
    pub fn run_down_to(&mut self, start: usize, gradient: &mut ParameterGradient) {
        let Weights { parameters, link } = &self.weights;
        let derivatives = &mut self.derivatives;
        let mut context =
            StepContext { link, math: link.math(), parameters, gradient, derivatives };
        while let Some(step) = self.steps.pop_if(|step| step.reach > start) {
            (step.take_back)(&mut context);
        }
        link.math().settle(gradient);
    }

    /// Adds all that is left to `gradient`.
    pub fn finish(mut self, gradient: &mut ParameterGradient) {
        self.run_down_to(0, gradient);
    }
}
