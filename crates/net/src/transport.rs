//! The time limits and HTTP/2 settings that both ends of a link use.

use std::time::Duration;

/// A quiet link is pinged this often.
pub const PING_EVERY: Duration = Duration::from_secs(1);
/// A link is dead when a ping or a handshake has had no answer for this long.
pub const ANSWER_WITHIN: Duration = Duration::from_secs(4);

/// This many bytes may be in flight on one stream. HTTP/2's usual 64 KiB would cap the rate.
pub(crate) const STREAM_WINDOW_BYTES: u32 = 4 << 20;
/// This many bytes may be in flight on all the streams of one connection together.
pub(crate) const CONNECTION_WINDOW_BYTES: u32 = 16 << 20;
/// No HTTP/2 frame is larger than this.
pub(crate) const MAX_FRAME_BYTES: u32 = 1 << 20;
