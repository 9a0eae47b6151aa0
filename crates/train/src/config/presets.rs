//! Lists the training configs that are built into the binary.

/// The built-in configs, each as its name and its TOML text.
pub const PRESETS: [(&str, &str); 8] = [
    ("smoke", include_str!("../../configs/smoke.toml")),
    ("physics", include_str!("../../configs/physics.toml")),
    ("bosonic", include_str!("../../configs/bosonic.toml")),
    ("fermionic", include_str!("../../configs/fermionic.toml")),
    ("paper-prior", include_str!("../../configs/paper-prior.toml")),
    ("paper-small", include_str!("../../configs/paper-small.toml")),
    ("regression-small", include_str!("../../configs/regression-small.toml")),
    ("paper", include_str!("../../configs/paper.toml")),
];
