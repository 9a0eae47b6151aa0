//! Tests acctl on real users' curves, which are in the folder `field` of the reference data.

mod codes;
mod files;
mod frequencies;
mod known_curves;
mod reading;
mod spectra;
mod warnings;
