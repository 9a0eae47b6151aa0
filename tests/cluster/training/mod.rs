//! Checks that distributed training gives the single process's answer, whatever happens to its
//! processes.

mod comparison;
mod faults;
mod processes;
mod refusals;
mod same_answer;
mod stopping;

pub(crate) use comparison::assert_matches_single_process;
