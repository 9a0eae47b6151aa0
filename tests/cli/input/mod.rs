//! Tests how acctl reads its input, sound or not.

mod bad_input;
mod files;
mod labels;
