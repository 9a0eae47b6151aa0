//! Makes a sample fit the data.
//!
//! The network's sample C₀ matches G to a fraction of a per cent, which is far worse than good
//! data. It is replaced by the C that minimises KL(C‖C₀)/κ + χ²/2, with κ = ρ²·∫C₀, against the
//! data plus a fresh draw of their noise. That is C₀·exp(Σ λₖFₖ), where the Fₖ are the functions of
//! ω that the data measure, so a sample stays positive and keeps its shape. λ minimises the
//! [`DualProblem`].

use acctl_physics::numeric::{add_scaled, column_products, peak};
use acctl_physics::random::{Stream, normal};
use acctl_physics::{KernelSpan, Likelihood, OmegaGrid};
use faer::Mat;

use crate::data::Knowledge;
use crate::dual::DualProblem;

/// A measurement is left out if moving the spectrum's whole weight changes it by less than this
/// many standard deviations.
const NEGLIGIBLE: f64 = 0.5;
/// This share of its peak is added to a sample before the fit. Precise data can see faint tails,
/// and a sample that is zero there could only imitate them with spikes elsewhere.
const BACKGROUND: f64 = 1e-7;
/// The background counts as unused where the fit has raised it by less than this factor.
const UNUSED_GROWTH: f64 = 10.0;
/// Unused background is removed if the χ² of that change alone is below this.
const UNNOTICED_CHI2: f64 = 0.1;

/// Fits samples to the data of one curve.
#[derive(Clone)]
pub(crate) struct SampleFitter<'a> {
    likelihood: &'a Likelihood,
    quadrature_weights: &'a [f64],
    /// The columns are the functions Fₖ, so the shape is frequencies × measurements.
    functions: Mat<f64>,
    /// Each ∫C·Fₖ dω has the error 1/sₖ, and this holds the sₖ.
    singular: Vec<f64>,
    /// These are the measured values of those integrals, in units of their errors.
    data: Vec<f64>,
    /// So many of the measurements come from the curve. The rest are known moments.
    curve_measurements: usize,
    /// This is 1 at each frequency where the spectrum may be above zero, and 0 elsewhere.
    support: Vec<f64>,
    is_even: bool,
    /// The slack ρ is the share of its weight by which the fit may readily move a sample.
    slack: f64,
}

impl<'a> SampleFitter<'a> {
    /// Prepares the measurements that matter for samples whose ∫C dω is about `typical_weight`.
    pub(crate) fn new(
        span: &'a KernelSpan,
        likelihood: &'a Likelihood,
        typical_weight: f64,
        slack: f64,
    ) -> Self {
        let all = span.basis() * likelihood.right();
        let sensitivity =
            |k: usize| likelihood.singular()[k] * typical_weight * peak(all.col_as_slice(k));
        // The first measurement is always kept.
        let count = 1 + (1..all.ncols()).take_while(|&k| sensitivity(k) > NEGLIGIBLE).count();
        let functions = all.subcols(0, count).to_owned();
        Self {
            likelihood,
            quadrature_weights: span.grid().weights(),
            functions,
            singular: likelihood.singular()[..count].to_vec(),
            data: likelihood.data().iter().take(count).copied().collect(),
            curve_measurements: count,
            support: vec![1.0; all.nrows()],
            is_even: false,
            slack,
        }
    }

    /// Makes the fitted samples meet the `knowledge` too.
    ///
    /// A known moment is one more measurement. A sample is made even and cut to the known range
    /// before the fit, and it stays so because the functions Fₖ are treated alike.
    pub(crate) fn knowing(mut self, knowledge: &Knowledge, grid: &OmegaGrid) -> Self {
        let mut columns: Vec<Vec<f64>> =
            (0..self.functions.ncols()).map(|k| self.functions.col_as_slice(k).to_vec()).collect();
        for row in knowledge.moment_rows(grid) {
            // The function is scaled to a size of one, like the others.
            let size = peak(&row.factors);
            columns.push(row.factors.iter().map(|factor| factor / size).collect());
            self.singular.push(size);
            self.data.push(row.value);
        }
        self.support =
            grid.omega().iter().map(|&omega| f64::from(knowledge.allows(omega))).collect();
        self.is_even = knowledge.is_even;
        for column in &mut columns {
            self.restrict(column);
        }
        self.functions = Mat::from_fn(grid.points(), columns.len(), |i, k| columns[k][i]);
        self
    }

