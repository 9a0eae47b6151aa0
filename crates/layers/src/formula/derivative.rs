//! Differentiates a program by the chain rule, from its outputs back to its inputs.

use super::program::{Instruction, Program};
use super::term::{Recording, Term};

impl Program {
    /// Returns the program that gives the derivative by each of the `wanted` inputs.
    ///
    /// It takes this program's `input_count` inputs, and then the derivative by each of the `known`
    /// outputs. The other outputs do not enter the objective.
    pub(crate) fn derivative(&self, input_count: usize, known: &[usize], wanted: &[usize]) -> Self {
        let recording = Recording::default();
        let results: Vec<Term> = self.instructions.iter().map(|&one| recording.push(one)).collect();
        let zero = results[0].constant(0.0);

        let mut derivatives = vec![None; results.len()];
        for (k, &output) in known.iter().enumerate() {
            let given = recording.push(Instruction::Input(input_count + k));
            add_to(&mut derivatives[self.outputs[output]], given);
        }

        let mut by_input = vec![zero; input_count];
        for (place, &instruction) in self.instructions.iter().enumerate().rev() {
            let Some(d) = derivatives[place] else { continue };
            let result = results[place];
            let contributions = match instruction {
                Instruction::Input(input) => {
                    by_input[input] = d;
                    vec![]
                }
                Instruction::Constant(_) => vec![],
                Instruction::Add(a, b) => vec![(a, d), (b, d)],
                Instruction::Subtract(a, b) => vec![(a, d), (b, zero - d)],
                Instruction::Multiply(a, b) => vec![(a, d * results[b]), (b, d * results[a])],
                Instruction::Divide(a, b) => {
                    let by_numerator = d / results[b];
                    vec![(a, by_numerator), (b, zero - by_numerator * result)]
                }
                Instruction::Abs(a) => vec![(a, results[a].if_less(zero, zero - d, d))],
                Instruction::Sqrt(a) => vec![(a, 0.5 * d / result)],
                Instruction::Exp(a) => vec![(a, d * result)],
                Instruction::Ln(a) => vec![(a, d / results[a])],
                Instruction::IfLess(a, b, then, otherwise) => vec![
                    (then, results[a].if_less(results[b], d, zero)),
                    (otherwise, results[a].if_less(results[b], zero, d)),
                ],
            };
            for (argument, contribution) in contributions {
                add_to(&mut derivatives[argument], contribution);
            }
        }
        recording.program(&wanted.iter().map(|&input| by_input[input]).collect::<Vec<_>>())
    }
}

fn add_to<'a>(sum: &mut Option<Term<'a>>, term: Term<'a>) {
    *sum = Some(sum.map_or(term, |sum| sum + term));
}
