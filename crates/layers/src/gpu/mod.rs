//! Runs the layers as kernels on a GPU, through cubecl.
//!
//! Each file of `kernels/` holds a layer's kernels, and the rule that picks their *plan*: all that
//! is compiled in. A plan depends on the network's widths and the kind of GPU, and never on the size
//! of a batch. Nothing is tuned. Sums are in f32 and in a fixed order, with no atomic operations.

#[cfg(feature = "cuda")]
pub(crate) mod cuda;
mod kernels;
mod launcher;
mod operations;

pub(crate) use launcher::{CompilationStopped, Gpu};
