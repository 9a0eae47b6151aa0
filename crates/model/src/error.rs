//! The errors of reading, building and sampling a model, and helpers for checking settings.

/// Why a model could not be read, built or sampled.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// The file cannot be parsed, fails its checksum, or lacks a tensor.
    #[error("damaged, or not a file written by acctl: {0}")]
    Damaged(String),
    /// The file's format is newer than this program.
    #[error("it has format version {found}, and this acctl reads up to {known}; upgrade acctl")]
    Newer { found: u32, known: u32 },
    /// A setting or an input breaks a rule, which the text states.
    #[error("{0}")]
    Invalid(String),
    /// The name is neither a file nor a built-in model. The text lists the built-in models.
    #[error("no such file, and no built-in model of that name (built in: {0})")]
    Unknown(String),
    /// The caller asked for sampling to stop.
    #[error("sampling was stopped")]
    Stopped,
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Device(#[from] crate::DeviceError),
    /// Opening the model with this name or path failed with another of these errors.
    #[error("model {name}: {cause}")]
    Named { name: String, cause: Box<ModelError> },
}

/// Prefixes the error of a failed check with the table of the configuration that it is about.
pub(crate) fn in_table(table: &str, checked: Result<(), ModelError>) -> Result<(), ModelError> {
    checked.map_err(|cause| ModelError::Invalid(format!("[{table}] {cause}")))
}

/// Fails with [`ModelError::Invalid`] and the text of the `rule`, unless the rule `holds`.
pub(crate) fn require(holds: bool, rule: &str) -> Result<(), ModelError> {
    if holds { Ok(()) } else { Err(ModelError::Invalid(rule.into())) }
}
