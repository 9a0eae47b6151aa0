//! Tests the results of `acctl run`.

mod conventions;
mod fermions;
mod physics;
mod pitfalls;
mod rerun;
