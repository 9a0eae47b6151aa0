//! Runs one Markov chain on the manifold, by constrained Hamiltonian Monte Carlo.

use acctl_physics::numeric::vectorised;
use acctl_physics::random::{Stream, normal, uniform};

use super::manifold::{Goal, Manifold, Point, Position};
use crate::lanes::{Lanes, add_scaled, dot, element, element_mut, scale};
use crate::model::{Measurements, PeakMixture};

const INITIAL_STEP: f64 = 0.3;
const STEP_RANGE: [f64; 2] = [1e-3, 0.6];
/// The step is adapted until this share of the moves is accepted.
const TARGET_ACCEPTANCE: f64 = 0.68;
/// The momentum is forgotten over a path of this length.
const MEMORY_LENGTH: f64 = 1.2;
/// [`Chain::threshold`] moves by this much in each step.
const THRESHOLD_DRIFT: f64 = 0.03;
/// A position counts as on the manifold after a correction that is shorter than this share of the
/// step. A short step means a sharply curved manifold, which must be followed more closely.
const ANNEALING_TOLERANCE: f64 = 0.1;
const SAMPLING_TOLERANCE: f64 = 0.02;
/// The reverse of a move must come back to within this share of the step.
const RETURN_TOLERANCE: f64 = 0.1;
/// While sampling, the logarithm of the step is drawn within this distance of the adapted one.
/// Shorter steps get a chain out of sharply curved places.
const LOG_STEP_JITTER: f64 = 0.5;
/// The step is drawn afresh after this many moves.
const STEPS_PER_JITTER: usize = 8;
/// A spectrum is corrected at most this many times before it is given out.
const FINAL_CORRECTIONS: usize = 10;
/// The corrections end once the noise that the spectrum implies is this close to the chain's.
const FINAL_TOLERANCE: f64 = 0.1;

/// Fills the first `count` entries of a position with standard normal numbers.
pub(super) fn draw_normal(rng: &mut Stream, count: usize) -> Position {
    let mut position = Position::default();
    for index in 0..count {
        *element_mut(&mut position, index) = normal(rng);
    }
    position
}

/// Returns the kinetic energy of the part of `momentum` along the tangent, given its components
/// along the normals.
#[inline(always)]
fn kinetic_energy(momentum: &[Lanes], across: &Measurements) -> f64 {
    (dot(momentum, momentum) - dot(across, across)) / 2.0
}

/// The state of one chain.
#[derive(Clone)]
pub(crate) struct Chain {
    point: Box<Point>,
    /// The next move is worked out here, and swapped with `point` if it is accepted.
    proposal: Box<Point>,
    /// Only the part of the momentum that is tangent to the manifold affects a move.
    momentum: Position,
    /// A move is accepted if its ratio of densities exceeds the size of this, which is uniform in
    /// [−1, 1]. Letting it drift in place of drawing it afresh groups the rejections together, so
    /// that the momentum lasts (Neal, *Non-reversibly updating a uniform value*, 2020).
    threshold: f64,
    pub(super) step: f64,
    pub(super) rng: Stream,
}

impl Chain {
    /// Starts a chain at these variables, with the noise that they imply.
    pub(super) fn new(manifold: Manifold, mut position: Position, mut rng: Stream) -> Self {
        let noise = manifold.noise_at(&position);
        add_scaled(&mut position[manifold.variable_blocks()..], 1.0, &noise);
        let mut point = Box::<Point>::default();
        point.position = position;
        manifold.update(&mut point);
        Self {
            proposal: point.clone(),
            point,
            momentum: draw_normal(&mut rng, manifold.dimension()),
            threshold: uniform(&mut rng, [-1.0, 1.0]),
            step: INITIAL_STEP,
            rng,
        }
    }

    /// Returns |η|², which is the χ² of the measurements at the manifold's precision.
    pub(super) fn chi2(&self, manifold: Manifold) -> f64 {
        let noise = &self.point.position[manifold.variable_blocks()..];
        dot(noise, noise)
    }

