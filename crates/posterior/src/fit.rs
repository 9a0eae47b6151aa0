//! Makes a sample fit the data.
//!
//! The network's sample C₀ matches G to a fraction of a per cent, which is far worse than good
//! data. It is replaced by the C that minimises KL(C‖C₀)/κ + χ²/2, with κ = ρ²·∫C₀, against the
//! data plus a fresh draw of their noise. That is C₀·exp(Σ λₖFₖ), where the Fₖ are the functions of
//! ω that the data measure, so a sample stays positive and keeps its shape. λ minimises the
//! [`Dual`].

use acctl_physics::numeric::{add_scaled, dot, peak};
use acctl_physics::random::{Stream, normal};
use acctl_physics::{KernelSpan, Likelihood};
use faer::Mat;
use faer::linalg::solvers::Solve;

use crate::dual::Dual;

/// A measurement is left out if moving the spectrum's whole weight changes it by less than this
/// many standard deviations.
const NEGLIGIBLE: f64 = 0.01;
/// Added to a sample before the fit, as a share of its peak. Precise data can see faint tails, and
/// a sample that is zero there could only imitate them with spikes elsewhere.
const BACKGROUND: f64 = 1e-7;

pub(crate) struct Fit<'a> {
    likelihood: &'a Likelihood,
    weights: &'a [f64],
    /// Frequencies × measurements: the Fₖ.
    functions: Mat<f64>,
    slack: f64,
}

impl<'a> Fit<'a> {
    /// `weight` is the size of ∫C dω, and `slack` is ρ.
    pub(crate) fn new(
        span: &'a KernelSpan,
        likelihood: &'a Likelihood,
        weight: f64,
        slack: f64,
    ) -> Self {
        let all = span.basis() * likelihood.right();
        let reach = |k: usize| likelihood.singular()[k] * weight * peak(all.col_as_slice(k));
        let count = 1 + (1..all.ncols()).take_while(|&k| reach(k) > NEGLIGIBLE).count();
        let functions = all.subcols(0, count).to_owned();
        Self { likelihood, weights: span.grid().weights(), functions, slack }
    }

    /// Fits a sample in place, and returns the share of its weight that was moved.
    pub(crate) fn apply(&self, spectrum: &mut [f64], rng: &mut Stream) -> f64 {
        let (singular, data) = (self.likelihood.singular(), self.likelihood.data());
        let target: Vec<f64> =
            (0..self.functions.ncols()).map(|k| (data[k] + normal(rng)) / singular[k]).collect();
        let background = BACKGROUND * peak(spectrum);
        let mut dual = self.dual(spectrum, background);
        let before = dual.mass.clone();
        if !dual.leap(&target, singular) {
            dual = self.dual(spectrum, background).approach(&target, singular);
        }

        // Gaps in which the fit made no use of the background are emptied again, unless that shows.
        let unused = |i: usize| spectrum[i] == 0.0 && dual.mass[i] < 10.0 * before[i];
        let spare: Vec<f64> =
            (0..before.len()).map(|i| f64::from(unused(i)) * dual.mass[i]).collect();
        let shift = |k: usize| (singular[k] * dot(self.functions.col_as_slice(k), &spare)).powi(2);
        if (0..target.len()).map(shift).sum::<f64>() < 0.1 {
            add_scaled(&mut dual.mass, -1.0, &spare);
        }
        for ((value, mass), weight) in spectrum.iter_mut().zip(&dual.mass).zip(self.weights) {
            *value = mass / weight;
        }
        let moved: f64 = before.iter().zip(&dual.mass).map(|(a, b)| (a - b).abs()).sum();
        moved / before.iter().chain(&dual.mass).sum::<f64>()
    }

    /// For each point, the variance left in its whitened residual by a fit near `spectrum`. It is
    /// small where the fit bends to follow the point.
    pub(crate) fn residual_variance(&self, spectrum: &[f64]) -> Option<Vec<f64>> {
        let (dual, count) = (self.dual(spectrum, 0.0), self.functions.ncols());
        let left = self.likelihood.left().subcols(0, count);
        let scaled = Mat::from_fn(count, left.nrows(), |k, i| left[(i, k)] * dual.ridge[k].sqrt());
        let solved = dual.hessian()?.solve(&scaled);
        let kept = |i| scaled.col(i).transpose() * solved.col(i);
        Some((0..left.nrows()).map(|i| 1.0 - left.row(i).squared_norm_l2() + kept(i)).collect())
    }

