//! Holds the parts of one training step, which the local trainer and the cluster's workers share.
//!
//! The `accumulator` cuts a step's examples into `shards`, takes them from the supply of
//! `examples`, and sums their `gradient`, in f16 under a `loss_scale`. The `model` in training then
//! applies that sum, with the `optimiser`. The `runner` gives the shards to `cpu_runner` or to
//! `device_runner`, which both take each through a `shard_pass`. On GPUs only examples and losses
//! cross to the host.
//!
//! A *shard* is the examples that one thread or device takes at a time. A *bucket* is a range of
//! the flat parameter vector, which holds either the input layers or one block. *The CPU as a
//! whole* is rayon's pool, as opposed to *separate* devices, which each have a thread of their own.

pub(crate) mod accumulator;
mod cpu_runner;
mod device_runner;
pub(crate) mod examples;
pub(crate) mod gradient;
pub(crate) mod local_step;
pub(crate) mod loss_scale;
pub(crate) mod model;
pub(crate) mod optimiser;
pub(crate) mod runner;
mod shard_pass;
pub(crate) mod shards;
#[cfg(test)]
mod tests;
