//! Compiles a formula's program into one kernel, with a thread for each value.

use cubecl::prelude::*;

use crate::formula::{Instruction, Operand, Program, steps_of};
use crate::gpu::launcher::{BLOCK_THREADS, Gpu, GpuRuntime, array};
use crate::{ComputeDtype, Tensor};

/// Where an input of the program is among the kernel's arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Source {
    Matrix(usize),
    Number(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct FormulaPlan {
    program: Program,
    sources: Vec<Source>,
}

/// An operand, with how far to move in it for the output's next row and next column.
#[derive(CubeLaunch, CubeType)]
struct RepeatedMatrix {
    values: Array<f32>,
    row_step: usize,
    column_step: usize,
}

#[cube(launch_unchecked)]
fn formula(
    matrices: &Sequence<RepeatedMatrix>,
    numbers: &Sequence<f32>,
    outputs: &mut Sequence<Array<f32>>,
    size: usize,
    columns: usize,
    #[comptime] plan: FormulaPlan,
) {
    let place = CUBE_POS * BLOCK_THREADS + UNIT_POS as usize;
    if place >= size {
        terminate!();
    }
    let row = place / columns;
    let column = place % columns;

    let mut results = Sequence::<f32>::new();
    #[unroll]
    for k in 0..comptime!(plan.program.instructions.len()) {
        let result = match comptime!(plan.program.instructions[k]) {
            Instruction::Input(input) => match comptime!(plan.sources[input]) {
                Source::Matrix(index) => {
                    let matrix = matrices.index(index);
                    matrix.values[row * matrix.row_step + column * matrix.column_step]
                }
                Source::Number(index) => numbers[index],
            },
            Instruction::Constant(bits) => f32::new(comptime!(f32::from_bits(bits))),
            Instruction::Add(a, b) => results[a] + results[b],
            Instruction::Subtract(a, b) => results[a] - results[b],
            Instruction::Multiply(a, b) => results[a] * results[b],
            Instruction::Divide(a, b) => results[a] / results[b],
            Instruction::Abs(a) => results[a].abs(),
            Instruction::Sqrt(a) => results[a].sqrt(),
            Instruction::Exp(a) => results[a].exp(),
            Instruction::Ln(a) => results[a].ln(),
            Instruction::IfLess(a, b, then, otherwise) => {
                select(results[a] < results[b], results[then], results[otherwise])
            }
        };
        results.push(result);
    }
    #[unroll]
    for k in 0..comptime!(plan.program.outputs.len()) {
        let output = outputs.index_mut(k);
        output[place] = results[comptime!(plan.program.outputs[k])];
    }
}

impl<R: GpuRuntime> Gpu<R> {
    pub(in crate::gpu) fn formula(
        &self,
        program: &Program,
        shape: [usize; 2],
        operands: &[Operand<Tensor>],
    ) -> Vec<Tensor> {
        let mut matrices = SequenceArg::new();
        let mut numbers = SequenceArg::new();
        let mut sources = Vec::new();
        for operand in operands {
            match operand {
                Operand::Matrix(tensor) => {
                    assert_eq!(tensor.dtype(), ComputeDtype::F32, "a formula takes no factor");
                    let [row_step, column_step] = steps_of(tensor, shape);
                    sources.push(Source::Matrix(matrices.values.len()));
                    matrices.push(RepeatedMatrixLaunch::new(array(tensor), row_step, column_step));
                }
                Operand::Number(number) => {
                    sources.push(Source::Number(numbers.values.len()));
                    numbers.push(*number);
                }
            }
        }
        let outputs: Vec<Tensor> =
            program.outputs.iter().map(|_| self.empty(shape, ComputeDtype::F32)).collect();
        let targets = outputs.iter().map(array).collect();

        let plan = FormulaPlan { program: program.clone(), sources };
        let size = shape[0] * shape[1];
        // SAFETY: The outputs have this size, and `steps_of` has checked that the operands fit it.
        self.launch(
            &plan,
            [size.div_ceil(BLOCK_THREADS), BLOCK_THREADS],
            |client, grid, block| unsafe {
                let plan = plan.clone();
                formula::launch_unchecked(
                    client, grid, block, matrices, numbers, targets, size, shape[1], plan,
                );
            },
        );
        outputs
    }
}
