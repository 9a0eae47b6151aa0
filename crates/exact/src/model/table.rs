//! Tabulates the measurements of a peak of unit weight, over its centre c and its width w.
//!
//! The table is a bicubic B-spline over u = asinh(c/√(KNEE² + w²)) and v = asinh(w), in which a
//! peak's curve is smooth at every scale. It is good to about 1e-7 of the curve.

use std::f64::consts::TAU;

use acctl_physics::numeric::vectorised;
use rayon::prelude::*;

use super::Gaussian;
use super::shape::Shape;
use crate::Problem;
use crate::lanes::{LANES, Lanes, add_scaled, keep_blocks_whole, to_blocks};
use crate::problem::{NODE_STEP, node_positions};
use crate::window::KNEE;

const U_STEP: f64 = 0.04;
const V_STEP: f64 = 0.06;
/// The table goes on for this many nodes past its ends, since a coefficient needs its neighbours.
const MARGIN: usize = 4;
/// A Gaussian is integrated out to this many widths.
const TAIL: f64 = 6.5;
/// The trapezoid rule is exact to 1e-10 for a Gaussian that is this many steps wide.
const RESOLVED_WIDTH: f64 = 1.1;
/// These are the offsets and weights of Gauss and Hermite's rule with three points.
const NARROW_RULE: [(f64, f64); 3] =
    [(-1.732_050_807_568_877, 1.0 / 6.0), (0.0, 2.0 / 3.0), (1.732_050_807_568_877, 1.0 / 6.0)];
/// Between its nodes, the kernel is a polynomial through this many of them.
const INTERPOLATION_NODES: usize = 6;
/// These weights take values at five neighbouring nodes to the middle one's spline coefficient.
const COEFFICIENT_FILTER: [f64; 5] = [1.0 / 36.0, -5.0 / 18.0, 1.5, -5.0 / 18.0, 1.0 / 36.0];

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
}

/// Locates a peak in a table, and holds the weights of the four nearest nodes along each axis.
pub(super) struct TablePlace {
    first: usize,
    u_weights: SplineWeights,
    v_weights: SplineWeights,
}

struct SplineWeights {
    values: [f64; 4],
    slopes: [f64; 4],
}

impl SplineWeights {
    /// Returns the first of the four nodes around `position`, which counts in steps, with their
    /// weights. Beyond the table a position is held at its end.
    #[inline(always)]
    fn at(position: f64, nodes: usize, step: f64) -> (usize, Self) {
        let held = position.max(1.0).min((nodes - 3) as f64);
        let node = held as u32;
        let t = held - f64::from(node);
        let s = 1.0 - t;
        let values = [
            s * s * s * (1.0 / 6.0),
            (0.5 * t - 1.0) * t * t + 2.0 / 3.0,
            (0.5 * s - 1.0) * s * s + 2.0 / 3.0,
            t * t * t * (1.0 / 6.0),
        ];
        let rate = if held == position { step.recip() } else { 0.0 };
        let slopes = [
            -0.5 * s * s * rate,
            (1.5 * t - 2.0) * t * rate,
            (2.0 - 1.5 * s) * s * rate,
            0.5 * t * t * rate,
        ];
        (node as usize - 1, Self { values, slopes })
    }
}

impl ResponseTable {
    /// Integrates the problem's kernel against Gaussians.
    pub(super) fn of_gaussians(problem: &Problem) -> Self {
        let last = (problem.window().reach() / KNEE).asinh();
        let size = TableSize {
            u_nodes: 2 * ((last / U_STEP) as usize + MARGIN) + 1,
            v_nodes: ((2.0 * problem.window().reach()).asinh() / V_STEP) as usize + 2 * MARGIN,
            blocks: problem.blocks(),
        };
        let kernel = KernelNodes::new(problem);
        Self::tabulate(
            size,
            #[inline(always)]
            |peak, sum| kernel.add_gaussian(peak, sum),
        )
    }

    /// Makes the table of another shape from this one, which is that of Gaussians.
    pub(super) fn of_shape(&self, shape: Shape) -> Self {
        Self::tabulate(
            self.size,
            #[inline(always)]
            |peak, sum| self.add_gaussians(shape.gaussians(peak), sum),
        )
    }

