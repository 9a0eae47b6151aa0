//! Gives arrays their roles.

pub(crate) mod array_roles;
pub(crate) mod bins;
pub(crate) mod blocks;
pub(crate) mod columns;
pub(crate) mod companions;
pub(crate) mod curve_names;
pub(crate) mod cut;
pub(crate) mod orientation;
pub(crate) mod raw_curve;
