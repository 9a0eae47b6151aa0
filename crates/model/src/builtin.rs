//! The models built into the binary.

use std::path::Path;

/// The model used when none is named.
pub const DEFAULT_MODEL: &str = "paper-prior";

const MODELS: [(&str, &[u8]); 1] =
    [("paper-prior", include_bytes!("../models/paper-prior.safetensors"))];

pub(crate) fn find(name: &Path) -> Option<&'static [u8]> {
    MODELS.iter().find(|(known, _)| name.as_os_str() == *known).map(|(_, bytes)| *bytes)
}

/// Their names.
pub fn builtin_models() -> Vec<&'static str> {
    MODELS.map(|(name, _)| name).into()
}
