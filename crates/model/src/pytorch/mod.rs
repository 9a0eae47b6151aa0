//! Reads the PyTorch checkpoints that are imported as models, without running anything in them.

mod archive;
mod checkpoint;
mod objects;
mod pickle;
mod tensor;

pub use checkpoint::PytorchCheckpoint;
