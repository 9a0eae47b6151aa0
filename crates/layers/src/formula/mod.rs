//! Formulas that are applied to matrices value by value.
//!
//! A formula is written once, as arithmetic on [`Term`]s. That records a `Program`, which the CPU
//! interprets on runs of values, and which a GPU compiles into one kernel. Its derivative is
//! another program.

mod derivative;
mod operand;
mod program;
mod rule;
mod term;

pub use operand::Operand;
pub(crate) use operand::{output_shape, steps_of};
pub(crate) use program::{Instruction, Program};
pub(crate) use rule::program_of;
pub use rule::{Number, UpdateRule};
pub use term::{Formula, Term};
