//! Tests acctl on a real Slurm.

mod cluster;
mod commands;
