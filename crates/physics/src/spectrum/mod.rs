//! Describes spectra: their frequency grids, their units, and what can be read off them.

pub(crate) mod grid;
pub mod observables;
#[doc(hidden)]
pub mod peaks;
pub(crate) mod resampling;
pub(crate) mod units;
