//! The list of instructions that a formula comes to.

/// One step of a program. An argument is the place of an earlier instruction, and means its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Instruction {
    /// This is the operand of that number.
    Input(usize),
    /// These are the bits of an f32.
    Constant(u32),
    Add(usize, usize),
    Subtract(usize, usize),
    Multiply(usize, usize),
    Divide(usize, usize),
    Abs(usize),
    Sqrt(usize),
    Exp(usize),
    Ln(usize),
    /// This is the third argument where the first is less than the second, and else the fourth.
    IfLess(usize, usize, usize, usize),
}

impl Instruction {
    fn with_arguments(self, mut change: impl FnMut(usize) -> usize) -> Self {
        match self {
            Self::Input(_) | Self::Constant(_) => self,
            Self::Add(a, b) => Self::Add(change(a), change(b)),
            Self::Subtract(a, b) => Self::Subtract(change(a), change(b)),
            Self::Multiply(a, b) => Self::Multiply(change(a), change(b)),
            Self::Divide(a, b) => Self::Divide(change(a), change(b)),
            Self::Abs(a) => Self::Abs(change(a)),
            Self::Sqrt(a) => Self::Sqrt(change(a)),
            Self::Exp(a) => Self::Exp(change(a)),
            Self::Ln(a) => Self::Ln(change(a)),
            Self::IfLess(a, b, c, d) => Self::IfLess(change(a), change(b), change(c), change(d)),
        }
    }
}

/// Instructions that turn one value of each operand into one value of each output.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Program {
    pub(crate) instructions: Vec<Instruction>,
    /// The outputs are the results of these instructions.
    pub(crate) outputs: Vec<usize>,
}

impl Program {
    /// Keeps only those of the `recorded` instructions that the `outputs` depend on.
    pub(super) fn new(recorded: &[Instruction], outputs: &[usize]) -> Self {
        let mut is_needed = vec![false; recorded.len()];
        outputs.iter().for_each(|&output| is_needed[output] = true);
        for (place, instruction) in recorded.iter().enumerate().rev() {
            if is_needed[place] {
                instruction.with_arguments(|argument| {
                    is_needed[argument] = true;
                    argument
                });
            }
        }

        let mut instructions = Vec::new();
        let mut new_places = Vec::new();
        for (instruction, is_needed) in recorded.iter().zip(is_needed) {
            new_places.push(instructions.len());
            if is_needed {
                instructions.push(instruction.with_arguments(|argument| new_places[argument]));
            }
        }
        Self { instructions, outputs: outputs.iter().map(|&output| new_places[output]).collect() }
    }
}
