//! Holds the parts of one training step, which the local trainer and the cluster's workers share.
//!
//! A step's examples are split into `shards`, which `prefetch` makes ahead of time where it can.
//! The `runner` sums their gradients on the devices, in f16 under a `loss_scale`, and the
//! `optimiser` applies the sum.

mod burn_network;
pub(crate) mod loss_scale;
pub(crate) mod optimiser;
pub(crate) mod prefetch;
pub(crate) mod runner;
pub(crate) mod shards;
