//! The model file: its container, the card that describes it, and the files built into the binary.

pub(crate) mod archive;
pub(crate) mod builtin;
pub(crate) mod card;
mod model_file;
