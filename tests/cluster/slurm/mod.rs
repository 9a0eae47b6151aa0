//! Tests acctl on a real Slurm.

mod cluster;
mod commands;
mod three_nodes;