    fn dual(&self, spectrum: &[f64], background: f64) -> Dual<'_> {
        let mass: Vec<f64> =
            spectrum.iter().zip(self.weights).map(|(c, w)| (c + background) * w).collect();
        let kappa = self.slack * self.slack * mass.iter().sum::<f64>();
        let singular = &self.likelihood.singular()[..self.functions.ncols()];
        Dual::new(&self.functions, mass, singular.iter().map(|s| 1.0 / (kappa * s * s)).collect())
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::numeric::{deviation, mean, norm};
    use acctl_physics::random::{Purpose, stream};
    use acctl_physics::{Kernel, Noise, OmegaGrid, linspace};

    use super::*;
    use faer::Col;

    fn bump(span: &KernelSpan, centre: f64) -> Vec<f64> {
        span.grid().omega().iter().map(|x| (-((x - centre) / 5.0).powi(2)).exp()).collect()
    }

    fn problem(sigma: f64) -> (KernelSpan, Likelihood) {
        let grid = OmegaGrid::trapezoid(linspace(0.0, 50.0, 256)).unwrap();
        let span = KernelSpan::new(Kernel::Symmetric, grid).unwrap();
        let forward = span.at(&linspace(0.0, 0.5, 40));
        let (g, noise) = (forward.apply(&bump(&span, 12.0)), Noise::independent(vec![sigma; 40]));
        let likelihood = Likelihood::new(&forward, &g, &noise).unwrap();
        (span, likelihood)
    }

    #[test]
    fn a_shifted_sample_is_brought_to_the_data_at_any_precision_and_stays_positive() {
        for sigma in [1e-3, 1e-6, 1e-9] {
            let (span, likelihood) = problem(sigma);
            let mut sample = bump(&span, 12.5);
            assert!(likelihood.chi2(&span.moments(&sample)) > 1000.0);
            let fit = Fit::new(&span, &likelihood, 9.0, 0.1);
            let moved = fit.apply(&mut sample, &mut stream(Purpose::Fitting, 0, 0, 0));
            assert!(likelihood.chi2(&span.moments(&sample)) < 30.0, "σ = {sigma}");
            assert!(sample.iter().all(|&value| value > 0.0) && (0.03..0.1).contains(&moved));
            add_scaled(&mut sample, -1.0, &bump(&span, 12.0));
            assert!(norm(&sample) < 0.05 * norm(&bump(&span, 12.0)));
        }
    }

    #[test]
    fn gaps_stay_empty_unless_the_data_see_weight_in_them() {
        let fitted = |sigma| {
            let (span, likelihood) = problem(sigma);
            let cut = |value: &f64| if *value < 1e-3 { 0.0 } else { *value };
            let mut sample: Vec<f64> = bump(&span, 12.0).iter().map(cut).collect();
            let fit = Fit::new(&span, &likelihood, 9.0, 0.1);
            fit.apply(&mut sample, &mut stream(Purpose::Fitting, 0, 0, 0));
            assert!(likelihood.chi2(&span.moments(&sample)) < 30.0 && peak(&sample) < 1.2);
            sample.iter().filter(|&&value| value == 0.0).count()
        };
        assert!(fitted(1e-2) > 100);
        assert_eq!(fitted(1e-9), 0);
    }

    #[test]
    fn data_that_no_spectrum_can_produce_still_leave_the_sample_closer_than_it_was() {
        let (span, _) = problem(1.0);
        let tau = linspace(0.0, 0.5, 40);
        let line = |t: &f64| {
            9.0 * (Kernel::Symmetric.value(*t, 12.1) - 1e-3 * Kernel::Symmetric.value(*t, 30.0))
        };
        let g: Vec<f64> = tau.iter().map(line).collect();
        let likelihood =
            Likelihood::new(&span.at(&tau), &g, &Noise::independent(vec![1e-9; 40])).unwrap();
        let mut sample = bump(&span, 12.0);
        let before = likelihood.chi2(&span.moments(&sample));
        Fit::new(&span, &likelihood, 9.0, 0.1)
            .apply(&mut sample, &mut stream(Purpose::Fitting, 0, 0, 0));
        assert!(likelihood.chi2(&span.moments(&sample)) < 1e-3 * before);
    }

    #[test]
    fn fitted_copies_of_one_sample_scatter_by_the_noise_in_a_well_measured_direction() {
        let (span, likelihood) = problem(1e-5);
        let fit = Fit::new(&span, &likelihood, 9.0, 0.1);
        let residual = |index| {
            let mut sample = bump(&span, 12.0);
            fit.apply(&mut sample, &mut stream(Purpose::Fitting, 0, 0, index));
            let moments = Col::from_iter(span.moments(&sample));
            let along = likelihood.right().col(0).transpose() * moments;
            likelihood.singular()[0] * along - likelihood.data()[0]
        };
        let residuals: Vec<f64> = (0..400).map(residual).collect();
        assert!(mean(&residuals).abs() < 0.15 && (deviation(&residuals) - 1.0).abs() < 0.1);
    }
}
