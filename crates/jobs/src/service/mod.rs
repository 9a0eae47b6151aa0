//! The job service. It keeps no state of its own: the store has what must last, and Redis has the
//! queue. Any number of replicas may therefore serve the same store.
//!
//! `server` starts it. Most of the other files add methods to the one `JobServiceHandler`.

mod caller;
mod handler;
mod maintenance;
mod models;
mod monitoring;
mod queue;
mod rebuild;
mod results;
mod server;
mod signing;
mod submit;
mod user_calls;
mod users;
mod worker_calls;

pub(crate) use queue::RedisLink;
pub use server::{JobService, SERVICE_PARTS, ServeOptions};
