//! Holds the model files that are built into the binary, and finds them by name.

use std::path::Path;

use acctl_physics::Kernel;

/// This model is used for the symmetric kernel when none is named.
pub const DEFAULT_MODEL: &str = "bosonic";

/// Returns the name under which the default model opens for a kernel.
pub fn default_model(kernel: Kernel) -> &'static str {
    if kernel.sampled() == Kernel::Fermionic { "fermionic" } else { DEFAULT_MODEL }
}

/// A model's file with its SHA-256, which spares every start the hashing.
#[derive(Clone, Copy)]
pub(crate) struct BuiltinFile {
    pub(crate) bytes: &'static [u8],
    pub(crate) sha256: &'static str,
}

static PHYSICS: BuiltinFile = BuiltinFile {
    bytes: include_bytes!("../../models/physics.safetensors"),
    sha256: "15d8b8699b1879310f0118b602071c7cb07962625e68813b150ef10ec9a236e7",
};
static PAPER_PRIOR: BuiltinFile = BuiltinFile {
    bytes: include_bytes!("../../models/paper-prior.safetensors"),
    sha256: "22f12c40c02ad96da5f25ffa523293a8e53126c6b1f10e422e9f345537a77f72",
};

/// Each name stands for a file and the kernel that it opens for.
static MODELS: [(&str, &BuiltinFile, Kernel); 4] = [
    ("physics", &PHYSICS, Kernel::Symmetric),
    ("bosonic", &PHYSICS, Kernel::Symmetric),
    ("fermionic", &PHYSICS, Kernel::Fermionic),
    ("paper-prior", &PAPER_PRIOR, Kernel::Symmetric),
];

/// Stored jobs may name these files, which were the defaults of earlier releases.
const FORMER_DEFAULTS: [&str; 2] = [
    "9968205858caa1ebc6c8dfb6d9bae1ed6f5e5debd9121bd1de32a9f1417b48d8",
    "56e469c090f20a871f9ee2b80e0542ad521a2b0886c36d4c969f40668eb62574",
];

/// Returns the file of the built-in model with this name, and the kernel that it opens for.
pub(crate) fn find(name: &Path) -> Option<(BuiltinFile, Kernel)> {
    let (_, file, kernel) = MODELS.iter().find(|(known, ..)| name.as_os_str() == *known)?;
    Some((**file, *kernel))
}

/// Returns the names of the built-in models.
pub fn builtin_models() -> Vec<&'static str> {
    MODELS.map(|(name, ..)| name).into()
}

/// Tells whether the file with this SHA-256 is, or was in some release, used when none is named.
pub fn is_default_model(sha256: &str) -> bool {
    sha256 == PHYSICS.sha256 || FORMER_DEFAULTS.contains(&sha256)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Model;

    #[test]
    fn each_matches_its_checksums_and_opens_for_its_kernel() {
        for (name, file, kernel) in MODELS {
            assert_eq!(Model::from_bytes(file.bytes).unwrap().sha256(), file.sha256);
            assert_eq!(Model::open(name.as_ref()).unwrap().span().kernel(), kernel);
        }
    }
}
