//! Tests that no result is lost, mixed or needlessly computed again, and no other file changed.

mod faults;
mod identity;
mod other_files;
mod random_history;
mod rerun;
mod workbench;
