//! Models of p(C | G): the compact noise-aware one and the paper's, their sampler, the devices they
//! run on, and the file that holds them.

mod archive;
mod builtin;
mod card;
mod compact;
mod device;
mod error;
mod file;
mod layout;
mod method;
mod model;
mod network;
mod paper;
mod sampler;
mod weights;

pub use archive::Precision;
pub use builtin::{DEFAULT_MODEL, builtin_models, default_model};
pub use card::{Card, Design, Training};
pub use compact::CompactDesign;
pub use device::{DeviceError, DeviceList, Devices};
pub use error::ModelError;
pub use method::{Batch, Condition};
pub use model::Model;
pub use paper::{Import, PaperDesign, Values};
pub use sampler::{Plan, SamplerOptions, Solver};
pub use weights::Arithmetic;
// For the training crate only. These expose burn's types, and change with them.
#[doc(hidden)]
pub use {
    archive::{Archive, ArchiveWriter},
    compact::Native,
    device::Device,
    method::Loss,
    network::Network,
    weights::{Matrix, Weights},
};
