//! Holds the geometry of the manifold on which the chains move.

use acctl_physics::numeric::vectorised;

use super::normals::Normals;
use crate::lanes::{
    LANES, Lanes, add_scaled, dot, element, element_mut, keep_blocks_whole, scale, squared_distance,
};
use crate::model::{ForwardModel, MAX_VARIABLE_BLOCKS, Measurements};
use crate::problem::MAX_MEASUREMENTS;

/// A projection onto the manifold fails if it needs more corrections than this.
const MAX_ITERATIONS: usize = 10;
/// Broyden's update may lengthen a correction by at most this factor.
const MAX_ACCELERATION: f64 = 5.0;

/// Holds the variables z and then the noise η, or a direction in their space, followed by zeros.
pub(crate) type Position = [Lanes; MAX_VARIABLE_BLOCKS + MAX_MEASUREMENTS / LANES];

/// The manifold precision·(F(z) − y) + η = 0.
#[derive(Clone, Copy)]
pub(crate) struct Manifold<'a> {
    pub(crate) model: &'a ForwardModel<'a>,
    /// The errors are divided by this, which rises to 1 in annealing.
    pub(crate) precision: f64,
    /// This is the number of leading measurements that matter at this precision.
    pub(super) count: usize,
}

/// A position on the manifold, with the directions that are normal to it there.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub(super) position: Position,
    pub(super) normals: Normals,
    /// These are the components of the position along the normals.
    pub(super) normal_components: Measurements,
    /// This is minus the logarithm of the posterior's density on the manifold.
    pub(super) energy: f64,
}

/// Says when a position has been moved far enough towards the manifold.
#[derive(Clone, Copy)]
pub(super) struct Goal<'a> {
    /// The position counts as on the manifold after a correction that is shorter than this.
    pub(super) tolerance: f64,
    /// This is a known position and a distance. If it is given, the projection succeeds only by
    /// coming within that distance of it, which shows that a move can be reversed.
    pub(super) target: Option<(&'a Position, f64)>,
}

impl<'a> Manifold<'a> {
    pub(crate) fn new(model: &'a ForwardModel<'a>, precision: f64) -> Self {
        Self { model, precision, count: model.problem.measurements_seen(precision) }
    }

    /// Returns the manifold of the same measurements at another precision.
    pub(super) fn with_precision(self, precision: f64) -> Self {
        Self { precision, ..self }
    }

    /// Returns the number of blocks that hold z.
    #[inline(always)]
    pub(super) fn variable_blocks(&self) -> usize {
        self.model.prior.variable_blocks()
    }

    /// Returns the number of blocks that hold η.
    #[inline(always)]
    pub(super) fn noise_blocks(&self) -> usize {
        self.count.div_ceil(LANES)
    }

    /// Returns the number of blocks that hold z and η.
    #[inline(always)]
    pub(super) fn blocks(&self) -> usize {
        self.variable_blocks() + self.noise_blocks()
    }

    /// Returns the number of entries of z and η.
    pub(super) fn dimension(&self) -> usize {
        self.variable_blocks() * LANES + self.count
    }

    /// Returns precision·(y − `measurements`), which is the noise that they imply.
    #[inline(always)]
    pub(crate) fn noise_of(&self, mut measurements: Measurements) -> Measurements {
        let (seen, unseen) = measurements.split_at_mut(self.noise_blocks());
        for (value, &measured) in seen.iter_mut().zip(self.model.problem.measured()) {
            *value = (measured - *value) * self.precision;
            keep_blocks_whole();
        }
        if !self.count.is_multiple_of(LANES) {
            seen[self.count / LANES].0[self.count % LANES..].fill(0.0);
        }
        unseen.fill(Lanes::ZERO);
        measurements
    }

    /// Returns the noise that these variables imply.
    #[inline(always)]
    pub(super) fn noise_at(&self, variables: &[Lanes]) -> Measurements {
        self.noise_of(self.model.measurements(variables, self.noise_blocks()))
    }

    /// Computes the rest of a point from its position.
    pub(super) fn update(&self, point: &mut Point) {
        let Point { position, normals, .. } = point;
        let log_determinant =
            normals.compute(self.count, self.variable_blocks(), |rows, blocks| {
                self.model.write_jacobian(position, self.precision, rows, blocks);
            });
        vectorised(
            #[inline(always)]
            || {
                let position = &point.position[..self.blocks()];
                point.normal_components = point.normals.components(position);
                point.energy = log_determinant + dot(position, position) / 2.0;
            },
        );
    }

