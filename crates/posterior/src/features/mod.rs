//! Finds the features of a posterior: its peaks, lines and gap, the numbers that physicists quote,
//! its real part and its function in real time, and how finely it is resolved.

mod at_zero;
mod gap;
mod gaussian_average;
mod lines;
mod peak_shape;
mod peaks;
mod real_part;
mod real_time;
mod resolution;
mod self_energy;
mod smearing;

pub(crate) use at_zero::AtZero;
pub(crate) use gap::gap;
pub use lines::Line;
pub(crate) use lines::find_lines;
pub(crate) use peak_shape::PeakShape;
pub use peaks::Peak;
pub(crate) use peaks::{FoundPeak, find_peaks};
pub use real_part::RealPart;
pub(crate) use real_part::real_parts;
pub use real_time::RealTime;
pub use resolution::ResolvedWidth;
pub(crate) use resolution::resolved_widths;
pub(crate) use self_energy::{add_constants, draw_constants, quasiparticle_observables};
pub use smearing::Smearing;
