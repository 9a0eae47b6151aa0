//! Provides the cubic B-spline along one axis of a table.

use acctl_physics::numeric::vectorised;

use crate::lanes::{LANES, Lanes, keep_blocks_whole};

/// A node's coefficient has these shares of its own value, of each neighbour's, and of each next
/// neighbour's.
const COEFFICIENT_FILTER: [f64; 3] = [1.5, -5.0 / 18.0, 1.0 / 36.0];

/// Locates eight peaks along one axis.
pub(super) struct SplinePlaces {
    /// This is the second of the four nodes around a peak, and the peak's distance past it.
    pub(super) node: Lanes,
    fraction: Lanes,
    /// This is 0 for a peak beyond the table, which is held at its end, and otherwise 1.
    is_inside: Lanes,
    pub(super) weights: [Lanes; 4],
}

impl SplinePlaces {
    /// Locates `positions`, which are in units of the step, on an axis with this many `nodes`.
    #[inline(always)]
    pub(super) fn at(positions: Lanes, nodes: usize) -> Self {
        let last = (nodes - 3) as f64;
        let mut held = positions;
        let mut node = positions;
        let mut is_inside = positions;
        for lane in 0..LANES {
            // Unlike `clamp`, these comparisons also replace a NaN.
            let position = positions.0[lane];
            let raised = if position > 1.0 { position } else { 1.0 };
            held.0[lane] = if raised < last { raised } else { last };
            node.0[lane] = held.0[lane].floor();
            is_inside.0[lane] = if held.0[lane] == position { 1.0 } else { 0.0 };
        }
        let t = held - node;
        let s = Lanes::splat(1.0) - t;
        let weights = [
            s * s * (s * (1.0 / 6.0)),
            (t * 0.5 - 1.0) * (t * t) + 2.0 / 3.0,
            (s * 0.5 - 1.0) * (s * s) + 2.0 / 3.0,
            t * t * (t * (1.0 / 6.0)),
        ];
        Self { node, fraction: t, is_inside, weights }
    }

    /// Returns the derivatives of the weights, for nodes that are `step` apart.
    #[inline(always)]
    pub(super) fn slopes(&self, step: f64) -> [Lanes; 4] {
        let t = self.fraction;
        let s = Lanes::splat(1.0) - t;
        let rate = self.is_inside * step.recip();
        [
            s * s * -0.5 * rate,
            (t * 1.5 - 2.0) * t * rate,
            (s * -1.5 + 2.0) * s * rate,
            t * t * 0.5 * rate,
        ]
    }
}

/// Replaces `values` by the spline's coefficients along the axis whose nodes are `stride` apart.
/// The two nodes at each end keep their values.
pub(super) fn into_coefficients(values: &mut [Lanes], stride: usize) {
    let [own, near, far] = COEFFICIENT_FILTER;
    // These are the values that the two nodes before the present one had.
    let mut behind: Vec<[Lanes; 2]> =
        (0..stride).map(|k| [values[k], values[stride + k]]).collect();
    vectorised(
        #[inline(always)]
        || {
            for start in (2 * stride..values.len() - 2 * stride).step_by(stride) {
                for (index, [second, first]) in (start..).zip(&mut behind) {
                    let value = values[index];
                    values[index] = value * own
                        + (*first + values[index + stride]) * near
                        + (*second + values[index + 2 * stride]) * far;
                    *second = std::mem::replace(first, value);
                    keep_blocks_whole();
                }
            }
        },
    );
}
