//! The compact, noise-aware model: it diffuses a few principal components of √C, given what a
//! curve and its errors say about the prior's modes.
//!
//! The modes are the few shapes of spectrum whose curves differ most within the prior (`bases`). A
//! curve is regressed on them (`mode_posterior`), the result becomes the network's features
//! (`condition`, `pilot`), and the network predicts the components (`denoiser`).

mod bases;
mod condition;
mod denoiser;
mod design;
mod loss;
mod method;
mod mode_posterior;
mod mode_table;
mod pilot;

pub use design::CompactDesign;
pub(crate) use method::CompactMethod;
