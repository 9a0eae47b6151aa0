//! Compares a distributed run with that of a single process, which is in the directory `alone`.

use acctl_model::Model;

use crate::support::Scratch;

// These are the tolerances that `docs/reference/distributed.md` states. One example lost or doubled
// in one step moves that step's loss by about 1e-2.
pub(super) const LOSS_TOLERANCE: f64 = 1e-3;
const WEIGHT_TOLERANCE: f64 = 1e-2;

/// How far a run is from the single process's.
#[derive(Debug)]
pub(super) struct RunDistance {
    /// This is the largest difference in any step's loss, denoising error or validation error.
    pub(super) loss: f64,
    /// This is the distance of the weights, as a share of how far they have moved in training.
    pub(super) weights: f64,
}

/// Measures how far the directory `run` is from `alone`. Both must have the same steps, learning
/// rates and model card.
pub(super) fn distance_from_single_process(scratch: &Scratch, run: &str) -> RunDistance {
    let metrics = scratch.csv(&format!("{run}/metrics.csv"));
    let alone = scratch.csv("alone/metrics.csv");
    assert_eq!(metrics["step"], alone["step"]);
    assert_eq!(metrics["learning_rate"], alone["learning_rate"]);
    assert!(!metrics["validation_error"].last().unwrap().is_empty());

    let mut differences = Vec::new();
    for heading in ["loss", "denoising_error", "validation_error"] {
        for (cell, cell_alone) in metrics[heading].iter().zip(&alone[heading]) {
            // Only some steps are validated.
            if heading == "validation_error" && cell.is_empty() {
                continue;
            }
            let difference = cell.parse::<f64>().unwrap() - cell_alone.parse::<f64>().unwrap();
            differences.push(difference.abs());
        }
    }
    let loss = differences.into_iter().max_by(f64::total_cmp).unwrap();
    let weights = relative_weight_distance(scratch, run);

    let steps = metrics["step"].len();
    println!("{run}: losses {loss:.1e} and weights {weights:.1e} apart after {steps} steps");
    RunDistance { loss, weights }
}

fn relative_weight_distance(scratch: &Scratch, run: &str) -> f64 {
    let model = Model::open(&scratch.path(&format!("{run}/model.safetensors"))).unwrap();
    let alone = Model::open(&scratch.path("alone/model.safetensors")).unwrap();
    assert_eq!(model.card(), alone.card());

    let apart = euclidean_distance(model.parameters(), alone.parameters());
    let moved = euclidean_distance(&alone.network().initial(0), alone.parameters());
    apart / moved
}

fn euclidean_distance(left: &[f32], right: &[f32]) -> f64 {
    let squares = left.iter().zip(right).map(|(a, b)| f64::from(a - b).powi(2));
    squares.sum::<f64>().sqrt()
}

/// Trains the directory `alone` up to `steps` in one process, and asserts that `run` is within the
/// tolerances of it.
#[track_caller]
pub(crate) fn assert_matches_single_process(scratch: &Scratch, run: &str, steps: u64) {
    let train = format!("train --config run.toml --out alone --threads 1 --steps {steps}");
    scratch.expect_exit(0, &train);

    let distance = distance_from_single_process(scratch, run);
    assert!(distance.loss < LOSS_TOLERANCE, "{run}: {distance:?}");
    assert!(distance.weights < WEIGHT_TOLERANCE, "{run}: {distance:?}");
}
