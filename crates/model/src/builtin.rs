//! The models built into the binary.

use std::path::Path;

use acctl_physics::Kernel;

/// The model used for the symmetric kernel when none is named.
pub const DEFAULT_MODEL: &str = "bosonic";

/// The model used for a kernel when none is named.
pub fn default_model(kernel: Kernel) -> &'static str {
    if kernel == Kernel::Fermionic { "fermionic" } else { DEFAULT_MODEL }
}

const MODELS: [(&str, &[u8]); 3] = [
    ("bosonic", include_bytes!("../models/bosonic.safetensors")),
    ("fermionic", include_bytes!("../models/fermionic.safetensors")),
    ("paper-prior", include_bytes!("../models/paper-prior.safetensors")),
];

pub(crate) fn find(name: &Path) -> Option<&'static [u8]> {
    MODELS.iter().find(|(known, _)| name.as_os_str() == *known).map(|(_, bytes)| *bytes)
}

/// Their names.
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
