//! Turns bytes into arrays.

pub(crate) mod bytes;
pub(crate) mod cell_table;
pub(crate) mod hdf5;
pub(crate) mod npy;
pub(crate) mod npz;
pub(crate) mod text;