    /// Returns the χ², with the true errors, of the measurements that the manifold leaves out.
    pub(super) fn unseen_chi2(&self, manifold: Manifold) -> f64 {
        let whole = Manifold::new(manifold.model, 1.0);
        let noise = whole.noise_at(&self.point.position);
        (manifold.count..whole.count).map(|index| element(&noise, index).powi(2)).sum()
    }

    /// Moves the chain from the manifold `from` to the more precise one `to`. Returns the change in
    /// the logarithm of its weight.
    ///
    /// It goes along the normals, so that the spectrum follows the data wherever they measure it
    /// well, and the noise stays of unit size. If that fails, the spectrum stays as it is and the
    /// noise grows.
    pub(super) fn tighten(&mut self, from: Manifold, to: Manifold) -> f64 {
        let factor = to.precision / from.precision;
        let change = -factor.ln() * from.evidence_decay(&self.point);
        let tolerance = ANNEALING_TOLERANCE * self.step;
        let Self { point, proposal, .. } = self;
        proposal.position = point.position;
        let closer = from.with_precision(to.precision);
        let mut added_chi2 = 0.0;
        let mut has_followed =
            closer.project(point, &mut proposal.position, Goal { tolerance, target: None });
        if has_followed {
            added_chi2 = to.adopt_point(proposal, from);
            has_followed = to.contains(proposal, tolerance);
        }
        if has_followed {
            std::mem::swap(point, proposal);
        } else {
            scale(&mut point.position[to.variable_blocks()..], factor);
            added_chi2 = to.adopt_point(point, from);
        }
        change - added_chi2 / 2.0
    }

    /// Takes `count` steps, and changes the logarithm of the step by up to `rate` after each.
    pub(super) fn adapt(&mut self, manifold: Manifold, count: usize, rate: f64) {
        for _ in 0..count {
            let accepted = f64::from(self.try_step(manifold, self.step, false));
            let step = self.step * (rate * (accepted - TARGET_ACCEPTANCE)).exp();
            self.step = step.clamp(STEP_RANGE[0], STEP_RANGE[1]);
        }
    }

