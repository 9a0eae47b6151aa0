//! Tests that files become the curves they mean, or errors that say what to do.

mod archives;
mod code_files;
mod every_layout;
mod helpers;
mod many_axes;
mod many_curves;
mod noise;
mod one_curve;
mod poles;
mod properties;
mod reweighting;
mod text_codes;
