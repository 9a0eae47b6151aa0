//! Reads the files of simulation codes.

pub(crate) mod alf;