    pub(crate) fn with_slack(&self, slack: f64) -> Self {
        Self { slack, ..self.clone() }
    }

    /// Returns the number of measurements that a spectrum can change, and the χ² of the rest.
    pub(crate) fn reach(&self) -> (usize, f64) {
        (self.data.len(), self.likelihood.chi2_beyond(self.curve_measurements))
    }

    /// Makes a function of ω even if the spectrum is, and zero wherever the spectrum is.
    fn restrict(&self, values: &mut [f64]) {
        if self.is_even {
            for (low, high) in (0..values.len() / 2).zip((0..values.len()).rev()) {
                values[low] = (values[low] + values[high]) / 2.0;
                values[high] = values[low];
            }
        }
        for (value, support) in values.iter_mut().zip(&self.support) {
            *value *= support;
        }
    }

    /// Fits a non-negative sample in place, and returns the share of its weight that was moved:
    /// ∫|C − C₀| / ∫(C + C₀). Without `rng`, no noise is added to the data.
    pub(crate) fn apply(&self, spectrum: &mut [f64], mut rng: Option<&mut Stream>) -> f64 {
        let Self { singular, data, .. } = self;
        let mut noise = || rng.as_deref_mut().map_or(0.0, normal);
        let target: Vec<f64> = (0..data.len()).map(|k| (data[k] + noise()) / singular[k]).collect();

        let background = BACKGROUND * peak(spectrum);
        self.restrict(spectrum);
        let mut dual = self.dual(spectrum, background);
        let before = dual.mass.clone();
        if !dual.solve_with_full_steps(&target, singular) {
            dual = self.dual(spectrum, background).solve_by_annealing(&target, singular);
        }
        let mut after = dual.mass;
        self.restrict(&mut after);
        self.remove_unused_background(spectrum, &before, &mut after);

        for ((value, mass), weight) in spectrum.iter_mut().zip(&after).zip(self.quadrature_weights)
        {
            *value = mass / weight;
        }
        let moved: f64 = before.iter().zip(&after).map(|(old, new)| (old - new).abs()).sum();
        moved / before.iter().chain(&after).sum::<f64>()
    }

    /// Empties again those gaps of the `sample` in which the fit made no use of the background,
    /// unless the data would notice. `before` and `after` are the masses on either side of the fit.
    fn remove_unused_background(&self, sample: &[f64], before: &[f64], after: &mut [f64]) {
        let is_unused = |i: usize| sample[i] == 0.0 && after[i] < UNUSED_GROWTH * before[i];
        let unused: Vec<f64> =
            (0..before.len()).map(|i| f64::from(is_unused(i)) * after[i]).collect();

        let shifts = column_products(&self.functions, &unused).into_iter().zip(&self.singular);
        let chi2: f64 = shifts.map(|(shift, singular)| (singular * shift).powi(2)).sum();
        if chi2 < UNNOTICED_CHI2 {
            add_scaled(after, -1.0, &unused);
        }
    }

    /// Sets up the dual problem in which C₀ is `spectrum` plus a constant `background`.
    fn dual(&self, spectrum: &[f64], background: f64) -> DualProblem<'_> {
        let points = spectrum.iter().zip(self.quadrature_weights).zip(&self.support);
        let mass: Vec<f64> = points
            .map(|((value, weight), support)| (value + background * support) * weight)
            .collect();
        let kappa = self.slack * self.slack * mass.iter().sum::<f64>();
        let ridge = self.singular.iter().map(|s| 1.0 / (kappa * s * s)).collect();
        DualProblem::new(&self.functions, mass, ridge)
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::numeric::{deviation, mean, norm};
    use acctl_physics::random::{Purpose, stream};
    use acctl_physics::{Kernel, Noise, OmegaGrid, linspace};
    use faer::Col;

