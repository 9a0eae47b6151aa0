//! Finds the features of a posterior: its peaks, its sharp lines, and how finely it is resolved.

mod lines;
mod peaks;
mod resolution;
mod smearing;

pub use lines::Line;
pub(crate) use lines::find_lines;
pub use peaks::Peak;
pub(crate) use peaks::find_peaks;
pub use resolution::ResolvedWidth;
pub(crate) use resolution::resolved_widths;
pub(crate) use smearing::Smearing;
