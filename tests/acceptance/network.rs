//! The paper's networks against vectors computed with its authors' implementation.

use acctl_model::{Devices, Model, SamplerOptions, TrainingBatch};
use acctl_train::NetworkTrace;
use safetensors::SafeTensors;

use crate::data;
use crate::import::{IMPORT, checkout};

fn distance(ours: &[f32], theirs: &[f32]) -> f32 {
    assert!(ours.len() == theirs.len() && ours.iter().all(|value| value.is_finite()));
    ours.iter().zip(theirs).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max)
}

/// Values agree to 1e-4, and each gradient's norm to 1e-4 of itself and absolutely.
fn compare(devices: &str) {
    let bytes = std::fs::read(data("reference/network-vectors.safetensors")).unwrap();
    let file = SafeTensors::deserialize(&bytes).unwrap();
    let vector = |name: &str| -> Vec<f32> {
        file.tensor(name)
            .unwrap()
            .data()
            .as_chunks()
            .0
            .iter()
            .map(|&b| f32::from_le_bytes(b))
            .collect()
    };
    let mut batch = TrainingBatch::default();
    [batch.features, batch.clean, batch.noisy, batch.times] =
        ["condition", "x_0", "x_t", "t"].map(vector);
    let on = Devices::open(&devices.parse().unwrap()).unwrap();
    let [(model, diffusion), (_, regression)] = ["denoiser", "regression"].map(|kind| {
        let scratch = checkout(kind);
        scratch.expect(0, IMPORT);
        let model = Model::open(&scratch.path("imported")).unwrap();
        let trace = NetworkTrace::of(&model, &batch, &on, &SamplerOptions::default()).unwrap();
        (model, trace)
    });

    let (mut norms, mut theirs) = (Vec::new(), Vec::new());
    for (name, range) in model.network().parts() {
        let squares = diffusion.gradient[range].iter().map(|&g| f64::from(g).powi(2));
        norms.push(squares.sum::<f64>().sqrt() as f32);
        theirs.extend(vector(&format!("grad_norm.{name}")));
    }
    assert_eq!(
        norms.len(),
        file.names().iter().filter(|name| name.starts_with("grad_norm")).count()
    );
    let ratios: Vec<f32> = norms.iter().zip(&theirs).map(|(ours, theirs)| ours / theirs).collect();
    let distances = [
        ("denoised", distance(&diffusion.prediction, &vector("denoised"))),
        ("regression", distance(&regression.prediction, &vector("regression"))),
        ("loss", distance(&[diffusion.loss as f32], &vector("loss"))),
        ("gradient norms", distance(&norms, &theirs)),
        ("gradient norms, relative", distance(&ratios, &vec![1.0; ratios.len()])),
        ("sampled", distance(&diffusion.sample, &vector("sampled"))),
    ];
    println!("{on}: {distances:?}");
    assert!(distances.iter().all(|&(_, distance)| distance < 1e-4), "{distances:?}");
}

#[test]
fn the_cpu_matches_the_authors() {
    compare("cpu");
}

#[cfg(feature = "wgpu")]
#[test]
fn wgpu_matches_the_authors() {
    compare("wgpu");
}