    use super::*;

    fn bump(span: &KernelSpan, centre: f64) -> Vec<f64> {
        span.grid().omega().iter().map(|x| (-((x - centre) / 5.0).powi(2)).exp()).collect()
    }

    /// Returns the likelihood of the exact curve of a bump at βω = 12, with the errors `sigma`.
    fn problem(sigma: f64) -> (KernelSpan, Likelihood) {
        let grid = OmegaGrid::trapezoid(linspace(0.0, 50.0, 256)).unwrap();
        let span = KernelSpan::new(Kernel::Symmetric, grid).unwrap();
        let forward = span.at(&linspace(0.0, 0.5, 40));
        let g = forward.apply(&bump(&span, 12.0));
        let noise = Noise::independent(vec![sigma; 40]);
        let likelihood = Likelihood::new(&forward, &g, &noise).unwrap();
        (span, likelihood)
    }

    #[test]
    fn a_shifted_sample_is_brought_to_the_data_at_any_precision_and_stays_positive() {
        for sigma in [1e-3, 1e-6, 1e-9] {
            let (span, likelihood) = problem(sigma);
            let mut sample = bump(&span, 12.5);
            assert!(likelihood.chi2(&span.moments(&sample)) > 1000.0);
            let fitter = SampleFitter::new(&span, &likelihood, 9.0, 0.1);
            let moved = fitter.apply(&mut sample, Some(&mut stream(Purpose::Fitting, 0, 0, 0)));
            assert!(likelihood.chi2(&span.moments(&sample)) < 30.0, "σ = {sigma}");
            assert!(sample.iter().all(|&value| value > 0.0));
            assert!((0.03..0.1).contains(&moved));
            add_scaled(&mut sample, -1.0, &bump(&span, 12.0));
            assert!(norm(&sample) < 0.05 * norm(&bump(&span, 12.0)));
        }
    }

    #[test]
    fn gaps_stay_empty_unless_the_data_see_weight_in_them() {
        let zeros_after_fit = |sigma| {
            let (span, likelihood) = problem(sigma);
            let cut = |value: &f64| if *value < 1e-3 { 0.0 } else { *value };
            let mut sample: Vec<f64> = bump(&span, 12.0).iter().map(cut).collect();
            let fitter = SampleFitter::new(&span, &likelihood, 9.0, 0.1);
            fitter.apply(&mut sample, Some(&mut stream(Purpose::Fitting, 0, 0, 0)));
            assert!(likelihood.chi2(&span.moments(&sample)) < 30.0);
            assert!(peak(&sample) < 1.2);
            sample.iter().filter(|&&value| value == 0.0).count()
        };
        assert!(zeros_after_fit(1e-2) > 100);
        assert_eq!(zeros_after_fit(1e-9), 0);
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
        let fitter = SampleFitter::new(&span, &likelihood, 9.0, 0.1);
        fitter.apply(&mut sample, Some(&mut stream(Purpose::Fitting, 0, 0, 0)));
        assert!(likelihood.chi2(&span.moments(&sample)) < 1e-3 * before);
    }

    #[test]
    fn fitted_copies_of_one_sample_scatter_by_the_noise_in_a_well_measured_direction() {
        let (span, likelihood) = problem(1e-5);
        let fitter = SampleFitter::new(&span, &likelihood, 9.0, 0.1);
        let residual = |index| {
            let mut sample = bump(&span, 12.0);
            fitter.apply(&mut sample, Some(&mut stream(Purpose::Fitting, 0, 0, index)));
            let moments = Col::from_iter(span.moments(&sample));
            let along = likelihood.right().col(0).transpose() * moments;
            likelihood.singular()[0] * along - likelihood.data()[0]
        };
        let residuals: Vec<f64> = (0..400).map(residual).collect();
        assert!(mean(&residuals).abs() < 0.15);
        assert!((deviation(&residuals) - 1.0).abs() < 0.1);
    }
}
