//! Makes a valid curve.

pub(crate) mod mirror;
pub(crate) mod noise;
pub(crate) mod points;
pub(crate) mod reading;
pub(crate) mod row_order;
pub(crate) mod times;