    /// Updates a point that comes from the `earlier` manifold. Each measurement that was left out
    /// there starts with the noise that it implies, and their χ² is returned.
    pub(super) fn adopt_point(&self, point: &mut Point, earlier: Manifold) -> f64 {
        let mut added_chi2 = 0.0;
        if self.count > earlier.count {
            let implied = self.noise_at(&point.position);
            let noise = &mut point.position[self.variable_blocks()..];
            for index in earlier.count..self.count {
                *element_mut(noise, index) = element(&implied, index);
                added_chi2 += element(&implied, index).powi(2);
            }
        }
        self.update(point);
        added_chi2
    }

    /// Returns how far `position`, whose variables imply this `noise`, lies off the manifold along
    /// each of the normals at `origin`, to first order.
    #[inline(always)]
    fn offsets(
        &self,
        origin: &Point,
        position: &Position,
        mut noise: Measurements,
    ) -> Measurements {
        for (implied, &own) in
            noise.iter_mut().zip(&position[self.variable_blocks()..self.blocks()])
        {
            *implied = own - *implied;
            keep_blocks_whole();
        }
        origin.normals.components_of_noise(&noise)
    }

    /// Moves `position` along the normals at `origin` until it is on the manifold, by Broyden's
    /// method, and returns whether that reached the `goal`.
    pub(super) fn project(&self, origin: &Point, position: &mut Position, goal: Goal) -> bool {
        let blocks = self.noise_blocks();
        vectorised(
            #[inline(always)]
            || {
                let mut corrections = [Lanes::ZERO; MAX_ITERATIONS * MAX_MEASUREMENTS / LANES];
                let mut last_distance = 1.0;
                for iteration in 0..MAX_ITERATIONS {
                    let mut offsets = self.offsets(origin, position, self.noise_at(position));
                    let used = &mut offsets[..blocks];
                    let distance = dot(used, used).sqrt();
                    let (earlier, later) = corrections.split_at_mut(iteration * blocks);
                    let is_approaching = distance < last_distance;
                    if !is_approaching || !accelerate(used, earlier) {
                        return false;
                    }
                    // The second distance may be larger, as Broyden's update has not yet acted.
                    last_distance =
                        if iteration == 0 { (2.0 * distance).min(1.0) } else { distance };
                    add_scaled(later, 1.0, used);
                    origin.normals.subtract(position, &offsets);

                    if let Some((target, reach)) = goal.target
                        && squared_distance(&position[..self.blocks()], target) < reach * reach
                    {
                        return true;
                    }
                    if distance < goal.tolerance {
                        return goal.target.is_none();
                    }
                }
                false
            },
        )
    }

    /// Returns whether a point is within `tolerance` of the manifold, along its own normals.
    ///
    /// A projection judges by the normals where it started. Where those differ much, it can end far
    /// off, at a point from which no move succeeds.
    pub(super) fn contains(&self, point: &Point, tolerance: f64) -> bool {
        let noise = self.noise_at(&point.position);
        vectorised(
            #[inline(always)]
            || {
                let offsets = self.offsets(point, &point.position, noise);
                dot(&offsets, &offsets) < tolerance * tolerance
            },
        )
    }

    /// Moves `position` one correction closer to the manifold, given the `noise` that it implies.
    pub(super) fn correct(&self, origin: &Point, position: &mut Position, noise: Measurements) {
        vectorised(
            #[inline(always)]
            || {
                let offsets = self.offsets(origin, position, noise);
                origin.normals.subtract(position, &offsets);
            },
        );
    }

    /// Estimates how fast the logarithm of the evidence falls with that of the precision.
    ///
    /// The exact rate is the mean of |η|², which is very noisy. This estimate follows the point as
    /// the manifold moves, so that well-measured directions add exactly 1 each. It leaves out the
    /// manifold's curvature, so the logarithm of the evidence can be off by a few units.
    pub(super) fn evidence_decay(&self, point: &Point) -> f64 {
        let noise = &point.position[self.variable_blocks()..];
        let along_normals = vectorised(
            #[inline(always)]
            || dot(&point.normals.components_of_noise(noise), &point.normal_components),
        );
        along_normals + point.normals.squared_size_along_variables()
    }
}

/// Turns `offsets` into the next correction by Broyden's update, from the `earlier` corrections,
/// which lie end to end. Returns false if the update is close to singular.
#[inline(always)]
fn accelerate(offsets: &mut [Lanes], earlier: &[Lanes]) -> bool {
    let mut corrections = earlier.chunks_exact(offsets.len());
    let Some(mut last) = corrections.next() else { return true };
    for next in corrections {
        add_scaled(offsets, dot(last, offsets) / dot(last, last), next);
        last = next;
    }
    let factor = (1.0 - dot(last, offsets) / dot(last, last)).recip();
    scale(offsets, factor);
    factor.abs() < MAX_ACCELERATION
}
