//! Tests the results of `acctl run`.

mod conventions;
mod engines;
mod estimate;
mod features;
mod fermions;
mod figures;
mod forecast;
mod knowledge;
mod known_spectrum;
mod library;
mod noise;
mod physics;
mod pitfalls;
