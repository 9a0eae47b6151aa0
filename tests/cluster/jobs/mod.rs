//! Checks that the job service gives what `acctl run` gives, whatever happens to its parts.

mod commands;
mod deployment;
mod faults;
mod fetching;
mod group;
mod guards;
mod monitoring;
mod redis_faults;
mod released_formats;
mod scheduling;
mod soak;
mod store_faults;
mod up;
