//! Serves `benches/speed.py`. It writes a training batch of the default model, with its loss and
//! some samples, against which the PyTorch network is checked. Then it answers each line on stdin
//! with a fresh batch, as raw f32, so that PyTorch can train on the same examples.
//!
//! ```text
//! network_case OUT.npz
//! ```

use std::io::Write;

use acctl_formats::{Array, write_npz};
use acctl_model::{DEFAULT_MODEL, Devices, Model, SamplerOptions};
use acctl_physics::random::Purpose;
use anyhow::Context;
use rayon::prelude::*;

const EXAMPLES: usize = 1536;
const SHARD: usize = 96;

fn main() -> anyhow::Result<()> {
    let out = std::env::args().nth(1).context("name the file to write")?;
    let model = Model::open(DEFAULT_MODEL.as_ref())?;
    let (network, plan) = (model.network(), model.card().design.plan(&SamplerOptions::default())?);
    let batch = network.batch(Purpose::Validation, 0, 0, 0..EXAMPLES);
    let weights = Devices::cpu().share(&[()], |_, cpu, _| network.load(model.parameters(), cpu))?;
    let loss = network.loss(&weights[0], &batch).objective.into_data().iter::<f64>().collect();
    // The first curve's samples, with the noisy examples standing in for white noise.
    let first = &batch.features[..batch.features.len() / EXAMPLES];
    let samples = network.sample(&weights[0], first, &batch.noisy, &plan);

    let rows = |values: &[f32]| Array {
        shape: vec![EXAMPLES, values.len() / EXAMPLES],
        values: values.iter().map(|&value| value.into()).collect(),
    };
    let arrays = [
        ("features", rows(&batch.features)),
        ("clean", rows(&batch.clean)),
        ("noisy", rows(&batch.noisy)),
        ("times", rows(&batch.times)),
        ("samples", rows(&samples)),
        ("loss", Array { shape: vec![1], values: loss }),
    ];
    std::fs::write(out, write_npz(arrays)?)?;

    let mut stdout = std::io::stdout().lock();
    for (step, _) in (1..).zip(std::io::stdin().lines()) {
        let shard = |start| network.batch(Purpose::Training, 0, step, start..start + SHARD);
        let shards: Vec<_> = (0..EXAMPLES).into_par_iter().step_by(SHARD).map(shard).collect();
        for part in 0..4 {
            let parts = shards.iter().map(|b| [&b.features, &b.clean, &b.noisy, &b.times][part]);
            for values in parts {
                let bytes: Vec<[u8; 4]> = values.iter().map(|value| value.to_ne_bytes()).collect();
                stdout.write_all(bytes.as_flattened())?;
            }
        }
        stdout.flush()?;
    }
    Ok(())
}
