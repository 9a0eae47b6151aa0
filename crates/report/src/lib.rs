//! Draws results, as `report.html` and as a sketch for the terminal. It is for acctl's own use.
//!
//! The page is one file that loads nothing. Its data are JSON, which the scripts in the crate's
//! `page/` folder draw as SVG. Those scripts read the keys that `table_row.rs` and `curve_plots.rs`
//! write.

#![doc(hidden)]

mod curve_plots;
mod page;
mod rounding;
mod sketch;
mod table_row;

pub use page::{ReadResult, page};
pub use sketch::sketch;
