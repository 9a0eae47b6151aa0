//! Seconds for each example at the paper's size, forward and in training, beside the rate at which
//! the same library multiplies large matrices on the same threads:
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

/// Timings of each kind, after one to warm up.
const REPEATS: usize = 3;
const SIDE: usize = 2048;

fn seconds(mut work: impl FnMut() -> anyhow::Result<()>) -> anyhow::Result<f64> {
    work()?;
    let time = |_| {
        let start = Instant::now();
        work().map(|()| start.elapsed().as_secs_f64())
    };
    Ok(median((0..REPEATS).map(time).collect::<Result<Vec<f64>, _>>()?))
}

fn main() -> anyhow::Result<()> {
    let mut arguments = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    let list = arguments.next().unwrap_or("cpu".into()).parse().map_err(Error::msg)?;
    let (devices, out) = (Devices::open(&list)?, tempfile::tempdir()?);
    let precision: ComputeDtype = arguments.next().unwrap_or("f32".into()).parse()?;

    // Real steps of the published configuration, with their examples and the optimiser.
    let published = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../configs/paper.toml");
    let mut table: toml::Table = std::fs::read_to_string(published)?.parse()?;
    table["optimiser"]["precision"] = precision.to_string().into();
    table["output"]["validation_examples"] = 1.into();
    if devices.is_cpu() {
        table["optimiser"]["shard"] = 1.into();
    }
    std::fs::write(out.path().join("paper.toml"), table.to_string())?;
    let config = TrainConfig::read(&out.path().join("paper.toml"))?;
    let (batch, mut ends) = (config.batch(), Vec::new());
    let mut trainer = Trainer::open(config, out.path(), devices.clone())?;
    trainer.run(1 + REPEATS as u64, &Interrupter::new(), |_| ends.push(Instant::now()))?;
    let training =
        median(ends.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64())) / batch as f64;

    let model = Model::open(&trainer.model_path())?;
    let (network, size) = (model.network(), if devices.is_cpu() { 1 } else { 16 });
    let lanes = if devices.are_separate() { devices.count() } else { rayon::current_num_threads() };
    let batches = vec![network.batch(Purpose::Evaluation, 0, 0, 0..size); 4 * lanes];
    let weights =
        devices.share(&batches, |_, device, _| network.load(model.parameters(), device))?;
    let forward = seconds(|| {
        devices.share(&batches, |index, _, batches| {
            let weights = weights[index].clone().with_arithmetic(precision);
            batches
                .par_iter()
                .for_each(|batch| drop(network.loss(&weights, batch).objective.into_data()));
        })?;
        Ok(())
    })? / (size * batches.len()) as f64;
    let product = seconds(|| {
        devices.share(&batches, |index, _, batches| {
            let square = Matrix::ones([SIDE, SIDE], &weights[index].tensors()[0].device());
            batches
                .par_iter()
                .for_each(|_| drop(square.clone().matmul(square.clone()).sum().into_data()));
        })?;
        Ok(())
    })? / batches.len() as f64;

    let (gflop, parameters) = (network.operations() / 1e9, network.parameters());
    println!("{parameters} parameters, in {precision}, on {devices}, {lanes} at a time");
    println!("f32 matrix product  {:20.0} GFLOP/s", 2e-9 * SIDE.pow(3) as f64 / product);
    println!("forward   {forward:10.4} s an example  {:5.0} GFLOP/s", gflop / forward);
    println!("training  {training:10.4} s an example  {:5.0} GFLOP/s", 3.0 * gflop / training);
    Ok(())
}
