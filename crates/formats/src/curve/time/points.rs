//! Chooses which of a curve's points are used.

use acctl_physics::Kernel;

use super::mirror::{mirror_copies, same_time_tolerance};
use super::times::CurveTimes;
use crate::curve::remarks::ReadingRemarks;
use crate::{ReadError, ReadOptions};

/// A time that is looked up may be off by this much more, in units of β, through rounding.
const LOOKUP_ROUNDING: f64 = 1e-7;

/// The points of a curve that are used.
pub(super) struct ChosenPoints {
    /// Their ascending indices among the curve's times.
    pub(super) indices: Vec<usize>,
    /// Whether each measurement is there twice, at τ and at β − τ.
    pub(super) are_doubled: bool,
}

/// Chooses the points that are neither copies of their mirror images nor left out by the user.
pub(super) fn choose_points(
    times: &CurveTimes,
    g: &[f64],
    options: &ReadOptions,
    remarks: &mut ReadingRemarks,
) -> Result<ChosenPoints, ReadError> {
    let tau = &times.tau;
    let tolerance = same_time_tolerance(tau);
    let mirror_of = |point: usize| point_at(tau, 1.0 - tau[point], tolerance);

    let mut copies = mirror_copies(tau, g, tolerance);
    let mut are_doubled = false;
    if options.kernel() != Kernel::Symmetric {
        // The other kernels are not symmetric, so the copies say that the spectrum is, and they
        // stay.
        are_doubled = copies.len() > 1;
        copies.clear();
    }
    if are_doubled {
        remarks.note("the curve was symmetrised, so each point has half its weight");
    }
    match copies.len() {
        0 => {}
        1 => remarks.note("one point repeats its mirror image, and is counted once"),
        n => remarks.note(format!("{n} points repeat their mirror images, and are counted once")),
    }

    let mut is_used = vec![true; tau.len()];
    if let Some([from, to]) = options.tau_range {
        let range = from / times.beta - tolerance..=to / times.beta + tolerance;
        is_used = tau.iter().map(|time| range.contains(time)).collect();
        let outside = is_used.iter().filter(|&&is_used| !is_used).count();
        remarks.note(format!("{outside} points outside τ = {from} to {to} are left out"));
    }

    // A copy stands in for an original that the range leaves out. The other copies go.
    copies.retain(|&copy| mirror_of(copy).is_some_and(|original| is_used[original]));
    for &copy in &copies {
        is_used[copy] = false;
    }

    for time in &options.drop_tau {
        let point = point_at(tau, time / times.beta, tolerance).ok_or_else(|| {
            ReadError::new(format!("--drop-tau names τ = {time}, but no point lies there"))
        })?;
        is_used[point] = false;
        // Dropping a copy drops the measurement that it repeats.
        if copies.contains(&point)
            && let Some(original) = mirror_of(point)
        {
            is_used[original] = false;
        }
        remarks.note(format!("the point at τ = {time} is left out"));
    }

    let indices = (0..tau.len()).filter(|&point| is_used[point]).collect();
    Ok(ChosenPoints { indices, are_doubled })
}

/// Returns the index of the first of the ascending `tau` that is within `tolerance` of `wanted`.
fn point_at(tau: &[f64], wanted: f64, tolerance: f64) -> Option<usize> {
    let point = tau.partition_point(|&time| time < wanted - tolerance - LOOKUP_ROUNDING);
    let is_near = *tau.get(point)? <= wanted + tolerance + LOOKUP_ROUNDING;
    is_near.then_some(point)
}
