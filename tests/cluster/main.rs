//! Tests several real processes from end to end, with real Redis, S3 and Slurm servers. All traffic
//! stays on loopback, or in network namespaces that the test makes.

mod files;
mod jobs;
mod polling;
mod releases;
mod services;
mod slurm;
#[path = "../support.rs"]
mod support;
mod training;
