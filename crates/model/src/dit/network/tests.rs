//! Tests the parts of the network that run on the host.

use acctl_physics::numeric::{add_scaled, dot};
use acctl_physics::random::{Purpose, normals, stream};

use super::heads::{ESTIMATE, HEADS, LINE, place_of};
use super::{Cells, Heads, head_loss};
use crate::dit::data::{FACTS, FEATURE_COUNT, Features};
use crate::dit::nodes::{NODES, Nodes};

fn hump(nodes: &Nodes, centre: f64, width: f64) -> Vec<f64> {
    let mass_at = |(omega, step): (&f64, &f64)| step * (-((omega - centre) / width).powi(2)).exp();
    let masses: Vec<f64> = nodes.omega.iter().zip(&nodes.steps).map(mass_at).collect();
    let total: f64 = masses.iter().sum();
    masses.iter().map(|mass| mass / total).collect()
}

/// Returns features whose pilots are all one hump.
fn features(nodes: &Nodes) -> Vec<f32> {
    let pilot = nodes.unfold_masses(&hump(nodes, 20.0, 9.0));
    let logs = pilot.iter().map(|mass| mass.ln().max(-24.0) as f32);
    let mut features: Vec<f32> = logs.cycle().take(FEATURE_COUNT - FACTS).collect();
    features.extend([0.0, f32::from(nodes.is_even)]);
    features.resize(FEATURE_COUNT, 0.0);
    features
}

fn random_outputs(index: u64) -> Vec<f32> {
    let values = normals(&mut stream(Purpose::Evaluation, 0, 0, index), HEADS * NODES);
    values.iter().map(|value| 0.3 * *value as f32).collect()
}

/// The mean's weight and the bands' centres depend on other heads, which the derivative leaves out
/// on purpose. So those are held as they are while one head moves.
#[test]
fn the_derivative_of_each_heads_loss_is_its_difference_quotient() {
    const STEP: f32 = 1e-2;
    for nodes in [false, true].map(Nodes::of) {
        let features = features(nodes);
        let curve = Features(&features);
        let truth = hump(nodes, 24.0, 6.0);
        let outputs = random_outputs(0);
        let (_, derivative) = head_loss(curve, &Heads::new(curve, &outputs), &truth);

        for head in [ESTIMATE, 4, 5, LINE] {
            let direction = random_outputs(1);
            let places = || (0..NODES).map(|node| place_of(head, node));
            let loss_at = |step: f32| {
                let mut moved = outputs.clone();
                places().for_each(|place| moved[place] += step * direction[place]);
                let mut heads = Heads::new(curve, &moved);
                if head == ESTIMATE {
                    heads.bands = Heads::new(curve, &outputs).bands;
                }
                head_loss(curve, &heads, &truth).0
            };
            let quotient = (loss_at(STEP) - loss_at(-STEP)) / f64::from(2.0 * STEP);
            let slope: f32 = places().map(|place| derivative[place] * direction[place]).sum();
            assert!(
                (f64::from(slope) / quotient - 1.0).abs() < 0.02,
                "{head}: {slope}, {quotient}"
            );
        }
    }
}

#[test]
fn the_cells_keep_the_total_and_bring_back_a_spectrum_that_differs_from_the_mean() {
    for nodes in [false, true].map(Nodes::of) {
        let features = features(nodes);
        let cells = Cells::new(&Heads::new(Features(&features), &vec![0.0; HEADS * NODES]));
        let truth = hump(nodes, 24.0, 6.0);
        let mut returned = cells.decode(&cells.encode(&truth));
        assert!((returned.iter().sum::<f64>() - 1.0).abs() < 1e-6);

        add_scaled(&mut returned, -1.0, &truth);
        assert!(dot(&returned, &returned).sqrt() < 0.05 * dot(&truth, &truth).sqrt());
    }
}
