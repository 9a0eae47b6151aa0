//! Holds the geometry of the manifold on which the chains move.

use acctl_physics::numeric::vectorised;

use crate::lanes::{LANES, Lanes, add_scaled, dot, element, element_mut, keep_blocks_whole, scale};
use crate::model::{ForwardModel, MAX_VARIABLE_BLOCKS, Measurements};
use crate::problem::MAX_MEASUREMENTS;

/// A position counts as on the manifold once a correction is shorter than this.
const TOLERANCE: f64 = 1e-3;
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
}

/// A position on the manifold, with the directions that are normal to it there.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub(super) position: Position,
    /// These are the rows of L⁻¹·[J I], where L·Lᵀ = J·Jᵀ + I. They are orthonormal, and their
    /// parts along η are the rows of L⁻¹.
    normals: Vec<Lanes>,
    /// This is minus the logarithm of the posterior's density on the manifold.
    pub(super) energy: f64,
}

impl Manifold<'_> {
    /// Returns the number of blocks that hold z.
    #[inline(always)]
    pub(super) fn variable_blocks(&self) -> usize {
        self.model.prior.variable_blocks()
    }

    /// Returns the number of blocks that hold z and η.
    #[inline(always)]
    pub(super) fn blocks(&self) -> usize {
        self.variable_blocks() + self.model.problem.blocks()
    }

    /// Returns the number of entries of z and η.
    pub(super) fn dimension(&self) -> usize {
        self.variable_blocks() * LANES + self.model.problem.measurement_count()
    }

    /// Returns precision·(y − `measurements`), which is the noise that they imply.
    #[inline(always)]
    pub(crate) fn noise_of(&self, mut measurements: Measurements) -> Measurements {
        for (value, &measured) in measurements.iter_mut().zip(self.model.problem.measured()) {
            *value = (measured - *value) * self.precision;
            keep_blocks_whole();
        }
        measurements
    }

    /// Computes a point's normals and energy from its position.
    ///
    /// It uses Gram and Schmidt's method on the rows of [J I]. Forming J·Jᵀ would lose the I to
    /// rounding when the data are precise.
    pub(super) fn update(&self, point: &mut Point) {
        let blocks = self.blocks();
        let first_noise = self.variable_blocks();
        let count = self.model.problem.measurement_count();
        point.normals.clear();
        point.normals.resize(count * blocks, Lanes::ZERO);
        self.model.write_jacobian(&point.position, self.precision, &mut point.normals, blocks);

        vectorised(
            #[inline(always)]
            || {
                let mut log_determinant = 0.0;
                let mut determinant = 1.0;
                for k in 0..count {
                    let (row, later) = point.normals[k * blocks..].split_at_mut(blocks);
                    *element_mut(&mut row[first_noise..], k) = 1.0;
                    // The row's entries along later measurements are still zero.
                    let row = &mut row[..=first_noise + k / LANES];
                    let length = dot(row, row).sqrt();
                    scale(row, length.recip());
                    for other in later.chunks_exact_mut(blocks) {
                        add_scaled(other, -dot(row, other), row);
                    }
                    determinant *= length;
                    if (k + 1) % LANES == 0 || k + 1 == count {
                        log_determinant += std::mem::replace(&mut determinant, 1.0).ln();
                    }
                }
                point.energy = log_determinant + dot(&point.position, &point.position) / 2.0;
            },
        );
    }

    /// Removes from `vector` its components normal to the manifold at `point`.
    pub(super) fn make_tangent(&self, point: &Point, vector: &mut Position) {
        vectorised(
            #[inline(always)]
            || {
                let original = *vector;
                for normal in point.normals.chunks_exact(self.blocks()) {
                    add_scaled(vector, -dot(normal, &original), normal);
                }
            },
        );
    }

    /// Returns how far `position`, which has these `measurements`, lies off the manifold along each
    /// of the normals at `origin`, to first order.
    #[inline(always)]
    fn offsets(
        &self,
        origin: &Point,
        position: &Position,
        measurements: Measurements,
    ) -> Measurements {
        let first_noise = self.variable_blocks();
        let mut mismatch = self.noise_of(measurements);
        add_scaled(&mut mismatch, -1.0, &position[first_noise..]);
        let mut offsets = Measurements::default();
        for (k, normal) in origin.normals.chunks_exact(self.blocks()).enumerate() {
            *element_mut(&mut offsets, k) = -dot(&normal[first_noise..], &mismatch);
        }
        offsets
    }

    /// Moves `position` back along each of the normals at `origin` by its entry in `offsets`.
    #[inline(always)]
    fn correct(&self, origin: &Point, position: &mut Position, offsets: &Measurements) {
        for (k, normal) in origin.normals.chunks_exact(self.blocks()).enumerate() {
            add_scaled(position, -element(offsets, k), normal);
        }
    }

    /// Moves `position` along the normals at `origin` until it is on the manifold, by Broyden's
    /// method, and returns whether that converged.
    ///
    /// With a `target` it returns instead whether it came within the given distance of that.
    pub(super) fn project(
        &self,
        origin: &Point,
        position: &mut Position,
        target: Option<(&Position, f64)>,
    ) -> bool {
        vectorised(
            #[inline(always)]
            || {
                let mut corrections = [Measurements::default(); MAX_ITERATIONS];
                let mut last_distance = 1.0;
                for iteration in 0..MAX_ITERATIONS {
                    let mut offsets =
                        self.offsets(origin, position, self.model.measurements(position));
                    let distance = dot(&offsets, &offsets).sqrt();
                    let is_approaching = distance < last_distance;
                    if !is_approaching || !accelerate(&mut offsets, &corrections[..iteration]) {
                        return false;
                    }
                    // The second distance may be larger, as Broyden's update has not yet acted.
                    last_distance =
                        if iteration == 0 { (2.0 * distance).min(1.0) } else { distance };
                    corrections[iteration] = offsets;
                    self.correct(origin, position, &offsets);

                    if let Some((target, reach)) = target {
                        let mut gap = *position;
                        add_scaled(&mut gap, -1.0, target);
                        if dot(&gap, &gap) < reach * reach {
                            return true;
                        }
                    }
                    if distance < TOLERANCE {
                        return target.is_none();
                    }
                }
                false
            },
        )
    }

    /// Returns `position` after one correction towards the manifold, given its `measurements`.
    pub(super) fn corrected(
        &self,
        origin: &Point,
        mut position: Position,
        measurements: Measurements,
    ) -> Position {
        let offsets = self.offsets(origin, &position, measurements);
        self.correct(origin, &mut position, &offsets);
        position
    }

    /// Estimates how fast the logarithm of the evidence falls with that of the precision.
    ///
    /// The exact rate is the mean of |η|², which is very noisy. This one follows the point as the
    /// manifold moves, so that well-measured directions add exactly 1 each. It leaves out the
    /// manifold's curvature, so the logarithm of the evidence can be off by a few units.
    pub(super) fn evidence_decay(&self, point: &Point) -> f64 {
        let (variables, noise) = point.position.split_at(self.variable_blocks());
        let along_normal = |normal: &[Lanes]| {
            let (by_variables, by_noise) = normal.split_at(self.variable_blocks());
            let shift = dot(by_noise, noise);
            shift * (shift + dot(by_variables, variables)) + dot(by_variables, by_variables)
        };
        point.normals.chunks_exact(self.blocks()).map(along_normal).sum()
    }
}

/// Turns `offsets` into the next correction by Broyden's update, from the `earlier` corrections.
/// Returns false if the update is close to singular.
#[inline(always)]
fn accelerate(offsets: &mut Measurements, earlier: &[Measurements]) -> bool {
    let Some(last) = earlier.last() else { return true };
    for [before, after] in earlier.array_windows() {
        let share = dot(before, offsets) / dot(before, before);
        add_scaled(offsets, share, after);
    }
    let factor = (1.0 - dot(last, offsets) / dot(last, last)).recip();
    scale(offsets, factor);
    factor.abs() < MAX_ACCELERATION
}
