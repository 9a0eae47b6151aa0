//! Turns the bytes of a file into arrays and tables of cells, without asking what they mean.

pub(crate) mod array;
pub(crate) mod bytes;
pub(crate) mod cell_table;
pub(crate) mod hdf5;
pub(crate) mod large_archive;
pub(crate) mod named_arrays;
pub(crate) mod npy;
pub(crate) mod npz;
pub(crate) mod text;
