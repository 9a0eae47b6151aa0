//! Holds the six steps with which the default models sample.
//!
//! They were fitted to give the samples of thirty steps of DPM-Solver++, by
//! `scripts/bench speed distillation`. They suit no other weights.

use acctl_layers::Matrix;

/// One pass through the network.
#[derive(Debug)]
pub(crate) struct DistilledStep {
    /// The network runs at the time t at which ln((1 − t)/t) has this value.
    pub(crate) log_snr: f64,
    /// The next x is `factors[0]` times the starting x, plus `factors[k]` times the k-th prediction
    /// of x₀ for each prediction so far. After the last step, x is the sample.
    pub(crate) factors: &'static [f64],
}

pub(crate) const DISTILLED_STEPS: [DistilledStep; 6] = [
    DistilledStep { log_snr: -4.2, factors: &[0.92553, 0.12109] },
    DistilledStep { log_snr: -1.8595, factors: &[0.71036, -0.06247, 0.36239] },
    DistilledStep { log_snr: -0.7982, factors: &[0.44601, -0.00877, -0.03031, 0.60027] },
    DistilledStep { log_snr: 0.2728, factors: &[0.19581, 0.02320, 0.00660, -0.10136, 0.88337] },
    DistilledStep {
        log_snr: 1.4808,
        factors: &[0.06134, 0.02126, 0.01644, -0.02473, -0.12708, 1.05619],
    },
    DistilledStep {
        log_snr: 2.8057,
        factors: &[0.01048, 0.02260, 0.02435, 0.00903, -0.04776, -0.18657, 1.17819],
    },
];

/// Takes the steps from `start`. `mix(a, p, b, q)` is p·a + q·b, and `denoise` is called once with
/// the index of each step.
pub(crate) fn solve(
    start: Matrix,
    mix: impl Fn(&Matrix, f64, &Matrix, f64) -> Matrix,
    denoise: impl Fn(&Matrix, usize) -> Matrix,
) -> Matrix {
    let mut x = start.clone();
    let mut predictions = Vec::new();
    for (index, DistilledStep { factors, .. }) in DISTILLED_STEPS.iter().enumerate() {
        predictions.push(denoise(&x, index));
        x = mix(&start, factors[0], &predictions[0], factors[1]);
        for (prediction, &factor) in predictions[1..].iter().zip(&factors[2..]) {
            x = mix(&x, 1.0, prediction, factor);
        }
    }
    x
}

#[cfg(test)]
mod tests {
    use acctl_physics::bins::mean_of;
    use acctl_physics::numeric::{add_scaled, dot};
    use acctl_physics::{Noise, linspace};

    use crate::{Model, SamplerOptions};

    /// Returns the mean square of the distance between the roots of matching spectra.
    fn squared_distance<'a>(
        spectra: &[Vec<f64>],
        others: impl Iterator<Item = &'a Vec<f64>>,
        weights: &[f64],
    ) -> f64 {
        let of_pair = |(a, b): (&Vec<f64>, &Vec<f64>)| {
            let squares = a.iter().zip(b).map(|(a, b)| (a.sqrt() - b.sqrt()).powi(2));
            dot(&squares.collect::<Vec<_>>(), weights)
        };
        spectra.iter().zip(others).map(of_pair).sum::<f64>() / spectra.len() as f64
    }

    /// A sample that moves by a seventh of the posterior's spread changes its variance by 2 %.
    #[test]
    fn the_six_steps_give_the_samples_of_many_and_six_plain_steps_do_not() {
        for name in ["bosonic", "fermionic"] {
            let model = Model::open(name.as_ref()).unwrap();
            let grid = model.span().grid();
            let bump = |centre: f64, width: f64| -> Vec<f64> {
                let height = |omega: &f64| (-((omega - centre) / width).powi(2)).exp() / width;
                grid.omega().iter().map(height).collect()
            };
            let mut truth = bump(8.0, 4.0);
            add_scaled(&mut truth, 0.7, &bump(30.0, 12.0));
            let tau = linspace(0.0, 1.0, 60);
            let forward = model.span().at(&tau);
            let noise = Noise::independent(vec![1e-3; tau.len()]);
            let curve = model.condition(&forward, &tau, &forward.apply(&truth), &noise).unwrap();

            let [distilled, plain, many] = [None, Some(6), Some(40)].map(|steps| {
                let plan = model.plan(&SamplerOptions { steps, ..Default::default() }).unwrap();
                assert_eq!(plan.times.len(), steps.unwrap_or(6));
                model.sample(&curve, &plan, [0, 0], 100).unwrap()
            });
            let mean = mean_of(&many);
            let variance = squared_distance(&many, std::iter::repeat(&mean), grid.weights());
            let [distilled, plain] = [distilled, plain]
                .map(|few| (squared_distance(&few, many.iter(), grid.weights()) / variance).sqrt());
            assert!(
                distilled < 1.0 / 7.0 && distilled < plain / 2.0,
                "{name}: {distilled}, {plain}"
            );
        }
    }
}
