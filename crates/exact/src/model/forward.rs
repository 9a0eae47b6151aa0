//! Computes the measurements of a prior's variables, and their derivatives.

use acctl_physics::numeric::vectorised;

use super::dual::{Dual, INPUTS, Quantity};
use super::prior::{MAX_VARIABLE_BLOCKS, OWN_INPUTS, PeakGroup};
use super::shape::Shape;
use super::table::ResponseTable;
use super::{PeakMixture, PeakPrior, PriorKind};
use crate::Problem;
use crate::lanes::{LANES, Lanes, keep_blocks_whole};
use crate::problem::MAX_MEASUREMENTS;
use crate::window::KNEE;

/// Holds a number for each measurement, followed by zeros.
pub(crate) type Measurements = [Lanes; MAX_MEASUREMENTS / LANES];

/// Holds a table for each shape that a problem's priors use.
pub(crate) struct ResponseTables {
    gaussian: ResponseTable,
    others: Vec<(Shape, ResponseTable)>,
}

impl ResponseTables {
    pub(crate) fn new(problem: &Problem) -> Self {
        let gaussian = ResponseTable::of_gaussians(problem);
        let priors =
            PriorKind::ALL.map(|kind| PeakPrior::new(kind, problem.window(), problem.is_signed()));
        let is_needed = |shape: &Shape| {
            *shape != Shape::Gaussian && priors.iter().any(|prior| prior.shapes().contains(shape))
        };
        let needed = Shape::ALL.into_iter().filter(is_needed);
        Self { others: needed.map(|shape| (shape, gaussian.of_shape(shape))).collect(), gaussian }
    }

    fn of(&self, shape: Shape) -> &ResponseTable {
        let found = self.others.iter().find(|(tabulated, _)| *tabulated == shape);
        found.map_or(&self.gaussian, |(_, table)| table)
    }
}

/// The function F from a prior's variables z to the measurements.
pub(crate) struct ForwardModel<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) prior: PeakPrior,
    gaussian_table: &'a ResponseTable,
    /// Each peak has the table of its shape here.
    tables: Vec<&'a ResponseTable>,
}

/// Returns the peaks' weights, and their coordinates u and v in the tables.
#[inline(always)]
fn table_coordinates<Q: Quantity>(peaks: PeakGroup<Q>) -> [Q; 3] {
    let PeakGroup { weight, centre, width } = peaks;
    let u = (centre * (width * width + KNEE * KNEE).sqrt().recip()).asinh();
    [weight, u, width.asinh()]
}

impl<'a> ForwardModel<'a> {
    pub(crate) fn new(problem: &'a Problem, tables: &'a ResponseTables, kind: PriorKind) -> Self {
        let prior = PeakPrior::new(kind, problem.window(), problem.is_signed());
        let by_peak = prior.shapes().iter().map(|&shape| tables.of(shape)).collect();
        Self { problem, prior, gaussian_table: &tables.gaussian, tables: by_peak }
    }

    /// Returns F(z).
    pub(crate) fn measurements(&self, variables: &[Lanes]) -> Measurements {
        vectorised(
            #[inline(always)]
            || {
                let mut sum = Measurements::default();
                for (group, tables) in self.tables.chunks(LANES).enumerate() {
                    let [weight, u, v] =
                        table_coordinates::<Lanes>(self.prior.peaks(variables, group));
                    for (lane, table) in tables.iter().enumerate() {
                        table.add_peak(u.0[lane], v.0[lane], weight.0[lane], &mut sum);
                    }
                }
                sum
            },
        )
    }

    /// Writes `factor`·∂Fₖ/∂z into the start of row k of `rows`, which are `row_blocks` long.
    pub(crate) fn write_jacobian(
        &self,
        variables: &[Lanes],
        factor: f64,
        rows: &mut [Lanes],
        row_blocks: usize,
    ) {
        vectorised(
            #[inline(always)]
            || {
                let mut groups = Vec::with_capacity(self.prior.groups());
                for group in 0..self.prior.groups() {
                    groups.push(table_coordinates::<Dual>(self.prior.peaks(variables, group)));
                }
                for (block, rows) in rows.chunks_mut(LANES * row_blocks).enumerate() {
                    let by_variable = self.derivatives(&groups, block, factor);
                    let (by_variable, _) = by_variable.as_chunks::<LANES>();
                    let by_variable = &by_variable[..self.prior.variable_blocks()];
                    for (measurement, row) in (0..LANES).zip(rows.chunks_mut(row_blocks)) {
                        for (target, source) in row.iter_mut().zip(by_variable) {
                            target.0 =
                                source.each_ref().map(|derivatives| derivatives.0[measurement]);
                            keep_blocks_whole();
                        }
                    }
                }
            },
        );
    }

    /// Returns the derivatives of one block of `factor`·F by each variable.
    #[inline(always)]
    fn derivatives(
        &self,
        groups: &[[Dual; 3]],
        block: usize,
        factor: f64,
    ) -> [Lanes; MAX_VARIABLE_BLOCKS * LANES] {
        let mut by_variable = [Lanes::ZERO; MAX_VARIABLE_BLOCKS * LANES];
        let mut by_input = [Lanes::ZERO; INPUTS];
        for (group, [weight, u, v]) in groups.iter().enumerate() {
            for lane in 0..LANES {
                let table = self.tables[group * LANES + lane];
                let place = table.place(u.value.0[lane], v.value.0[lane]);
                let [response, by_u, by_v] = table.value_and_slopes(&place, block);
                let by_weight = response * factor;
                let by_u = by_u * (factor * weight.value.0[lane]);
                let by_v = by_v * (factor * weight.value.0[lane]);
                for (input, sum) in by_input.iter_mut().enumerate() {
                    *sum = *sum
                        + by_weight * weight.slopes[input].0[lane]
                        + by_u * u.slopes[input].0[lane]
                        + by_v * v.slopes[input].0[lane];
                    keep_blocks_whole();
                }
                // The sums of the shared inputs run on over all peaks.
                for (input, sum) in by_input[..OWN_INPUTS].iter_mut().enumerate() {
                    by_variable[self.prior.variable_of(group, lane, input)] = std::mem::take(sum);
                }
            }
        }
        let first_shared = self.prior.variable_of(0, 0, OWN_INPUTS);
        by_variable[first_shared..first_shared + LANES].copy_from_slice(&by_input[OWN_INPUTS..]);
        by_variable
    }

    /// Returns the measurements of a spectrum from its Gaussians one by one. That is slower than
    /// [`Self::measurements`], and more accurate where a sharp edge of a wide peak is near ω = 0.
    pub(crate) fn measurements_of(&self, mixture: &PeakMixture) -> Measurements {
        let mut sum = Measurements::default();
        vectorised(
            #[inline(always)]
            || self.gaussian_table.add_gaussians(mixture.gaussians.iter().copied(), &mut sum),
        );
        sum
    }
}
