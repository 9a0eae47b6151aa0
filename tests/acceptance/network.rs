//! Compares the paper's networks with vectors computed with its authors' implementation.

use acctl_model::{Devices, Model, SamplerOptions, TrainingBatch};
use acctl_train::NetworkTrace;
use safetensors::SafeTensors;

use crate::import::{IMPORT, scratch_with_checkpoint};
use crate::reference_data::reference_path;

fn largest_difference(ours: &[f32], theirs: &[f32]) -> f32 {
    assert_eq!(ours.len(), theirs.len());
    assert!(ours.iter().all(|value| value.is_finite()));
    ours.iter().zip(theirs).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max)
}

fn read_f32_tensor(file: &SafeTensors, name: &str) -> Vec<f32> {
    let tensor = file.tensor(name).unwrap();
    let (words, _) = tensor.data().as_chunks();
    words.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
}

/// Imports the authors' checkpoint of this kind, and records what its network makes of `batch`.
fn import_and_trace(kind: &str, batch: &TrainingBatch, devices: &Devices) -> (Model, NetworkTrace) {
    let scratch = scratch_with_checkpoint(kind);
    scratch.expect_exit(0, IMPORT);
    let model = Model::open(&scratch.path("imported")).unwrap();
    let trace = NetworkTrace::of(&model, batch, devices, &SamplerOptions::default()).unwrap();
    (model, trace)
}

/// Asserts that values agree to 1e-4, and each gradient's norm to 1e-4 of itself and absolutely.
fn assert_matches_the_authors(device_list: &str) {
    let bytes = std::fs::read(reference_path("reference/network-vectors.safetensors")).unwrap();
    let file = SafeTensors::deserialize(&bytes).unwrap();
    let reference = |name: &str| read_f32_tensor(&file, name);

    let mut batch = TrainingBatch::default();
    batch.features = reference("condition");
    batch.clean = reference("x_0");
    batch.noisy = reference("x_t");
    batch.times = reference("t");

    let devices = Devices::open(&device_list.parse().unwrap()).unwrap();
    let (model, diffusion) = import_and_trace("denoiser", &batch, &devices);
    let (_, regression) = import_and_trace("regression", &batch, &devices);

    let mut our_norms = Vec::new();
    let mut their_norms = Vec::new();
    for (name, range) in model.network().parts() {
        let squares = diffusion.gradient[range].iter().map(|&g| f64::from(g).powi(2));
        our_norms.push(squares.sum::<f64>().sqrt() as f32);
        their_norms.extend(reference(&format!("grad_norm.{name}")));
    }
    let norms_in_file = file.names().iter().filter(|name| name.starts_with("grad_norm")).count();
    assert_eq!(our_norms.len(), norms_in_file);
    let ratios: Vec<f32> =
        our_norms.iter().zip(&their_norms).map(|(ours, theirs)| ours / theirs).collect();

    let distances = [
        ("denoised", largest_difference(&diffusion.prediction, &reference("denoised"))),
        ("regression", largest_difference(&regression.prediction, &reference("regression"))),
        ("loss", largest_difference(&[diffusion.loss as f32], &reference("loss"))),
        ("gradient norms", largest_difference(&our_norms, &their_norms)),
        ("gradient norms, relative", largest_difference(&ratios, &vec![1.0; ratios.len()])),
        ("sampled", largest_difference(&diffusion.sample, &reference("sampled"))),
    ];
    println!("{devices}: {distances:?}");
    assert!(distances.iter().all(|&(_, distance)| distance < 1e-4), "{distances:?}");
}

#[test]
fn the_cpu_matches_the_authors() {
    assert_matches_the_authors("cpu");
}

#[cfg(feature = "wgpu")]
#[test]
fn wgpu_matches_the_authors() {
    assert_matches_the_authors("wgpu");
}
