//! Tests that files become the curves they mean, or errors that say what to do.

mod helpers;
mod many_curves;
mod noise;
mod one_curve;
mod properties;
