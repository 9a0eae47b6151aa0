//! Gives the cells of a table their roles, and cuts the table into raw curves.
//!
//! `cut` holds the sequence of steps. It turns the table so that τ runs down it (`orientation`),
//! finds its axis and the role of each column (`roles`), splits the rows into blocks (`blocks`),
//! gathers what are bins of one curve (`bins`), and names the curves that result (`curve_names`).
//! `many_axes` lays an array of three or more axes out as such a table, `matrix` ties the elements
//! of a matrix together, and `reweighting` divides bins by their signs.

pub(crate) mod array_roles;
mod bins;
pub(crate) mod blocks;
pub(crate) mod companions;
pub(crate) mod curve_names;
pub(crate) mod cut;
pub(crate) mod heuristics;
pub(crate) mod many_axes;
pub(crate) mod matrix;
mod orientation;
pub(crate) mod raw_curve;
pub(crate) mod reweighting;
pub(crate) mod roles;
