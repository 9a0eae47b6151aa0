//! Tells times from Matsubara frequencies and Legendre orders, by the numbers alone.

mod ladder;
mod shapes;

pub(crate) use ladder::FrequencyLadder;
pub(crate) use shapes::{is_like_legendre, rises_again, tail_power};
