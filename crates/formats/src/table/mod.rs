//! Gives the cells of a table their roles, and cuts the table into raw curves.
//!
//! `cut` holds the sequence of steps. It turns the table so that τ runs down it (`orientation`),
//! finds its axis and the role of each column (`roles`), splits the rows into blocks (`blocks`), gathers what
//! are bins of one curve (`bins`), and names the curves that result (`curve_names`). `matrix` ties the
//! elements of a matrix together.

pub(crate) mod array_roles;
mod bins;
mod blocks;
pub(crate) mod companions;
mod curve_names;
pub(crate) mod cut;
pub(crate) mod heuristics;
mod matrix;
mod orientation;
pub(crate) mod raw_curve;
pub(crate) mod roles;