    /// Becomes a copy of `other`, but keeps its own random stream.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        *self = Self { rng: self.rng.clone(), ..other.clone() };
    }

    /// Takes `count` steps that leave the posterior unchanged.
    pub(crate) fn advance(&mut self, manifold: Manifold, count: usize) {
        let mut step = self.step;
        for index in 0..count {
            if index % STEPS_PER_JITTER == 0 {
                step =
                    self.step * uniform(&mut self.rng, [-LOG_STEP_JITTER, LOG_STEP_JITTER]).exp();
            }
            self.try_step(manifold, step, true);
        }
    }

    /// Refreshes part of the momentum and tries one move. A rejection reverses the momentum.
    fn try_step(&mut self, manifold: Manifold, step: f64, is_sampling: bool) -> bool {
        let kept = (-step / MEMORY_LENGTH).exp();
        let fresh = draw_normal(&mut self.rng, manifold.dimension());
        self.threshold += THRESHOLD_DRIFT;
        if self.threshold > 1.0 {
            self.threshold -= 2.0;
        }

        let blocks = manifold.blocks();
        vectorised(
            #[inline(always)]
            || {
                scale(&mut self.momentum[..blocks], kept);
                add_scaled(&mut self.momentum[..blocks], (1.0 - kept * kept).sqrt(), &fresh);
                let is_accepted = self.try_move(manifold, step, is_sampling);
                if !is_accepted {
                    scale(&mut self.momentum[..blocks], -1.0);
                }
                is_accepted
            },
        )
    }

    /// Makes one move of the RATTLE integrator, and accepts it by Metropolis's rule.
    ///
    /// The force is that of the normal distribution alone. The force of det(J·Jᵀ + I) would need
    /// second derivatives, which cost as much as they gain, so the determinant enters only the
    /// test of acceptance.
    #[inline(always)]
    fn try_move(&mut self, manifold: Manifold, step: f64, is_sampling: bool) -> bool {
        let Self { point, proposal, .. } = self;
        let blocks = manifold.blocks();
        let tolerance = step * if is_sampling { SAMPLING_TOLERANCE } else { ANNEALING_TOLERANCE };

        // The move is step·(momentum − position·step/2), without its part along the normals.
        let mut across = point.normals.components(&self.momentum);
        let before = point.energy + kinetic_energy(&self.momentum[..blocks], &across);
        add_scaled(&mut across, -step / 2.0, &point.normal_components);
        scale(&mut across, step);
        proposal.position = point.position;
        scale(&mut proposal.position[..blocks], 1.0 - step * step / 2.0);
        add_scaled(&mut proposal.position[..blocks], step, &self.momentum);
        point.normals.subtract(&mut proposal.position, &across);
        if !manifold.project(point, &mut proposal.position, Goal { tolerance, target: None }) {
            return false;
        }
        manifold.update(proposal);

        let mut velocity = proposal.position;
        add_scaled(&mut velocity[..blocks], -1.0, &point.position);
        scale(&mut velocity[..blocks], step.recip());
        let velocity_across = proposal.normals.components(&velocity);
        let mut momentum = velocity;
        add_scaled(&mut momentum[..blocks], -step / 2.0, &proposal.position);
        let mut across = velocity_across;
        add_scaled(&mut across, -step / 2.0, &proposal.normal_components);

        let after = proposal.energy + kinetic_energy(&momentum[..blocks], &across);
        let ratio = (before - after).exp();
        let passes = self.threshold.abs() < ratio;
        if !passes || !manifold.contains(proposal, tolerance) {
            return false;
        }

        // A move that cannot be undone by the same rule would bias the chain. Annealing only
        // has to come close to the posterior, and saves the check.
        if is_sampling {
            proposal.normals.subtract(&mut velocity, &velocity_across);
            let mut reversed = proposal.position;
            add_scaled(&mut reversed[..blocks], -step, &velocity);
            let target = Some((&point.position, RETURN_TOLERANCE * step));
            if !manifold.project(proposal, &mut reversed, Goal { tolerance, target }) {
                return false;
            }
        }
        std::mem::swap(point, proposal);
        self.momentum = momentum;
        self.threshold /= ratio;
        true
    }

    /// Returns the chain's spectrum and its measurements.
    ///
    /// The chain is on the manifold only to a tolerance, and it looks up each peak whole, which is
    /// quick but less accurate. With precise data either error shows in χ², so the spectrum is
    /// first corrected with measurements that are summed over its Gaussians.
    pub(crate) fn spectrum(&self, manifold: Manifold) -> (PeakMixture, Measurements) {
        let noise: &[Lanes] = &self.point.position[manifold.variable_blocks()..];
        let evaluate = |position: &Position| {
            let mixture = manifold.model.prior.mixture(position);
            let measurements = manifold.model.measurements_of(&mixture);
            let mut mismatch = manifold.noise_of(measurements);
            add_scaled(&mut mismatch, -1.0, noise);
            CheckedSpectrum { mixture, measurements, mismatch: dot(&mismatch, &mismatch).sqrt() }
        };

        let mut position = self.point.position;
        let mut best = evaluate(&position);
        let mut latest = best.measurements;
        for _ in 0..FINAL_CORRECTIONS {
            if best.mismatch < FINAL_TOLERANCE {
                break;
            }
            // One correction may make the precise measurements worse, and the next mend them.
            manifold.correct(&self.point, &mut position, manifold.noise_of(latest));
            let corrected = evaluate(&position);
            latest = corrected.measurements;
            if corrected.mismatch < best.mismatch {
                best = corrected;
            }
        }
        (best.mixture, best.measurements)
    }
}

/// Holds a spectrum, and how far the noise that it implies is from its chain's.
struct CheckedSpectrum {
    mixture: PeakMixture,
    measurements: Measurements,
    mismatch: f64,
}
