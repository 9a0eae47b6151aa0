//! This program gives `benches/speed.py` the data with which it compares acctl and PyTorch.
//!
//! It writes a training batch of a model, with its loss and some samples, against which the PyTorch
//! network is checked. Then it answers each line on stdin with a fresh batch, as raw
//! f32, so that PyTorch can train on the same examples.
//!
//! ```text
//! network_case MODEL EXAMPLES OUT.npz
//! ```

use std::io::{self, Write};

use acctl_formats::{Array, write_npz};
use acctl_layers::{Pass, Tensor};
use acctl_model::{ComputeDtype, Devices, Model, SamplerOptions, TrainingBatch};
use acctl_physics::random::Purpose;
use rayon::prelude::*;

/// A batch is drawn in parallel, in shards of this many examples.
const SHARD_SIZE: usize = 96;

fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [model, examples, out] = &arguments[..] else {
        anyhow::bail!("name a model, the number of examples in a batch, and the file to write");
    };
    let model = Model::open(model.as_ref())?;
    let examples = examples.parse()?;
    write_reference_case(&model, examples, out)?;
    serve_batches(&model, examples)?;
    Ok(())
}

/// Writes a batch, its loss and some samples to the .npz file `out`.
fn write_reference_case(model: &Model, examples: usize, out: &str) -> anyhow::Result<()> {
    let network = model.network();
    let plan = model.card().design.plan(&SamplerOptions::default())?;
    let batch = network.batch(Purpose::Validation, 0, 0, 0..examples);
    let cpu = Devices::cpu();
    let link = cpu.first().link();
    let weights =
        &network.weights(Tensor::vector(model.parameters().to_vec()), link, ComputeDtype::F32);
    let terms = network.loss(&Pass::untracked(weights), &batch).objective_terms;
    let loss = vec![link.total(terms.tensor())];

    // The samples are all for the first curve. The noisy examples stand in for white noise.
    let first_features = &batch.features[..batch.features.len() / examples];
    let samples = network.sample(weights, first_features, &batch.noisy, &plan);

    let row_per_example = |values: &[f32]| Array {
        shape: vec![examples, values.len() / examples],
        values: values.iter().map(|&value| value.into()).collect(),
    };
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

/// Answers each line on stdin with the batch of the next training step. An answer holds the
/// features of all examples, then their clean values, their noisy values and their times.
fn serve_batches(model: &Model, examples: usize) -> io::Result<()> {
    let network = model.network();
    let mut stdout = io::stdout().lock();
    for (step, _) in (1..).zip(io::stdin().lines()) {
        let shard_starts = (0..examples).into_par_iter().step_by(SHARD_SIZE);
        let shards: Vec<TrainingBatch> = shard_starts
            .map(|start| {
                network.batch(Purpose::Training, 0, step, start..examples.min(start + SHARD_SIZE))
            })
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
