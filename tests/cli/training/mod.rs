//! Tests `acctl train`, and the models that it makes.

mod compact;
mod dashboard;
mod own_spectra;
mod paper;
