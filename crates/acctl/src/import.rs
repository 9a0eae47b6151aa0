//! `acctl model import`.

use std::path::{Path, PathBuf};

use acctl_formats::{Array, read_at_most};
use acctl_model::{Model, PaperImport, PytorchCheckpoint, TrainingRecord};
use acctl_physics::Prior;
use anyhow::anyhow;
use clap::builder::PossibleValuesParser;

const STATISTICS: [&str; 3] = ["pointwise_mean_G.npy", "pointwise_mean_abd_G.npy", "cdf_G.npy"];
const MAX_CHECKPOINT_MIB: u64 = 2048;
const MAX_STATISTICS_MIB: u64 = 256;

/// Make a model file from a checkpoint of the code of the paper's authors
#[derive(clap::Args)]
pub(crate) struct ImportFlags {
    /// The .pt file, of the diffusion or the regression network
    checkpoint: PathBuf,
    /// The directory with pointwise_mean_G.npy, pointwise_mean_abd_G.npy and cdf_G.npy [default:
    /// the checkpoint's]
    #[arg(long, value_name = "DIR")]
    statistics: Option<PathBuf>,
    /// The model file to write; it must not exist
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Shown in results [default: the checkpoint's stem]
    #[arg(long)]
    name: Option<String>,
    /// The prior it was trained on, which `acctl eval` draws from [default: that of the authors'
    /// script for its kind of network]
    #[arg(long, value_parser = PossibleValuesParser::new(Prior::PRESETS))]
    prior: Option<String>,
}

impl ImportFlags {
    pub(crate) fn import(self) -> anyhow::Result<Model> {
        let Self { checkpoint: path, statistics, out, name, prior } = self;
        anyhow::ensure!(!out.exists(), "{} exists; remove it, or name another file", out.display());
        let bytes = read_at_most(&path, MAX_CHECKPOINT_MIB)?;
        let PytorchCheckpoint { tensors, step } = PytorchCheckpoint::parse(&bytes)
            .map_err(|cause| anyhow!("{}: {cause}", path.display()))?;
        let training = TrainingRecord::Imported {
            steps: step,
            checkpoint_sha256: acctl_objects::sha256(&bytes),
        };

        let directory = statistics.unwrap_or_else(|| path.with_file_name(""));
        let values = |array: Array| (array.shape, array.values);
        let [mean, deviation, ranks] = STATISTICS.map(|file| {
            let array = Array::read(&directory.join(file), MAX_STATISTICS_MIB);
            array.map(values).map_err(|cause| anyhow!("{cause}; --statistics names its directory"))
        });
        let import = PaperImport { tensors, statistics: [mean?, deviation?, ranks?] };
        let name =
            name.unwrap_or_else(|| path.file_stem().unwrap_or_default().display().to_string());
        let bytes = (import.encode(name, prior.as_deref().and_then(Prior::preset), training))
            .map_err(|cause| anyhow!("cannot import {}: {cause}", path.display()))?;
        let model = Model::from_bytes(&bytes)?;
        create(&out, &bytes).map_err(|cause| anyhow!("cannot write {}: {cause}", out.display()))?;
        Ok(model)
    }
}

/// The file appears whole or not at all, and never in place of another.
fn create(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    std::fs::create_dir_all(Path::new(".").join(path.with_file_name("")))?;
    acctl_objects::staged(path, bytes)?.persist_noclobber(path).map(drop).map_err(Into::into)
}
