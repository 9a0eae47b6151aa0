//! Checks the samples' wings against the formula of a Lorentzian.

use acctl_physics::numeric::{add_scaled, sorted};
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Kernel, OmegaGrid};

use super::Experiment;
use crate::{GridProjection, Sampler};

const SAMPLES: usize = 400;

/// The wings are where the truth has 0.2 % to 5 % of its height. The 90 % band must hold it at
/// 90 % of those points, and must nowhere reach down to a fiftieth of it.
#[test]
fn the_band_holds_the_wings_of_a_lorentzian_and_does_not_reach_zero() {
    let cases = [(Kernel::Fermionic, 5.0, 3.0), (Kernel::Symmetric, 0.0, 4.0)];
    for (kernel, centre, half_width) in cases {
        let experiment = Experiment::new(kernel, 101, 1e-3);
        let highest = experiment.window.range()[1];
        let grid = OmegaGrid::spanning(kernel, highest, Some(3.0), 1024).unwrap();
        let height_at = |omega: &f64| 1.0 / (1.0 + ((omega - centre) / half_width).powi(2));
        let heights: Vec<f64> = grid.omega().iter().map(height_at).collect();
        let masses: Vec<f64> = heights.iter().zip(grid.weights()).map(|(a, b)| a * b).collect();
        let total: f64 = masses.iter().sum();
        let truth: Vec<f64> = masses.iter().map(|mass| mass / total).collect();
        let mut curve = experiment.curve(grid.omega(), &truth);
        add_scaled(&mut curve, 1.0, &normals(&mut stream(Purpose::Evaluation, 0, 0, 0), 101));

        let problem = experiment.problem(&curve);
        let sampler = Sampler::anneal(&problem, SAMPLES, [0, 0], &|| false).unwrap();
        let draws = sampler.draw(SAMPLES, &|| false).unwrap();
        let projection = GridProjection::new(experiment.window, &grid).unwrap();
        let spectra: Vec<Vec<f64>> =
            draws.samples.iter().map(|sample| projection.masses(&sample.mixture)).collect();

        let wings: Vec<usize> =
            (0..grid.points()).filter(|&point| (0.002..0.05).contains(&heights[point])).collect();
        let mut held = 0;
        for &point in &wings {
            let ratios = sorted(spectra.iter().map(|spectrum| spectrum[point] / truth[point]));
            let lower = ratios[SAMPLES / 20];
            let upper = ratios[SAMPLES - 1 - SAMPLES / 20];
            assert!(lower > 0.02, "{kernel:?}: {lower} of the truth at {}", grid.omega()[point]);
            held += usize::from((lower..=upper).contains(&1.0));
        }
        assert!(10 * held >= 9 * wings.len(), "{kernel:?}: {held} of {}", wings.len());
    }
}
