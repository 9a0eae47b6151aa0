//! Computes the measurements of a prior's variables, and their derivatives.

use acctl_physics::numeric::vectorised;

use super::dual::{Dual, Quantity, chain_rule};
use super::prior::{OWN_INPUTS, PeakGroup};
use super::shape::Shape;
use super::table::{ResponseTable, WidthAxis};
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
    /// For each of the prior's peaks, this holds the table of its shape.
    tables: Vec<&'a ResponseTable>,
    /// There is an entry for each group of eight peaks.
    width_axes: Vec<WidthAxes>,
}

/// Holds the [`WidthAxis`] of each of eight peaks.
struct WidthAxes {
    stretch: Lanes,
    factor: Lanes,
}

impl WidthAxes {
    fn new(shapes: &[Shape], widest_peak: f64) -> Self {
        let axes: [WidthAxis; LANES] =
            std::array::from_fn(|lane| WidthAxis::new(shapes[lane], widest_peak));
        Self {
            stretch: Lanes(axes.map(|axis| axis.stretch)),
            factor: Lanes(axes.map(|axis| axis.factor)),
        }
    }
}

/// Returns the peaks' weights, and their coordinates u and v in the tables.
#[inline(always)]
fn table_coordinates<Q: Quantity>(peaks: PeakGroup<Q>, axes: &WidthAxes) -> [Q; 3] {
    let PeakGroup { weight, centre, width } = peaks;
    let u = (centre * (width * width + KNEE * KNEE).sqrt().recip()).asinh();
    [weight, u, width.scaled(axes.stretch).asinh().scaled(axes.factor)]
}

/// Writes eight `columns` into the block with this index of up to eight `rows`.
#[inline(always)]
fn write_columns(columns: &[Lanes; LANES], rows: &mut [Lanes], row_blocks: usize, block: usize) {
    for (index, row) in (0..LANES).zip(rows.chunks_exact_mut(row_blocks)) {
        for (target, column) in row[block].0.iter_mut().zip(columns) {
            *target = column.0[index];
        }
        keep_blocks_whole();
    }
}

impl<'a> ForwardModel<'a> {
    pub(crate) fn new(problem: &'a Problem, tables: &'a ResponseTables, kind: PriorKind) -> Self {
        let prior = PeakPrior::new(kind, problem.window(), problem.is_signed());
        let by_peak = prior.shapes().iter().map(|&shape| tables.of(shape)).collect();
        let axes_of = |shapes| WidthAxes::new(shapes, problem.window().widest_peak());
        let width_axes = prior.shapes().chunks(LANES).map(axes_of).collect();
        Self { problem, prior, gaussian_table: &tables.gaussian, tables: by_peak, width_axes }
    }

    /// Returns the first `blocks` of F(z), followed by zeros.
    pub(crate) fn measurements(&self, variables: &[Lanes], blocks: usize) -> Measurements {
        vectorised(
            #[inline(always)]
            || {
                let mut sum = Measurements::default();
                for (group, tables) in self.tables.chunks(LANES).enumerate() {
                    let [weight, u, v] = table_coordinates::<Lanes>(
                        self.prior.peaks(variables, group),
                        &self.width_axes[group],
                    );
                    let places = self.gaussian_table.places(u, v);
                    let weights = places.node_weights(weight);
                    for (lane, table) in tables.iter().enumerate() {
                        table.add_peak(&weights, lane, &mut sum[..blocks]);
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
                let first_shared = self.prior.variable_blocks() - 1;
                let mut by_shared = [[Lanes::ZERO; LANES]; MAX_MEASUREMENTS / LANES];
                for (group, tables) in self.tables.chunks(LANES).enumerate() {
                    let [weight, u, v] = table_coordinates::<Dual>(
                        self.prior.peaks(variables, group),
                        &self.width_axes[group],
                    );
                    let places = self.gaussian_table.places(u.value, v.value);
                    let slopes = self.gaussian_table.slopes(&places);
                    // These are the factors of a table's value and of its two slopes.
                    let size = weight.value * factor;
                    let factors = [weight * factor, u.scaled(size), v.scaled(size)];

                    let blocks = rows.chunks_mut(LANES * row_blocks).zip(&mut by_shared);
                    for (block, (rows, by_shared)) in blocks.enumerate() {
                        let mut by_own = [[Lanes::ZERO; LANES]; OWN_INPUTS];
                        for (lane, table) in tables.iter().enumerate() {
                            let responses = table.value_and_slopes(&places, &slopes, lane, block);
                            let by_input = chain_rule(&factors, lane, responses);
                            for input in 0..OWN_INPUTS {
                                by_own[input][lane] = by_input[input];
                            }
                            for input in 0..LANES {
                                by_shared[input] = by_shared[input] + by_input[OWN_INPUTS + input];
                            }
                            keep_blocks_whole();
                        }
                        for (input, columns) in by_own.iter().enumerate() {
                            write_columns(columns, rows, row_blocks, OWN_INPUTS * group + input);
                        }
                    }
                }
                for (rows, columns) in rows.chunks_mut(LANES * row_blocks).zip(&by_shared) {
                    write_columns(columns, rows, row_blocks, first_shared);
                }
            },
        );
    }

    /// Returns the measurements of a spectrum from its Gaussians one by one. That is slower than
    /// [`Self::measurements`], and more accurate where a sharp edge of a wide peak is near ω = 0.
    pub(crate) fn measurements_of(&self, mixture: &PeakMixture) -> Measurements {
        let mut sum = Measurements::default();
        vectorised(
            #[inline(always)]
            || {
                self.gaussian_table.add_gaussians(
                    mixture.gaussians.iter().copied(),
                    &mut sum[..self.problem.blocks()],
                )
            },
        );
        sum
    }
}
