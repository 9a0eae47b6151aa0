//! Holds the model files that are built into the binary, and finds them by name.

use std::path::Path;

use acctl_physics::Kernel;

/// This model is used for the symmetric kernel when none is named.
pub const DEFAULT_MODEL: &str = "bosonic";

/// Returns the name of the model that is used for a kernel when none is named.
pub fn default_model(kernel: Kernel) -> &'static str {
    if kernel.sampled() == Kernel::Fermionic { "fermionic" } else { DEFAULT_MODEL }
}

/// Each built-in model has a name and the bytes of its file.
const MODELS: [(&str, &[u8]); 3] = [
    ("bosonic", include_bytes!("../../models/bosonic.safetensors")),
    ("fermionic", include_bytes!("../../models/fermionic.safetensors")),
    ("paper-prior", include_bytes!("../../models/paper-prior.safetensors")),
];

/// Returns the file of the built-in model with this name, if there is one.
pub(crate) fn find(name: &Path) -> Option<&'static [u8]> {
    MODELS.iter().find(|(known, _)| name.as_os_str() == *known).map(|(_, bytes)| *bytes)
}

/// Returns the file of the model that is used for a kernel when none is named.
pub(crate) fn default_file(kernel: Kernel) -> &'static [u8] {
    find(default_model(kernel).as_ref()).expect("the default models are built in")
}

/// Returns the names of the built-in models.
pub fn builtin_models() -> Vec<&'static str> {
    MODELS.map(|(name, _)| name).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_matches_its_checksum_and_has_its_name() {
        for (name, bytes) in MODELS {
            assert_eq!(crate::Model::from_bytes(bytes).unwrap().card().name, name);
        }
    }
}
