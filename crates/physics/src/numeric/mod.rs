//! Provides small routines on vectors of numbers.
//!
//! The inner loops choose their instruction set at run time. Except in `weighted_gram`, the order
//! of every sum is fixed, so all instruction sets give the same bits.

mod digits;
mod gram;
mod registers;
mod statistics;
mod vectors;

#[doc(hidden)]
pub use digits::resolved;
pub use digits::short;
#[doc(hidden)]
pub use gram::weighted_gram;
#[doc(hidden)]
pub use registers::clear_vector_registers;
#[doc(hidden)]
pub use statistics::quantiles;
pub use statistics::{deviation, mean, median, quantile, sorted};
pub(crate) use vectors::correlate;
#[doc(hidden)]
pub use vectors::{add_columns, column_products, exp_m1, vectorised};
pub use vectors::{add_scaled, dot, norm, peak};
