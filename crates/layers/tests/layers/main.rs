//! Tests each layer: on the CPU against its definition, and on GPUs against the CPU.

mod cases;
mod definitions;
#[cfg(feature = "gpu")]
mod gpus;
