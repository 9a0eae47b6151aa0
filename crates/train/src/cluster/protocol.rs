//! Numbers the protocol that a coordinator and its workers must share.

/// Raise this when two releases would compute other examples or updates, or misread each other.
pub(super) const PROTOCOL_VERSION: u32 = 1;
