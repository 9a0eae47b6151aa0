//! Finds the features of a posterior: its peaks, its sharp lines, its real part, and how finely it
//! is resolved.

mod lines;
mod peaks;
mod real_part;
mod resolution;
mod self_energy;
mod smearing;

pub use lines::Line;
pub(crate) use lines::find_lines;
pub use peaks::Peak;
pub(crate) use peaks::{FoundPeak, add_support, find_peaks};
pub use real_part::RealPart;
pub(crate) use real_part::real_parts;
pub use resolution::ResolvedWidth;
pub(crate) use resolution::resolved_widths;
pub(crate) use self_energy::{add_constants, draw_constants, quasiparticle_observables};
pub use smearing::Smearing;
