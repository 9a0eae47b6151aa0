//! Tests the files of simulation codes, large archives and weighted integrals, from end to end.

mod archives;
mod spectra;
mod weighted_integrals;
