//! Records arithmetic on terms as the instructions of a program.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Sub};

use super::program::{Instruction, Program};

/// A rule that gives `OUTPUTS` numbers from `INPUTS` numbers.
///
/// ```
/// let softplus = acctl_layers::Formula::new(|[x]| [(x.exp() + 1.0).ln()]);
/// ```
#[derive(Clone, Debug)]
pub struct Formula<const INPUTS: usize, const OUTPUTS: usize> {
    pub(crate) program: Program,
}

impl<const INPUTS: usize, const OUTPUTS: usize> Formula<INPUTS, OUTPUTS> {
    /// Records `rule`. A GPU compiles its constants in, so a number that varies must be an input.
    pub fn new(rule: impl for<'a> FnOnce([Term<'a>; INPUTS]) -> [Term<'a>; OUTPUTS]) -> Self {
        let recording = Recording::default();
        let inputs = std::array::from_fn(|input| recording.push(Instruction::Input(input)));
        let outputs = rule(inputs);
        Self { program: recording.program(&outputs) }
    }
}

/// The instructions so far.
#[derive(Debug, Default)]
pub(super) struct Recording {
    instructions: RefCell<Vec<Instruction>>,
}

impl Recording {
    pub(super) fn push(&self, instruction: Instruction) -> Term<'_> {
        let mut instructions = self.instructions.borrow_mut();
        instructions.push(instruction);
        Term { recording: self, place: instructions.len() - 1 }
    }

    pub(super) fn program(&self, outputs: &[Term]) -> Program {
        let places: Vec<usize> = outputs.iter().map(|term| term.place).collect();
        Program::new(&self.instructions.borrow(), &places)
    }
}

/// A number within a [`Formula`].
#[derive(Clone, Copy, Debug)]
pub struct Term<'a> {
    recording: &'a Recording,
    place: usize,
}

impl Term<'_> {
    /// Returns `value` as a term of the same formula.
    pub fn constant(self, value: f32) -> Self {
        self.recording.push(Instruction::Constant(value.to_bits()))
    }

    pub fn square(self) -> Self {
        self * self
    }

    pub fn abs(self) -> Self {
        self.recording.push(Instruction::Abs(self.place))
    }

    pub fn sqrt(self) -> Self {
        self.recording.push(Instruction::Sqrt(self.place))
    }

    pub fn exp(self) -> Self {
        self.recording.push(Instruction::Exp(self.place))
    }

    pub fn ln(self) -> Self {
        self.recording.push(Instruction::Ln(self.place))
    }

    /// Returns `then` where this is less than `bound`, and elsewhere `otherwise`.
    pub fn if_less(self, bound: Self, then: Self, otherwise: Self) -> Self {
        let choice = Instruction::IfLess(self.place, bound.place, then.place, otherwise.place);
        self.recording.push(choice)
    }

    /// Returns max(x, 0), and passes a NaN on.
    pub fn relu(self) -> Self {
        let zero = self.constant(0.0);
        self.if_less(zero, zero, self)
    }
}

/// Defines an operator between two terms, and between a term and a constant on either side.
macro_rules! operator {
    ($operator:ident, $method:ident, $instruction:ident) => {
        impl $operator for Term<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.recording.push(Instruction::$instruction(self.place, other.place))
            }
        }

        impl $operator<f32> for Term<'_> {
            type Output = Self;

            fn $method(self, constant: f32) -> Self {
                self.$method(self.constant(constant))
            }
        }

        impl<'a> $operator<Term<'a>> for f32 {
            type Output = Term<'a>;

            fn $method(self, term: Term<'a>) -> Term<'a> {
                term.constant(self).$method(term)
            }
        }
    };
}

operator!(Add, add, Add);
operator!(Sub, sub, Subtract);
operator!(Mul, mul, Multiply);
operator!(Div, div, Divide);
