//! These commands write the files with which an installation is set up.

mod access;
mod completions;
mod presets;

pub(super) use access::AccessCommand;
pub(super) use completions::CompletionsCommand;
pub(super) use presets::PresetsCommand;
