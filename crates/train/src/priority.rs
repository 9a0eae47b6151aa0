//! Makes work that can wait give way to the rest.

/// Lets the calling thread, and those that it starts, have only the time that others leave.
pub(crate) fn lower_priority() {
    // Elsewhere the call would lower that of the whole process.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(19);
}
