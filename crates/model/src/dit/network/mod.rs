//! Defines the layers: an encoder with its heads, and a denoiser on cells that the heads lay out.

mod cells;
mod denoiser;
mod encoder;
mod head_loss;
mod heads;
#[cfg(test)]
mod tests;

pub(super) use cells::{CELLS, Cells};
pub(super) use denoiser::Denoiser;
pub(super) use encoder::{Encoder, TOKENS};
pub(super) use head_loss::head_loss;
pub(super) use heads::Heads;
