//! Tests `acctl train`, and the models that it makes.

mod compact;
mod own_spectra;
mod paper;
