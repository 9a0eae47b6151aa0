//! `acctl model import` turns a PyTorch checkpoint from the paper's code into a model file.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use acctl_formats::{Array, read_at_most};
use acctl_model::{Model, PaperImport, PytorchCheckpoint, ShapedValues, TrainingRecord};
use acctl_physics::Prior;
use anyhow::anyhow;
use clap::builder::PossibleValuesParser;

use super::describe::print_model;

const MAX_CHECKPOINT_MIB: u64 = 2048;
const MAX_STATISTICS_MIB: u64 = 256;

/// Make a model file from a checkpoint of the code of the paper's authors
#[derive(clap::Args)]
pub(crate) struct ImportModelCommand {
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

impl ImportModelCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let model = self.import()?;
        print_model(&model, json)?;
        Ok(ExitCode::SUCCESS)
    }

    /// Writes the model file, and returns the model that it holds.
    fn import(self) -> anyhow::Result<Model> {
        let Self { checkpoint: path, statistics, out, name, prior } = self;
        anyhow::ensure!(!out.exists(), "{} exists; remove it, or name another file", out.display());

        let checkpoint_bytes = read_at_most(&path, MAX_CHECKPOINT_MIB)?;
        let PytorchCheckpoint { tensors, step } = PytorchCheckpoint::parse(&checkpoint_bytes)
            .map_err(|cause| anyhow!("{}: {cause}", path.display()))?;
        let training = TrainingRecord::Imported {
            steps: step,
            checkpoint_sha256: acctl_objects::sha256(&checkpoint_bytes),
        };

        let directory = statistics.unwrap_or_else(|| path.with_file_name(""));
        let mean = read_statistic(&directory.join("pointwise_mean_G.npy"))?;
        let deviation = read_statistic(&directory.join("pointwise_mean_abd_G.npy"))?;
        let ranks = read_statistic(&directory.join("cdf_G.npy"))?;
        let import = PaperImport { tensors, statistics: [mean, deviation, ranks] };

        let name =
            name.unwrap_or_else(|| path.file_stem().unwrap_or_default().display().to_string());
        let prior = prior.as_deref().and_then(Prior::preset);
        let model_bytes = import
            .encode(name, prior, training)
            .map_err(|cause| anyhow!("cannot import {}: {cause}", path.display()))?;

        // The model is loaded first, so that no file is written that cannot be used.
        let model = Model::from_bytes(&model_bytes)?;
        write_new_file(&out, &model_bytes)
            .map_err(|cause| anyhow!("cannot write {}: {cause}", out.display()))?;
        Ok(model)
    }
}

/// Reads one of the arrays with which the authors' code normalises G.
fn read_statistic(path: &Path) -> anyhow::Result<ShapedValues> {
    let array = Array::read(path, MAX_STATISTICS_MIB)
        .map_err(|cause| anyhow!("{cause}; --statistics names its directory"))?;
    Ok((array.shape, array.values))
}

/// Writes a file so that it appears whole or not at all, and never in place of another.
fn write_new_file(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let directory = Path::new(".").join(path.with_file_name(""));
    std::fs::create_dir_all(directory)?;
    acctl_objects::staged(path, bytes)?.persist_noclobber(path)?;
    Ok(())
}
