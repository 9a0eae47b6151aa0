//! Reads the files of ALF: the `g_dat` of its analysis, and its raw bins as text or in `data.h5`.

mod archive;
mod bins;
mod channel;
mod g_dat;
mod text_bins;

pub(super) use archive::read as read_archive;
pub(super) use g_dat::read as read_g_dat;
pub(super) use text_bins::read as read_text_bins;
