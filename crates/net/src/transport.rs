//! The time limits and HTTP/2 settings that both ends of a link use.

use std::time::Duration;

/// A quiet link is pinged this often.
pub const PING_EVERY: Duration = Duration::from_secs(1);
/// A link is dead when a ping or a handshake has had no answer for this long.
pub const ANSWER_WITHIN: Duration = Duration::from_secs(4);

/// Says how many bytes the other end may send ahead. A ping and its answer queue behind them all,
/// so a link that needs longer than [`ANSWER_WITHIN`] for a stream's window is taken for dead.
#[derive(Clone, Copy)]
pub(crate) struct FlowControl {
    pub(crate) stream_window_bytes: u32,
    /// This bounds all the streams of one connection together.
    pub(crate) connection_window_bytes: u32,
    pub(crate) max_frame_bytes: u32,
}

impl FlowControl {
    /// Gradients cross a cluster's own network, where HTTP/2's usual 64 KiB would cap the rate.
    pub(crate) const FOR_TRAINING: Self = Self {
        stream_window_bytes: 4 << 20,
        connection_window_bytes: 16 << 20,
        max_frame_bytes: 1 << 20,
    };
    /// Jobs also come through tunnels and from home. With these windows, pings are answered in time
    /// on links as slow as about 0.6 Mbit/s.
    pub(crate) const FOR_JOBS: Self = Self {
        stream_window_bytes: 256 << 10,
        connection_window_bytes: 512 << 10,
        max_frame_bytes: 16 << 10,
    };
}
