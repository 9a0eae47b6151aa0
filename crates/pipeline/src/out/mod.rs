//! Decides where results go in a user's directory, and keeps its index and its report.

pub(crate) mod file_contents;
pub(crate) mod redraw;
pub(crate) mod result_index;
pub(crate) mod result_names;
