//! The training configs that are built into the binary.

/// Each name, and its TOML.
pub const PRESETS: [(&str, &str); 7] = [
    ("smoke", include_str!("../configs/smoke.toml")),
    ("bosonic", include_str!("../configs/bosonic.toml")),
    ("fermionic", include_str!("../configs/fermionic.toml")),
    ("paper-prior", include_str!("../configs/paper-prior.toml")),
    ("paper-small", include_str!("../configs/paper-small.toml")),
    ("regression-small", include_str!("../configs/regression-small.toml")),
    ("paper", include_str!("../configs/paper.toml")),
];
