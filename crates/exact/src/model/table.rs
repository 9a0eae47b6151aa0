//! Tabulates the measurements of a peak of unit weight, over its centre c and its width w.
//!
//! The table is a bicubic B-spline over u = asinh(c/√(KNEE² + w²)) and v = asinh(w), in which a
//! peak's curve is smooth at every scale. For precise data it is good to about 1e-7 of the curve.
//! A Lorentzian's table has another v, which [`WidthAxis`] explains.

use acctl_physics::numeric::vectorised;
use rayon::prelude::*;

use super::Gaussian;
use super::integrals::KernelNodes;
use super::shape::Shape;
use super::spline::{SplinePlaces, into_coefficients};
use crate::Problem;
use crate::lanes::{LANES, Lanes, keep_blocks_whole};
use crate::window::KNEE;

const U_STEP: f64 = 0.04;
const V_STEP: f64 = 0.06;
/// Data whose signal is fewer standard deviations than this get a table with longer steps.
const FINE_SIGNAL: f64 = 3e4;
/// The steps grow by at most this factor, or the table would miss the sharp edge of a wide peak.
const MAX_COARSENESS: f64 = 2.0;
/// The table goes on for this many nodes past its ends, since a coefficient needs its neighbours.
const MARGIN: usize = 4;
/// For narrow Lorentzians, the nodes are this many times closer in width.
const LORENTZIAN_STRETCH: f64 = 10.0;

/// Defines a table's coordinate v = factor·asinh(stretch·w).
///
/// A narrow Lorentzian's curve changes quickly with its width, since its wings are far wider. So
/// its axis is stretched there. The factor gives all shapes' tables the same number of nodes.
#[derive(Clone, Copy)]
pub(super) struct WidthAxis {
    pub(super) stretch: f64,
    pub(super) factor: f64,
}

impl WidthAxis {
    pub(super) fn new(shape: Shape, widest_peak: f64) -> Self {
        let stretch = if shape == Shape::Lorentzian { LORENTZIAN_STRETCH } else { 1.0 };
        Self { stretch, factor: widest_peak.asinh() / (stretch * widest_peak).asinh() }
    }

    fn width_at(self, v: f64) -> f64 {
        (v / self.factor).sinh() / self.stretch
    }
}

/// Holds the spline's coefficients for one shape.
pub(super) struct ResponseTable {
    size: TableSize,
    /// The order of the indices is v, u, and the block of measurements.
    coefficients: Vec<Lanes>,
}

#[derive(Clone, Copy)]
struct TableSize {
    u_nodes: usize,
    v_nodes: usize,
    blocks: usize,
    u_step: f64,
    v_step: f64,
    /// The kernel is zero beyond this position.
    reach: f64,
    widest_peak: f64,
}

/// Locates eight peaks in a table.
pub(super) struct TablePlaces {
    /// Each peak's sixteen nodes start at this coefficient.
    first: Lanes,
    u: SplinePlaces,
    v: SplinePlaces,
}

/// Holds the weight of each of the sixteen nodes around each of eight peaks.
pub(super) struct NodeWeights {
    first: Lanes,
    weights: [[Lanes; 4]; 4],
}

impl TablePlaces {
    /// Returns the nodes' weights for peaks of these `sizes`.
    #[inline(always)]
    pub(super) fn node_weights(&self, sizes: Lanes) -> NodeWeights {
        let mut weights = [[Lanes::ZERO; 4]; 4];
        for (row, &v_weight) in weights.iter_mut().zip(&self.v.weights) {
            for (weight, &u_weight) in row.iter_mut().zip(&self.u.weights) {
                *weight = u_weight * (v_weight * sizes);
            }
            keep_blocks_whole();
        }
        NodeWeights { first: self.first, weights }
    }
}

impl ResponseTable {
    /// Integrates the problem's kernel against Gaussians.
    pub(super) fn of_gaussians(problem: &Problem) -> Self {
        let last = (problem.window().reach() / KNEE).asinh();
        // The spline's error grows as the fourth power of the step.
        let coarseness =
            (FINE_SIGNAL / problem.largest_signal()).powf(0.25).clamp(1.0, MAX_COARSENESS);
        let u_step = coarseness * U_STEP;
        let v_step = coarseness * V_STEP;
        let widest_peak = problem.window().widest_peak();
        let size = TableSize {
            u_step,
            v_step,
            reach: problem.window().reach(),
            widest_peak,
            u_nodes: 2 * ((last / u_step) as usize + MARGIN) + 1,
            v_nodes: (widest_peak.asinh() / v_step) as usize + 2 * MARGIN,
            blocks: problem.blocks(),
        };
        let kernel = KernelNodes::new(problem);
        Self::tabulate(
            size,
            Shape::Gaussian,
            #[inline(always)]
            |peak, sum| kernel.add_gaussian(peak, sum),
        )
    }

    /// Makes the table of another shape from this one, which is that of Gaussians.
    pub(super) fn of_shape(&self, shape: Shape) -> Self {
        Self::tabulate(
            self.size,
            shape,
            #[inline(always)]
            |peak, sum| self.add_gaussians(shape.gaussians(peak, self.size.widest_peak), sum),
        )
    }

