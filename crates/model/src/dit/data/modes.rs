//! Reduces data on any axis, with any covariance, to a few independent measurements of the masses.

use acctl_physics::Likelihood;
use acctl_physics::numeric::{column_products, median, peak};
use faer::Mat;

use crate::dit::nodes::{KernelNodes, Nodes};

/// No data tell more than this many modes of a spectrum.
const MOST_MODES: usize = 32;
/// So many modes say how precise data are.
const LEADING_MODES: usize = 6;
/// A mode is left out if a line of the whole weight moves it by less than this many deviations.
const FAINTEST_SIGNAL: f64 = 0.1;
/// A curve is scaled so that its spectrum's total is about this.
const TYPICAL_TOTAL: f64 = 1.5;
/// The estimate of that total is kept within this range.
const TOTAL_RANGE: [f64; 2] = [0.3, 30.0];

/// Functions Fₖ(ω) whose integrals Σ massᵢ·Fₖ(ωᵢ) are measured with independent errors of one.
/// They are orthogonal under the default masses, and the best measured comes first.
#[derive(Clone)]
pub(in crate::dit) struct Modes {
    pub(super) nodes: &'static Nodes,
    /// The shape is nodes × modes.
    pub(super) functions: Mat<f64>,
    /// Each is the length of its function under the default masses.
    pub(super) singular: Vec<f64>,
    /// These are the measured integrals.
    pub(super) data: Vec<f64>,
}

impl Modes {
    /// Reduces a `likelihood`, and any `further` measurements of unit error. Each of those has its
    /// factors on the span's grid, and its value. It is `None` if the decomposition fails.
    pub(in crate::dit) fn new(
        kernel: &KernelNodes,
        nodes: &'static Nodes,
        likelihood: &Likelihood,
        further: &[(Vec<f64>, f64)],
    ) -> Option<Self> {
        let on_grid = kernel.span.basis() * likelihood.right();
        let strongest = likelihood.singular()[0];
        let is_telling = |&(_, &singular): &(usize, &f64)| singular > 1e-13 * strongest;
        let mut responses = Vec::new();
        let mut values = Vec::new();
        for (k, singular) in likelihood.singular().iter().enumerate().take_while(is_telling) {
            let factors: Vec<f64> = on_grid.col(k).iter().map(|value| singular * value).collect();
            responses.push(kernel.responses(nodes, &factors));
            values.push(likelihood.data()[k]);
        }
        for (factors, value) in further {
            responses.push(kernel.responses(nodes, factors));
            values.push(*value);
        }

        let responses = Mat::from_fn(nodes.count(), values.len(), |i, k| responses[k][i]);
        Self::of_responses(nodes, &responses, &values)
    }

    /// Reduces measured `values` of unit error, each of which has a column of `responses`.
    pub(super) fn of_responses(
        nodes: &'static Nodes,
        responses: &Mat<f64>,
        values: &[f64],
    ) -> Option<Self> {
        let roots: Vec<f64> = nodes.default.iter().map(|mass| mass.sqrt()).collect();
        let weighted = Mat::from_fn(roots.len(), values.len(), |i, k| roots[i] * responses[(i, k)]);
        let svd = weighted.thin_svd().ok()?;
        let count = svd.V().ncols().min(Self::most_of(nodes));
        let rotation = svd.V().subcols(0, count).to_owned();
        Some(Self {
            nodes,
            functions: responses * &rotation,
            singular: svd.S().column_vector().iter().take(count).copied().collect(),
            data: column_products(&rotation, values),
        })
    }

    /// Returns the largest number of modes. An even spectrum has only half of them.
    pub(super) fn most_of(nodes: &Nodes) -> usize {
        if nodes.is_even { MOST_MODES / 2 } else { MOST_MODES }
    }

    /// Estimates the spectrum's total by linear regression about the default masses.
    pub(super) fn total(&self) -> f64 {
        let of_default = column_products(&self.functions, &self.nodes.default);
        let term = |k: usize| {
            let surprise = self.data[k] - TYPICAL_TOTAL * of_default[k];
            of_default[k] * surprise / (1.0 + self.singular[k].powi(2))
        };
        let total = TYPICAL_TOTAL + (0..self.data.len()).map(term).sum::<f64>();
        total.clamp(TOTAL_RANGE[0], TOTAL_RANGE[1])
    }

    /// Returns the modes of masses in this `unit`, without those that the noise drowns.
    pub(super) fn in_unit(&self, unit: f64) -> Self {
        let is_seen = |&k: &usize| unit * peak(self.functions.col_as_slice(k)) > FAINTEST_SIGNAL;
        let count = (0..self.data.len()).rfind(is_seen).map_or(1, |last| last + 1);
        Self {
            nodes: self.nodes,
            functions: self.functions.subcols(0, count) * unit,
            singular: self.singular[..count].iter().map(|value| value * unit).collect(),
            data: self.data[..count].to_vec(),
        }
    }

    /// Returns how many times as precise as the `other`'s the leading modes typically are.
    pub(super) fn precision_over(&self, other: &Self) -> f64 {
        let ratios = self.singular.iter().zip(&other.singular).map(|(own, other)| own / other);
        median(ratios.take(LEADING_MODES))
    }

    /// Returns the χ² of these masses.
    pub(super) fn chi2(&self, masses: &[f64]) -> f64 {
        let found = column_products(&self.functions, masses);
        found.iter().zip(&self.data).map(|(found, value)| (found - value).powi(2)).sum()
    }
}
