//! Reads text files in three steps: `fields` splits the lines, `scan` notes which cells of each
//! line are numbers, and `find_table` picks out the lines that form the table.

pub(crate) mod fields;
pub(crate) mod find_table;
pub(crate) mod scan;
