//! A sampling worker. It leases curves a little ahead of need, so that reading, computing and
//! storing overlap.
//!
//! `lifecycle` starts and stops the worker. In between, `leaser` asks the service for curves and
//! reads them through `cache`, `runner` computes and stores each one, and `tracker` renews the
//! leases and reports each curve's `outcome`.

mod cache;
mod leaser;
mod lifecycle;
mod load;
mod lru;
mod outcome;
mod runner;
mod tracker;

pub use lifecycle::{WorkerOptions, WorkerSummary, work};
