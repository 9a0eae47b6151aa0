//! Models of p(C | G), the distribution of spectra C given an imaginary-time curve G.
//!
//! There are three methods: the default (`dit`), a small one for a narrow prior (`compact`), and
//! the paper's (`paper`). All are diffusion models. A spectrum is encoded as a latent vector x₀,
//! and a network learns to predict x₀ from the curve and from x_t = (1 − t)·x₀ + t·ε, where ε is
//! white noise and t is the diffusion time. Sampling starts from noise near t = 1 and steps towards
//! t = 0.
//!
//! To draw spectra, open a [`Model`], reduce a curve with [`Model::condition`], get a
//! [`SamplingPlan`] from [`Model::plan`], and call [`Model::sample`].

mod batch;
mod blocks;
mod compact;
mod design;
mod dit;
mod engine;
mod error;
mod file;
mod method;
mod model;
mod network;
mod paper;
mod pytorch;
mod sampler;

pub use acctl_layers::{ComputeDtype, DeviceError, DeviceList, Devices};
pub use batch::TrainingBatch;
pub use compact::CompactDesign;
pub use design::ModelDesign;
pub use dit::DitDesign;
pub use engine::Engine;
pub use error::ModelError;
pub use file::archive::StorageDtype;
pub use file::builtin::{DEFAULT_MODEL, builtin_models, default_model, is_default_model};
pub use file::card::{ModelCard, TrainingRecord};
pub use method::{CurveCondition, NetworkSummary, Observation};
pub use model::Model;
pub use paper::{PaperDesign, PaperImport, ShapedValues};
pub use sampler::{SamplerOptions, SamplingPlan, Solver};
// These are for the training crate only.
#[doc(hidden)]
pub use {
    batch::BatchLoss,
    file::archive::{TensorArchive, TensorArchiveWriter},
    network::Network,
    pytorch::PytorchCheckpoint,
};
