//! This program gives `benches/speed.py` the data with which it compares acctl and PyTorch.
//!
//! It writes a training batch of the default model, with its loss and some samples, against which
//! the PyTorch network is checked. Then it answers each line on stdin with a fresh batch, as raw
//! f32, so that PyTorch can train on the same examples.
//!
//! ```text
//! network_case OUT.npz
//! ```

use std::io::{self, Write};

use acctl_formats::{Array, write_npz};
use acctl_model::{DEFAULT_MODEL, Devices, Model, SamplerOptions, TrainingBatch};
use acctl_physics::random::Purpose;
use anyhow::Context;
use rayon::prelude::*;

const EXAMPLES: usize = 1536;
/// A batch is drawn in parallel, in shards of this many examples.
const SHARD_SIZE: usize = 96;

fn main() -> anyhow::Result<()> {
    let out = std::env::args().nth(1).context("name the file to write")?;
    let model = Model::open(DEFAULT_MODEL.as_ref())?;
    write_reference_case(&model, &out)?;
    serve_batches(&model)?;
    Ok(())
}

/// Writes a batch, its loss and some samples to the .npz file `out`.
fn write_reference_case(model: &Model, out: &str) -> anyhow::Result<()> {
    let network = model.network();
    let plan = model.card().design.plan(&SamplerOptions::default())?;
    let batch = network.batch(Purpose::Validation, 0, 0, 0..EXAMPLES);
    let loaded = Devices::cpu().share(&[()], |_, cpu, _| network.load(model.parameters(), cpu))?;
    let weights = &loaded[0];
    let loss = network.loss(weights, &batch).objective.into_data().iter::<f64>().collect();

    // The samples are all for the first curve. The noisy examples stand in for white noise.
    let first_features = &batch.features[..batch.features.len() / EXAMPLES];
    let samples = network.sample(weights, first_features, &batch.noisy, &plan);

    let arrays = [
        ("features", row_per_example(&batch.features)),
        ("clean", row_per_example(&batch.clean)),
        ("noisy", row_per_example(&batch.noisy)),
        ("times", row_per_example(&batch.times)),
        ("samples", row_per_example(&samples)),
        ("loss", Array { shape: vec![1], values: loss }),
    ];
    std::fs::write(out, write_npz(arrays)?)?;
    Ok(())
}

fn row_per_example(values: &[f32]) -> Array {
    Array {
        shape: vec![EXAMPLES, values.len() / EXAMPLES],
        values: values.iter().map(|&value| value.into()).collect(),
    }
}

/// Answers each line on stdin with the batch of the next training step. An answer holds the
/// features of all examples, then their clean values, their noisy values and their times.
fn serve_batches(model: &Model) -> io::Result<()> {
    let network = model.network();
    let mut stdout = io::stdout().lock();
    for (step, _) in (1..).zip(io::stdin().lines()) {
        let shard_starts = (0..EXAMPLES).into_par_iter().step_by(SHARD_SIZE);
        let shards: Vec<TrainingBatch> = shard_starts
            .map(|start| network.batch(Purpose::Training, 0, step, start..start + SHARD_SIZE))
            .collect();

        write_raw(&mut stdout, &shards, |shard| &shard.features)?;
        write_raw(&mut stdout, &shards, |shard| &shard.clean)?;
        write_raw(&mut stdout, &shards, |shard| &shard.noisy)?;
        write_raw(&mut stdout, &shards, |shard| &shard.times)?;
        stdout.flush()?;
    }
    Ok(())
}

/// Writes one field of every shard, as f32 in this machine's byte order.
fn write_raw(
    out: &mut impl Write,
    shards: &[TrainingBatch],
    field: impl Fn(&TrainingBatch) -> &[f32],
) -> io::Result<()> {
    for shard in shards {
        let bytes: Vec<[u8; 4]> = field(shard).iter().map(|value| value.to_ne_bytes()).collect();
        out.write_all(bytes.as_flattened())?;
    }
    Ok(())
}
