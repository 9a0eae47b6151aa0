//! Interprets a formula's program. Each instruction works on a short run of values at a time, so
//! it is vectorised, and nothing in between leaves the first cache.

use acctl_physics::numeric::vectorised;
use rayon::prelude::*;

use crate::Tensor;
use crate::formula::{Instruction, Operand, Program, steps_of};

const RUN: usize = 256;
/// A thread updates this many values of a state at a time.
const VALUES_PER_TASK: usize = 256 * RUN;

/// The results of one instruction for a run of values. A cache line holds a whole SIMD vector.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Register([f32; RUN]);

struct Interpreter<'a> {
    program: &'a Program,
    shape: [usize; 2],
    /// These are the program's inputs after those that are its state.
    operands: &'a [Operand<Tensor>],
    registers: Vec<Register>,
    has_run: bool,
}

impl<'a> Interpreter<'a> {
    fn new(program: &'a Program, shape: [usize; 2], operands: &'a [Operand<Tensor>]) -> Self {
        let registers = vec![Register([0.0; RUN]); program.instructions.len()];
        Self { program, shape, operands, registers, has_run: false }
    }

    /// Runs the program on the `length` values from `start` on. `state` has the first inputs' values
    /// from `state_start` on.
    #[inline(always)]
    fn run(&mut self, start: usize, length: usize, state: &[&mut [f32]], state_start: usize) {
        for (place, &instruction) in self.program.instructions.iter().enumerate() {
            let (earlier, rest) = self.registers.split_at_mut(place);
            let Register(result) = &mut rest[0];
            let of = |argument: usize| &earlier[argument].0;
            match instruction {
                Instruction::Input(input) if input < state.len() => {
                    result[..length].copy_from_slice(&state[input][state_start..][..length]);
                }
                Instruction::Input(input) => match &self.operands[input - state.len()] {
                    Operand::Matrix(tensor) => {
                        // Every run of a short repeated row begins at the same column.
                        let repeats = tensor.rows() == 1 && RUN.is_multiple_of(self.shape[1]);
                        if !(repeats && self.has_run) {
                            load(&mut result[..length], tensor, self.shape, start);
                        }
                    }
                    Operand::Number(_) if self.has_run => {}
                    Operand::Number(number) => result.fill(*number),
                },
                Instruction::Constant(_) if self.has_run => {}
                Instruction::Constant(bits) => result.fill(f32::from_bits(bits)),
                Instruction::Add(a, b) => combine(result, of(a), of(b), |a, b| a + b),
                Instruction::Subtract(a, b) => combine(result, of(a), of(b), |a, b| a - b),
                Instruction::Multiply(a, b) => combine(result, of(a), of(b), |a, b| a * b),
                Instruction::Divide(a, b) => combine(result, of(a), of(b), |a, b| a / b),
                Instruction::Sqrt(a) => combine(result, of(a), of(a), |a, _| a.sqrt()),
                Instruction::Exp(a) => combine(result, of(a), of(a), |a, _| a.exp()),
                Instruction::Ln(a) => combine(result, of(a), of(a), |a, _| a.ln()),
                Instruction::IfLess(a, b, then, otherwise) => {
                    let [a, b, then, otherwise] = [of(a), of(b), of(then), of(otherwise)];
                    for k in 0..RUN {
                        let choices = [then[k], otherwise[k]];
                        result[k] = if a[k] < b[k] { choices[0] } else { choices[1] };
                    }
                }
            }
        }
        self.has_run = true;
    }

    fn output(&self, output: usize, length: usize) -> &[f32] {
        &self.registers[self.program.outputs[output]].0[..length]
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
fn load(mut run: &mut [f32], operand: &Tensor, shape: [usize; 2], mut start: usize) {
    let values = operand.values();
    if operand.shape() == shape {
        return run.copy_from_slice(&values[start..][..run.len()]);
    }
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
                interpreter.run(start, length, &[], 0);
                for (k, output) in outputs.iter_mut().enumerate() {
                    output.extend_from_slice(interpreter.output(k, length));
                }
            }
        },
    );
    outputs.into_iter().map(|values| Tensor::new(values, shape)).collect()
}

pub(super) fn update(program: &Program, state: &mut [&mut Tensor], operands: &[Operand<Tensor>]) {
    let shape = state[0].shape();
    let mut tasks: Vec<Vec<&mut [f32]>> = Vec::new();
    tasks.resize_with(state[0].size().div_ceil(VALUES_PER_TASK), Vec::new);
    for tensor in state {
        assert_eq!(tensor.shape(), shape, "the parts of a state differ in shape");
        for (task, chunk) in tasks.iter_mut().zip(tensor.values_mut().chunks_mut(VALUES_PER_TASK)) {
            task.push(chunk);
        }
    }

    tasks.into_par_iter().enumerate().for_each(|(task, mut chunks)| {
        let size = chunks[0].len();
        let mut interpreter = Interpreter::new(program, shape, operands);
        vectorised(
            #[inline(always)]
            || {
                for start in (0..size).step_by(RUN) {
                    let length = RUN.min(size - start);
                    interpreter.run(task * VALUES_PER_TASK + start, length, &chunks, start);
                    for (k, chunk) in chunks.iter_mut().enumerate() {
                        chunk[start..][..length].copy_from_slice(interpreter.output(k, length));
                    }
                }
            },
        );
    });
}
