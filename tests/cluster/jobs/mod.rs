//! Checks that the job service gives what `acctl run` gives, whatever happens to its parts.

mod commands;
mod deployment;
mod faults;
mod guards;
mod monitoring;
mod released_formats;
mod scheduling;
