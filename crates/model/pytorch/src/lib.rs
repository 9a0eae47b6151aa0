//! Reads the PyTorch checkpoints that `acctl-model` imports. It is for acctl's own use.
//!
//! It is a crate of its own so that the deprecated `acctl_formats::Checkpoint` can call it without
//! depending on `acctl-model`.

#![doc(hidden)]

mod archive;
mod checkpoint;
mod objects;
mod pickle;
mod tensor;

pub use checkpoint::PytorchCheckpoint;
