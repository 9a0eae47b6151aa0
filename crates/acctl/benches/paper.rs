//! This benchmark times one example at the paper's size, forward and in training. For comparison,
//! it gives the rate at which the same library multiplies large matrices on the same threads.
//!
//! ```text
//! cargo bench --bench paper [--features cuda -- DEVICES [f32|f16|bf16]]
//! ```

use std::path::Path;
use std::time::Instant;

use acctl_model::{ComputeDtype, Devices, Matrix, Model};
use acctl_physics::numeric::median;
use acctl_physics::random::Purpose;
use acctl_train::{Interrupter, TrainConfig, Trainer};
use anyhow::Error;
use rayon::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Each kind of work is timed this many times, after one run to warm up.
const REPEATS: usize = 3;
/// The square matrices for the comparison have this many rows.
const MATRIX_SIDE: usize = 2048;
/// A lane is a thread of the CPU, or a whole GPU. Each gets this many batches in one timing.
const BATCHES_PER_LANE: usize = 4;
/// A training step counts as this many forward passes, since the backward pass costs two.
const PASSES_IN_TRAINING: f64 = 3.0;

/// Returns the median time that `work` takes, in seconds.
fn median_seconds(mut work: impl FnMut() -> anyhow::Result<()>) -> anyhow::Result<f64> {
    work()?;
    let mut timings = Vec::new();
    for _ in 0..REPEATS {
        let start = Instant::now();
        work()?;
        timings.push(start.elapsed().as_secs_f64());
    }
    Ok(median(timings))
}

/// Returns the paper's configuration, adapted for timing. Its file is written to `directory`.
fn paper_config(precision: ComputeDtype, directory: &Path) -> anyhow::Result<TrainConfig> {
    let published = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../configs/paper.toml");
    let mut table: toml::Table = std::fs::read_to_string(published)?.parse()?;
    table["optimiser"]["precision"] = precision.to_string().into();
    table["output"]["validation_examples"] = 1.into();

    let adapted = directory.join("paper.toml");
    std::fs::write(&adapted, table.to_string())?;
    Ok(TrainConfig::read(&adapted)?)
}

/// Returns the median seconds of a real training step, with its examples and the optimiser.
fn seconds_per_step(trainer: &mut Trainer) -> anyhow::Result<f64> {
    let mut step_ends = Vec::new();
    trainer.run(1 + REPEATS as u64, &Interrupter::new(), |_| step_ends.push(Instant::now()))?;
    Ok(median(step_ends.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64())))
}

fn main() -> anyhow::Result<()> {
    // `cargo bench` passes flags of its own, such as --bench.
    let mut arguments = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    let device_list = arguments.next().unwrap_or("cpu".into()).parse().map_err(Error::msg)?;
    let devices = Devices::open(&device_list)?;
    let out = tempfile::tempdir()?;
    let precision: ComputeDtype = arguments.next().unwrap_or("f32".into()).parse()?;

    // Training comes first, because it writes the model that the other timings use.
    let config = paper_config(precision, out.path())?;
    let examples_per_step = config.batch();
    let mut trainer = Trainer::open(config, out.path(), devices.clone())?;
    let training = seconds_per_step(&mut trainer)? / examples_per_step as f64;

    let model = Model::open(&trainer.model_path())?;
    let network = model.network();
    let batch_size = if devices.is_cpu() { 1 } else { 16 };
    let lanes = if devices.are_separate() { devices.count() } else { rayon::current_num_threads() };
    let batch = network.batch(Purpose::Evaluation, 0, 0, 0..batch_size);
    let batches = vec![batch; BATCHES_PER_LANE * lanes];
    let weights =
        devices.share(&batches, |_, device, _| network.load(model.parameters(), device))?;

    // Reading a result back with `into_data` makes the timing wait for the device.
    let all_forward_passes = median_seconds(|| {
        devices.share(&batches, |index, _, batches| {
            let weights = weights[index].clone().with_arithmetic(precision);
            batches.par_iter().for_each(|batch| {
                drop(network.loss(&weights, batch).objective.into_data());
            });
        })?;
        Ok(())
    })?;
    let forward = all_forward_passes / (batch_size * batches.len()) as f64;

    // One matrix product takes the place of each batch.
    let all_products = median_seconds(|| {
        devices.share(&batches, |index, _, batches| {
            let device = weights[index].tensors()[0].device();
            let square = Matrix::ones([MATRIX_SIDE, MATRIX_SIDE], &device);
            batches.par_iter().for_each(|_| {
                drop(square.clone().matmul(square.clone()).sum().into_data());
            });
        })?;
        Ok(())
    })?;
    let product = all_products / batches.len() as f64;

    // A product of two n × n matrices takes 2n³ operations.
    let product_rate = 2e-9 * MATRIX_SIDE.pow(3) as f64 / product;
    let gflop_per_pass = network.operations() / 1e9;
    let forward_rate = gflop_per_pass / forward;
    let training_rate = PASSES_IN_TRAINING * gflop_per_pass / training;

    let parameters = network.parameters();
    println!("{parameters} parameters, in {precision}, on {devices}, {lanes} at a time");
    println!("f32 matrix product  {product_rate:20.0} GFLOP/s");
    println!("forward   {forward:10.4} s an example  {forward_rate:5.0} GFLOP/s");
    println!("training  {training:10.4} s an example  {training_rate:5.0} GFLOP/s");
    Ok(())
}
