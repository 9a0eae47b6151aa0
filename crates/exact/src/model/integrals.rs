//! Integrates a problem's kernel against Gaussians, which gives the values for a table.

use std::f64::consts::TAU;

use super::Gaussian;
use crate::Problem;
use crate::lanes::{LANES, Lanes, add_scaled, keep_blocks_whole, to_blocks};
use crate::problem::{NODE_STEP, node_positions};
use crate::window::KNEE;

/// A Gaussian is integrated out to this many widths.
const TAIL: f64 = 6.5;
/// Each pair is a stride n and a width w. The trapezoid rule over every n-th node of the kernel is
/// exact to about 1e-10 for a Gaussian that is at least w of the rule's steps wide.
const STRIDES: [(usize, f64); 3] = [(4, 1.8), (2, 1.4), (1, 1.1)];
/// These are the offsets and weights of the three-point Gauss–Hermite rule, which serves Gaussians
/// that are too narrow for any trapezoid rule.
const NARROW_RULE: [(f64, f64); 3] =
    [(-1.732_050_807_568_877, 1.0 / 6.0), (0.0, 2.0 / 3.0), (1.732_050_807_568_877, 1.0 / 6.0)];
/// Between its nodes, the kernel is a polynomial through this many of them.
const INTERPOLATION_NODES: usize = 6;

/// Holds the trapezoid rule over every `stride`-th node, in groups of eight nodes.
struct TrapezoidRule {
    stride: usize,
    /// It serves Gaussians whose width is at least this share of √(KNEE² + centre²).
    least_width: f64,
    positions: Vec<Lanes>,
    /// For each group and then each block of measurements, these are the eight nodes' responses
    /// times their steps.
    terms: Vec<[Lanes; LANES]>,
}

impl TrapezoidRule {
    fn new(problem: &Problem, (stride, least_steps): (usize, f64)) -> Self {
        let blocks = problem.blocks();
        let step = stride as f64 * NODE_STEP;
        let all_positions = node_positions(problem.responses().len());
        let positions: Vec<f64> = all_positions.into_iter().step_by(stride).collect();
        let mut terms = vec![[Lanes::ZERO; LANES]; positions.len().div_ceil(LANES) * blocks];
        for (node, response) in problem.responses().iter().step_by(stride).enumerate() {
            for (block, &values) in response.iter().enumerate() {
                terms[node / LANES * blocks + block][node % LANES] =
                    values * (step * KNEE.hypot(positions[node]));
            }
        }
        Self { stride, least_width: least_steps * step, positions: to_blocks(&positions), terms }
    }
}

/// Holds the kernel at its nodes, for integrals over it.
pub(super) struct KernelNodes<'a> {
    responses: &'a [Vec<Lanes>],
    /// The rule with the longest stride comes first.
    rules: [TrapezoidRule; STRIDES.len()],
}

impl<'a> KernelNodes<'a> {
    pub(super) fn new(problem: &'a Problem) -> Self {
        let rules = STRIDES.map(|stride| TrapezoidRule::new(problem, stride));
        Self { responses: problem.responses(), rules }
    }

    /// Returns the index, with its fraction, of the node at each of these positions.
    #[inline(always)]
    fn indices(&self, positions: [f64; 3]) -> [f64; 3] {
        let mut lanes = Lanes::ZERO;
        lanes.0[..3].copy_from_slice(&positions);
        let indices = (lanes / KNEE).asinh() / NODE_STEP + (self.responses.len() / 2) as f64;
        [indices.0[0], indices.0[1], indices.0[2]]
    }

    /// Adds the measurements of a Gaussian of unit weight to `sum`, which must have their length.
    #[inline(always)]
    pub(super) fn add_gaussian(&self, Gaussian { centre, width, .. }: Gaussian, sum: &mut [Lanes]) {
        let scale = (KNEE * KNEE + centre * centre).sqrt();
        let Some(rule) = self.rules.iter().find(|rule| width >= rule.least_width * scale) else {
            let indices = self.indices(NARROW_RULE.map(|(offset, _)| centre + offset * width));
            for (index, (_, weight)) in indices.into_iter().zip(NARROW_RULE) {
                self.add_line(index, weight, sum);
            }
            return;
        };

        let [first, _, last] = self.indices([centre - TAIL * width, 0.0, centre + TAIL * width]);
        let nodes_per_group = rule.stride * LANES;
        let end = (last as usize / nodes_per_group + 1).min(rule.positions.len());
        for group in first as usize / nodes_per_group..end {
            let offsets = (rule.positions[group] - centre) * width.recip();
            let heights = (offsets * offsets * -0.5).exp() * (TAU.sqrt() * width).recip();
            let terms = &rule.terms[group * sum.len()..];
            for (sum, terms) in sum.iter_mut().zip(terms) {
                let pair = |k: usize| terms[k] * heights.0[k] + terms[k + 1] * heights.0[k + 1];
                *sum = *sum + ((pair(0) + pair(2)) + (pair(4) + pair(6)));
                keep_blocks_whole();
            }
        }
    }

    /// Adds the kernel at a fractional index, by Lagrange's interpolation. It is zero outside.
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
