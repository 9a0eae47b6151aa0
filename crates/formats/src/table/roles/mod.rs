//! Finds which axis a table lies on, and the role of each of its columns.

mod assign;
mod axis;
mod frequency_columns;
mod guess;
mod headings;
mod on_axis;

pub(crate) use assign::{AssignedColumns, SeriesColumns, assign_columns};
pub(crate) use guess::COLUMNS_ADVICE;
pub(crate) use headings::role_of_heading;
