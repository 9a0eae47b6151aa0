//! Compares each point of a curve with its mirror image, the point at β − τ.
//!
//! Throughout, `tau` holds τ/β in ascending order.

use acctl_physics::numeric::peak;
use acctl_physics::{Curve, Kernel, estimate_sigma};

/// Two times are the same point if they differ by less than this share of the smallest step.
const SAME_TIME_SHARE: f64 = 0.05;
/// Two values are copies if they differ by at most this share of the largest |G|.
const COPY_ROUNDING: f64 = 1e-12;
/// A clear asymmetry is over this share of the largest |G|.
const ASYMMETRY_SHARE: f64 = 0.1;
/// A clear asymmetry is also over this many standard deviations of the noise.
const ASYMMETRY_SIGMAS: f64 = 6.0;

/// The indices of two points that are each other's mirror images.
struct MirrorPair {
    early: usize,
    late: usize,
}

impl MirrorPair {
    /// Returns |G(τ) − G(β − τ)|.
    fn difference(&self, g: &[f64]) -> f64 {
        (g[self.early] - g[self.late]).abs()
    }
}

/// Returns the distance in τ/β within which two times count as the same point.
pub(super) fn same_time_tolerance(tau: &[f64]) -> f64 {
    let smallest_step = tau.array_windows().map(|[a, b]| b - a).fold(1.0, f64::min);
    SAME_TIME_SHARE * smallest_step
}

/// Returns all pairs of mirror images, in the order of their later points.
fn mirror_pairs(tau: &[f64], tolerance: f64) -> Vec<MirrorPair> {
    let mut pairs = Vec::new();
    for (late, late_time) in tau.iter().enumerate() {
        let mirrored = 1.0 - late_time;
        let early = tau.partition_point(|&time| time < mirrored - tolerance);
        if early < late && tau[early] <= mirrored + tolerance {
            pairs.push(MirrorPair { early, late });
        }
    }
    pairs
}

/// Returns whether two or more pairs differ by much of G, and by far more than the noise.
pub(super) fn is_clearly_asymmetric(curve: &Curve, is_noise_estimated: bool) -> bool {
    let tau = curve.tau();
    let g = curve.g();
    let least_difference = ASYMMETRY_SHARE * peak(g);
    let mut pairs = mirror_pairs(tau, same_time_tolerance(tau));
    pairs.retain(|pair| pair.difference(g) > least_difference);
    if pairs.len() <= 1 {
        return false;
    }

    // Noise that was estimated under the symmetric kernel has the asymmetry in it, so it is
    // estimated again under a kernel that allows one.
    let new_estimate =
        if is_noise_estimated { estimate_sigma(Kernel::Fermionic, tau, g) } else { None };
    let sigma = curve.noise().sigma();
    let noise_at = |point: usize| new_estimate.unwrap_or(sigma[point]);
    let exceeds_noise = |pair: &&MirrorPair| {
        pair.difference(g) > ASYMMETRY_SIGMAS * noise_at(pair.early).hypot(noise_at(pair.late))
    };
    pairs.iter().filter(exceeds_noise).count() > 1
}

/// Returns the points that only repeat their mirror images, and so are no second measurement.
///
/// These are the whole second half of a symmetrised curve, or else a last point that copies the
/// one at τ = 0.
pub(super) fn mirror_copies(tau: &[f64], g: &[f64], tolerance: f64) -> Vec<usize> {
    let mut pairs = mirror_pairs(tau, tolerance);
    let rounding = COPY_ROUNDING * peak(g);
    let is_copy = |pair: &MirrorPair| pair.difference(g) <= rounding;

    let is_symmetrised = pairs.iter().all(is_copy);
    if !is_symmetrised {
        pairs.retain(|pair| tau[pair.early] == 0.0 && is_copy(pair));
    }
    pairs.iter().map(|pair| pair.late).collect()
}

#[cfg(test)]
mod tests {
    use acctl_physics::linspace;

    use super::*;

    #[test]
    fn only_exact_repeats_are_copies() {
        let tau = linspace(0.0, 1.0, 7);
        let copies = |g: [f64; 7]| mirror_copies(&tau, &g, 1e-6);
        assert_eq!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.0, 9.0]), [4, 5, 6]);
        assert_eq!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.1, 9.0]), [6]);
        assert!(copies([9.0, 5.0, 3.0, 2.0, 3.0, 5.1, 9.1]).is_empty());
    }
}