    /// Makes a table from a function that adds a peak's measurements to its second argument.
    fn tabulate(size: TableSize, add_peak: impl Fn(Gaussian, &mut [Lanes]) + Sync) -> Self {
        let row_length = size.u_nodes * size.blocks;
        let middle = (size.u_nodes / 2) as f64;
        let sinh_u: Vec<f64> =
            (0..size.u_nodes).map(|node| ((node as f64 - middle) * U_STEP).sinh()).collect();

        let mut values = vec![Lanes::ZERO; size.v_nodes * row_length];
        values.par_chunks_mut(row_length).enumerate().for_each(|(node, row)| {
            // The nodes below v = 0 mirror those above.
            let width = (node.abs_diff(MARGIN) as f64 * V_STEP).sinh();
            let scale = KNEE.hypot(width);
            vectorised(
                #[inline(always)]
                || {
                    for (sum, sinh_u) in row.chunks_mut(size.blocks).zip(&sinh_u) {
                        add_peak(Gaussian { weight: 1.0, centre: scale * sinh_u, width }, sum);
                    }
                },
            );
        });
        let coefficients = filtered(&filtered(&values, size.blocks), row_length);
        Self { size, coefficients }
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
            let v = widths.asinh();
            for lane in 0..count {
                self.add_peak(u.0[lane], v.0[lane], weights.0[lane], sum);
            }
        }
    }

    #[inline(always)]
    pub(super) fn place(&self, u: f64, v: f64) -> TablePlace {
        let TableSize { u_nodes, v_nodes, blocks } = self.size;
        let u_position = u * U_STEP.recip() + (u_nodes / 2) as f64;
        let v_position = v * V_STEP.recip() + MARGIN as f64;
        let (u_first, u_weights) = SplineWeights::at(u_position, u_nodes, U_STEP);
        let (v_first, v_weights) = SplineWeights::at(v_position, v_nodes, V_STEP);
        TablePlace { first: (v_first * u_nodes + u_first) * blocks, u_weights, v_weights }
    }

    /// Adds the measurements of a peak of this `weight` to `sum`.
    #[inline(always)]
    pub(super) fn add_peak(&self, u: f64, v: f64, weight: f64, sum: &mut [Lanes]) {
        let place = self.place(u, v);
        for (block, sum) in sum[..self.size.blocks].iter_mut().enumerate() {
            let [value, _, _] = self.value_and_slopes(&place, block);
            *sum = *sum + value * weight;
            keep_blocks_whole();
        }
    }

    /// Returns one block of a peak's measurements, and their derivatives by u and by v.
    #[inline(always)]
    pub(super) fn value_and_slopes(&self, place: &TablePlace, block: usize) -> [Lanes; 3] {
        let TableSize { u_nodes, blocks, .. } = self.size;
        let mut value = Lanes::ZERO;
        let mut by_u = Lanes::ZERO;
        let mut by_v = Lanes::ZERO;
        for row in 0..4 {
            let start = place.first + row * u_nodes * blocks + block;
            let nodes = &self.coefficients[start..=start + 3 * blocks];
            let mut along = Lanes::ZERO;
            let mut slope_along = Lanes::ZERO;
            for column in 0..4 {
                along = along + nodes[column * blocks] * place.u_weights.values[column];
                slope_along = slope_along + nodes[column * blocks] * place.u_weights.slopes[column];
            }
            value = value + along * place.v_weights.values[row];
            by_u = by_u + slope_along * place.v_weights.values[row];
            by_v = by_v + along * place.v_weights.slopes[row];
        }
        [value, by_u, by_v]
    }
}

/// Applies [`COEFFICIENT_FILTER`] along the axis whose nodes are `stride` apart.
fn filtered(values: &[Lanes], stride: usize) -> Vec<Lanes> {
    let mut result = values.to_vec();
    vectorised(
        #[inline(always)]
        || {
            for index in 2 * stride..values.len() - 2 * stride {
                let mut sum = Lanes::ZERO;
                for (offset, weight) in COEFFICIENT_FILTER.into_iter().enumerate() {
                    sum = sum + values[index + offset * stride - 2 * stride] * weight;
                }
                result[index] = sum;
                keep_blocks_whole();
            }
        },
    );
    result
}

/// Holds the kernel at its nodes, for integrals over it.
struct KernelNodes<'a> {
    responses: &'a [Vec<Lanes>],
    positions: Vec<Lanes>,
    /// These are the weights of the trapezoid rule.
    steps: Vec<Lanes>,
}

impl<'a> KernelNodes<'a> {
    fn new(problem: &'a Problem) -> Self {
        let responses = problem.responses();
        let positions = node_positions(responses.len());
        let steps: Vec<f64> = positions.iter().map(|&x| NODE_STEP * KNEE.hypot(x)).collect();
        Self { responses, positions: to_blocks(&positions), steps: to_blocks(&steps) }
    }

    /// Returns the index, with its fraction, of the node at each of these positions.
    #[inline(always)]
    fn indices(&self, positions: [f64; 3]) -> [f64; 3] {
        let mut lanes = Lanes::ZERO;
        lanes.0[..3].copy_from_slice(&positions);
        let indices = (lanes / KNEE).asinh() / NODE_STEP + (self.responses.len() / 2) as f64;
        [indices.0[0], indices.0[1], indices.0[2]]
    }

    #[inline(always)]
    fn add_gaussian(&self, Gaussian { centre, width, .. }: Gaussian, sum: &mut [Lanes]) {
        if width < RESOLVED_WIDTH * NODE_STEP * (KNEE * KNEE + centre * centre).sqrt() {
            let indices = self.indices(NARROW_RULE.map(|(offset, _)| centre + offset * width));
            for (index, (_, weight)) in indices.into_iter().zip(NARROW_RULE) {
                self.add_line(index, weight, sum);
            }
            return;
        }

        let [first, _, last] = self.indices([centre - TAIL * width, 0.0, centre + TAIL * width]);
        let end = (last as usize / LANES + 1).min(self.positions.len());
        for block in first as usize / LANES..end {
            let offsets = (self.positions[block] - centre) * width.recip();
            let heights = (offsets * offsets * -0.5).exp() * (TAU.sqrt() * width).recip();
            let weights = heights * self.steps[block];
            for (weight, response) in weights.0.into_iter().zip(&self.responses[block * LANES..]) {
                add_scaled(sum, weight, response);
            }
        }
    }

    /// Adds the kernel at a fractional index, by Lagrange's interpolation. It is zero past the ends.
    #[inline(always)]
    fn add_line(&self, index: f64, weight: f64, sum: &mut [Lanes]) {
        let Some(first) = (index as usize).checked_sub(INTERPOLATION_NODES / 2 - 1) else { return };
        let Some(nodes) = self.responses.get(first..first + INTERPOLATION_NODES) else { return };
        let offset = index - first as f64;
        for (node, response) in nodes.iter().enumerate() {
            let mut numerator = weight;
            let mut denominator = 1.0;
            for other in (0..INTERPOLATION_NODES).filter(|&other| other != node) {
                numerator *= offset - other as f64;
                denominator *= node as f64 - other as f64;
            }
            add_scaled(sum, numerator / denominator, response);
        }
    }
}