    /// Makes a shape's table from a function that adds a peak's measurements to a sum.
    fn tabulate(
        size: TableSize,
        shape: Shape,
        add_peak: impl Fn(Gaussian, &mut [Lanes]) + Sync,
    ) -> Self {
        let row_length = size.u_nodes * size.blocks;
        let width_axis = WidthAxis::new(shape, size.widest_peak);
        let middle = (size.u_nodes / 2) as f64;
        let sinh_u: Vec<f64> =
            (0..size.u_nodes).map(|node| ((node as f64 - middle) * size.u_step).sinh()).collect();

        let mut values = vec![Lanes::ZERO; size.v_nodes * row_length];
        values.par_chunks_mut(row_length).enumerate().for_each(|(node, row)| {
            // The nodes below v = 0 mirror those above.
            let width = width_axis.width_at(node.abs_diff(MARGIN) as f64 * size.v_step);
            let scale = KNEE.hypot(width);
            let farthest_centre = size.reach + shape.reach() * width;
            vectorised(
                #[inline(always)]
                || {
                    for (sum, sinh_u) in row.chunks_mut(size.blocks).zip(&sinh_u) {
                        let centre = scale * sinh_u;
                        if centre.abs() < farthest_centre {
                            add_peak(Gaussian { weight: 1.0, centre, width }, sum);
                        }
                    }
                },
            );
            into_coefficients(row, size.blocks);
        });
        into_coefficients(&mut values, row_length);
        Self { size, coefficients: values }
    }

    /// Adds the measurements of `gaussians` to `sum`. This must be the table of Gaussians.
    #[inline(always)]
    pub(super) fn add_gaussians(
        &self,
        gaussians: impl Iterator<Item = Gaussian>,
        sum: &mut [Lanes],
    ) {
        let mut gaussians = gaussians.peekable();
        while gaussians.peek().is_some() {
            let mut weights = Lanes::ZERO;
            let mut centres = Lanes::ZERO;
            let mut widths = Lanes::ZERO;
            let mut count = 0;
            for gaussian in gaussians.by_ref().take(LANES) {
                weights.0[count] = gaussian.weight;
                centres.0[count] = gaussian.centre;
                widths.0[count] = gaussian.width;
                count += 1;
            }
            let u = (centres / (widths * widths + KNEE * KNEE).sqrt()).asinh();
            let weights = self.places(u, widths.asinh()).node_weights(weights);
            for lane in 0..count {
                self.add_peak(&weights, lane, sum);
            }
        }
    }

    /// Locates eight peaks. The places hold for the tables of all shapes.
    #[inline(always)]
    pub(super) fn places(&self, u: Lanes, v: Lanes) -> TablePlaces {
        let TableSize { u_nodes, v_nodes, blocks, u_step, v_step, .. } = self.size;
        let u = SplinePlaces::at(u * u_step.recip() + (u_nodes / 2) as f64, u_nodes);
        let v = SplinePlaces::at(v * v_step.recip() + MARGIN as f64, v_nodes);
        let first = ((v.node - 1.0) * u_nodes as f64 + (u.node - 1.0)) * blocks as f64;
        TablePlaces { first, u, v }
    }

    /// Returns the derivatives of the nodes' weights by u, and then by v.
    #[inline(always)]
    pub(super) fn slopes(&self, places: &TablePlaces) -> [[Lanes; 4]; 2] {
        [places.u.slopes(self.size.u_step), places.v.slopes(self.size.v_step)]
    }

    /// Adds the measurements of the peak in this `lane` to `sum`, for as many blocks as that has.
    #[inline(always)]
    pub(super) fn add_peak(&self, peaks: &NodeWeights, lane: usize, sum: &mut [Lanes]) {
        let TableSize { u_nodes, blocks, .. } = self.size;
        let first = peaks.first.0[lane] as u32 as usize;
        for (row, weights) in peaks.weights.iter().enumerate() {
            let nodes = &self.coefficients[first + row * u_nodes * blocks..][..4 * blocks];
            let (a, nodes) = nodes.split_at(blocks);
            let (b, nodes) = nodes.split_at(blocks);
            let (c, d) = nodes.split_at(blocks);
            let [wa, wb, wc, wd] =
                [weights[0].0[lane], weights[1].0[lane], weights[2].0[lane], weights[3].0[lane]];
            for (block, sum) in sum.iter_mut().enumerate().take(blocks) {
                *sum = *sum + ((a[block] * wa + b[block] * wb) + (c[block] * wc + d[block] * wd));
                keep_blocks_whole();
            }
        }
    }

    /// Returns one block of the measurements of the peak in this `lane`, and their derivatives by u
    /// and by v.
    #[inline(always)]
    pub(super) fn value_and_slopes(
        &self,
        places: &TablePlaces,
        [u_slopes, v_slopes]: &[[Lanes; 4]; 2],
        lane: usize,
        block: usize,
    ) -> [Lanes; 3] {
        let TableSize { u_nodes, blocks, .. } = self.size;
        let mut value = Lanes::splat(-0.0);
        let mut by_u = value;
        let mut by_v = value;
        for (row, v_slopes) in v_slopes.iter().enumerate() {
            let start = places.first.0[lane] as u32 as usize + row * u_nodes * blocks + block;
            let nodes = &self.coefficients[start..=start + 3 * blocks];
            let mut along = Lanes::splat(-0.0);
            let mut slope_along = along;
            for column in 0..4 {
                along = along + nodes[column * blocks] * places.u.weights[column].0[lane];
                slope_along = slope_along + nodes[column * blocks] * u_slopes[column].0[lane];
            }
            value = value + along * places.v.weights[row].0[lane];
            by_u = by_u + slope_along * places.v.weights[row].0[lane];
            by_v = by_v + along * v_slopes.0[lane];
        }
        [value, by_u, by_v]
    }
}
