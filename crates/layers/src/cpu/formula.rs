//! Interprets a formula's program. Each instruction works on a short run of values at a time, so
//! it is vectorised, and nothing in between leaves the first cache.

use acctl_physics::numeric::vectorised;

use crate::Tensor;
use crate::formula::{Instruction, Operand, Program, steps_of};

const RUN: usize = 256;

/// The results of one instruction for a run of values. A cache line holds a whole SIMD vector.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Register([f32; RUN]);

struct Interpreter<'a> {
    program: &'a Program,
    shape: [usize; 2],
    operands: &'a [Operand<Tensor>],
    registers: Vec<Register>,
    /// An input that needs no repeating is read where it lies, and leaves its register unused.
    in_place: Vec<Option<&'a [f32; RUN]>>,
}

impl<'a> Interpreter<'a> {
    fn new(program: &'a Program, shape: [usize; 2], operands: &'a [Operand<Tensor>]) -> Self {
        let count = program.instructions.len();
        let registers = vec![Register([0.0; RUN]); count];
        Self { program, shape, operands, registers, in_place: vec![None; count] }
    }

    /// Runs the program on the `length` values from `start` on. The runs must come in order.
    #[inline(always)]
    fn run(&mut self, start: usize, length: usize) {
        let is_first = start == 0;
        for (place, &instruction) in self.program.instructions.iter().enumerate() {
            let (earlier, rest) = self.registers.split_at_mut(place);
            let Register(result) = &mut rest[0];
            let of = |argument: usize| self.in_place[argument].unwrap_or(&earlier[argument].0);
            match instruction {
                Instruction::Input(input) => match &self.operands[input] {
                    Operand::Matrix(tensor) if tensor.shape() == self.shape => {
                        let values = &tensor.values()[start..];
                        self.in_place[place] = values.first_chunk();
                        if length < RUN {
                            result[..length].copy_from_slice(values);
                        }
                    }
                    Operand::Matrix(tensor) => {
                        // Every run of a short repeated row begins at the same column.
                        if is_first || tensor.rows() > 1 || !RUN.is_multiple_of(self.shape[1]) {
                            load_repeated(&mut result[..length], tensor, self.shape, start);
                        }
                    }
                    Operand::Number(number) if is_first => result.fill(*number),
                    Operand::Number(_) => {}
                },
                Instruction::Constant(bits) if is_first => result.fill(f32::from_bits(bits)),
                Instruction::Constant(_) => {}
                Instruction::Add(a, b) => combine(result, of(a), of(b), |a, b| a + b),
                Instruction::Subtract(a, b) => combine(result, of(a), of(b), |a, b| a - b),
                Instruction::Multiply(a, b) => combine(result, of(a), of(b), |a, b| a * b),
                Instruction::Divide(a, b) => combine(result, of(a), of(b), |a, b| a / b),
                Instruction::Abs(a) => combine(result, of(a), of(a), |a, _| a.abs()),
                Instruction::Sqrt(a) => combine(result, of(a), of(a), |a, _| a.sqrt()),
                Instruction::Exp(a) => combine(result, of(a), of(a), |a, _| a.exp()),
                Instruction::Ln(a) => combine(result, of(a), of(a), |a, _| a.ln()),
                Instruction::IfLess(a, b, then, otherwise) => {
                    let [a, b, then, otherwise] = [of(a), of(b), of(then), of(otherwise)];
                    // An `if` would be compiled to a choice of address, which is not vectorised.
                    combine(result, a, b, |a, b| f32::from_bits(u32::from(a < b).wrapping_neg()));
                    for k in 0..RUN {
                        let mask = result[k].to_bits();
                        let chosen = (then[k].to_bits() & mask) | (otherwise[k].to_bits() & !mask);
                        result[k] = f32::from_bits(chosen);
                    }
                }
            }
        }
    }

    fn output(&self, output: usize, length: usize) -> &[f32] {
        let place = self.program.outputs[output];
        &self.in_place[place].unwrap_or(&self.registers[place].0)[..length]
    }
}

#[inline(always)]
fn combine(
    result: &mut [f32; RUN],
    a: &[f32; RUN],
    b: &[f32; RUN],
    rule: impl Fn(f32, f32) -> f32,
) {
    for k in 0..RUN {
        result[k] = rule(a[k], b[k]);
    }
}

/// Fills `run` with the values from `start` on of `operand`, when that is repeated to `shape`.
#[inline(always)]
fn load_repeated(mut run: &mut [f32], operand: &Tensor, shape: [usize; 2], mut start: usize) {
    let values = operand.values();
    let [row_step, column_step] = steps_of(operand, shape);
    while !run.is_empty() {
        let column = start % shape[1];
        let first = start / shape[1] * row_step + column * column_step;
        let (in_row, rest) = run.split_at_mut(run.len().min(shape[1] - column));
        if column_step == 0 {
            in_row.fill(values[first]);
        } else {
            in_row.copy_from_slice(&values[first..][..in_row.len()]);
        }
        start += in_row.len();
        run = rest;
    }
}

pub(super) fn evaluate(
    program: &Program,
    shape: [usize; 2],
    operands: &[Operand<Tensor>],
) -> Vec<Tensor> {
    let size = shape[0] * shape[1];
    let mut outputs: Vec<Vec<f32>> =
        program.outputs.iter().map(|_| Vec::with_capacity(size)).collect();
    let mut interpreter = Interpreter::new(program, shape, operands);
    vectorised(
        #[inline(always)]
        || {
            for start in (0..size).step_by(RUN) {
                let length = RUN.min(size - start);
                interpreter.run(start, length);
                for (k, output) in outputs.iter_mut().enumerate() {
                    output.extend_from_slice(interpreter.output(k, length));
                }
            }
        },
    );
    outputs.into_iter().map(|values| Tensor::new(values, shape)).collect()
}
