//! Rules that update a long state in place, such as an optimiser's.
//!
//! Memory sets the pace of such a pass, and an interpreter would leave it idle most of the time. So
//! a rule is generic: the CPU compiles it for f32, and a GPU records it with terms.

use std::ops::{Add, Div, Mul, Sub};

use super::program::{Instruction, Program};
use super::term::{Recording, Term};

/// An f32, or a [`Term`] that stands for one. The methods are those of a term.
pub trait Number:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    fn constant(self, value: f32) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    fn if_less(self, bound: Self, then: Self, otherwise: Self) -> Self;
}

impl Number for f32 {
    #[inline(always)]
    fn constant(self, value: f32) -> Self {
        value
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.sqrt()
    }

    #[inline(always)]
    fn if_less(self, bound: Self, then: Self, otherwise: Self) -> Self {
        if self < bound { then } else { otherwise }
    }
}

impl Number for Term<'_> {
    fn constant(self, value: f32) -> Self {
        self.constant(value)
    }

    fn abs(self) -> Self {
        self.abs()
    }

    fn sqrt(self) -> Self {
        self.sqrt()
    }

    fn if_less(self, bound: Self, then: Self, otherwise: Self) -> Self {
        self.if_less(bound, then, otherwise)
    }
}

/// A rule for a state of `STATE` vectors, given one more vector and some `NUMBERS`.
pub trait UpdateRule<const STATE: usize, const NUMBERS: usize> {
    /// Returns one place of the new state. Mark it `#[inline(always)]`, so that it is vectorised.
    fn apply<N: Number>(state: [N; STATE], given: N, numbers: [N; NUMBERS]) -> [N; STATE];
}

/// Records a rule. The program's inputs are in the order of its arguments.
pub(crate) fn program_of<const STATE: usize, const NUMBERS: usize, Rule>() -> Program
where
    Rule: UpdateRule<STATE, NUMBERS>,
{
    let recording = Recording::default();
    let input = |place| recording.push(Instruction::Input(place));
    let state = std::array::from_fn(input);
    let numbers = std::array::from_fn(|k| input(STATE + 1 + k));
    recording.program(&Rule::apply(state, input(STATE), numbers))
}
