//! Takes a vector of standard normal variables to peaks, and the peaks to their measurements.

mod dual;
mod forward;
mod integrals;
mod mixture;
mod prior;
mod shape;
mod spline;
mod style;
mod table;

pub(crate) use forward::{ForwardModel, Measurements, ResponseTables};
pub(crate) use mixture::Gaussian;
pub use mixture::PeakMixture;
#[cfg(test)]
pub(crate) use prior::LOG_TOTAL_DEVIATION;
pub(crate) use prior::{MAX_VARIABLE_BLOCKS, PeakPrior};
pub use style::PriorKind;
