//! Models of p(C | G): the compact noise-aware one and the paper's, their sampler, the devices they
//! run on, and the file that holds them.

mod archive;
mod builtin;
mod card;
mod compact;
mod deprecated;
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

pub use archive::StorageDtype;
pub use builtin::{DEFAULT_MODEL, builtin_models, default_model};
pub use card::{ModelCard, ModelDesign, TrainingRecord};
pub use compact::CompactDesign;
pub use deprecated::*;
pub use device::{DeviceError, DeviceList, Devices};
pub use error::ModelError;
pub use method::{CurveCondition, TrainingBatch};
pub use model::Model;
pub use paper::{PaperDesign, PaperImport, ShapedValues};
pub use sampler::{SamplerOptions, SamplingPlan, Solver};
pub use weights::ComputeDtype;
// For the training crate only. These expose burn's types, and change with them.
#[doc(hidden)]
pub use {
    acctl_pytorch::PytorchCheckpoint,
    archive::{TensorArchive, TensorArchiveWriter},
    compact::NativeDenoiser,
    device::Device,
    method::BatchLoss,
    network::Network,
    weights::{Matrix, Weights},
};
