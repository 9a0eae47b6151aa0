//! Which of a curve's points are used.

use acctl_physics::Kernel;

use crate::curve::times::Times;
use crate::{ReadError, ReadOptions, curve::mirror};

/// Two times are the same point if they differ by less than this share of the smallest step.
const SAME_TIME: f64 = 0.05;

pub(crate) fn tolerance(tau: &[f64]) -> f64 {
    SAME_TIME * tau.windows(2).map(|pair| pair[1] - pair[0]).fold(1.0, f64::min)
}

pub(crate) struct Kept {
    pub(crate) points: Vec<usize>,
    /// Each measurement is there twice.
    pub(crate) are_doubled: bool,
}

/// The points that are neither copies of their mirror image nor left out by the user.
pub(crate) fn kept(
    times: &Times,
    g: &[f64],
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Kept, ReadError> {
    let (tau, tolerance) = (&times.tau, tolerance(&times.tau));
    let mut copies = mirror::copies(tau, g, tolerance);
    // The fermionic kernel is not symmetric, so a copy there says that the spectrum is.
    let is_fermionic = options.kernel() == Kernel::Fermionic;
    let are_doubled = is_fermionic && copies.len() > 1;
    notes.extend(match copies.len() {
        _ if are_doubled => {
            Some("the curve was symmetrised, so each point has half its weight".into())
        }
        _ if is_fermionic => None,
        0 => None,
        1 => Some("one point repeats its mirror image, and is counted once".into()),
        n => Some(format!("{n} points repeat their mirror images, and are counted once")),
    });
    copies.retain(|_| !is_fermionic);
    let find = |at: f64| {
        let row = tau.partition_point(|&tau| tau < at - tolerance - 1e-7);
        tau.get(row).filter(|&&tau| tau <= at + tolerance + 1e-7).map(|_| row)
    };
    let mut keep = vec![true; tau.len()];
    if let Some([from, to]) = options.tau_range {
        let within = from / times.beta - tolerance..=to / times.beta + tolerance;
        keep.iter_mut().zip(tau).for_each(|(keep, tau)| *keep = within.contains(tau));
        let outside = keep.iter().filter(|keep| !**keep).count();
        notes.push(format!("{outside} points outside τ = {from} to {to} are left out"));
    }
    // A copy stands in for an original that the range leaves out.
    copies.retain(|&row| find(1.0 - tau[row]).is_some_and(|original| keep[original]));
    copies.iter().for_each(|&row| keep[row] = false);
    for time in &options.drop_tau {
        let row = find(time / times.beta).ok_or_else(|| {
            ReadError::new(format!("--drop-tau names τ = {time}, but no point lies there"))
        })?;
        keep[row] = false;
        // Dropping a copy drops the measurement that it repeats.
        if let Some(original) = find(1.0 - tau[row]).filter(|_| copies.contains(&row)) {
            keep[original] = false;
        }
        notes.push(format!("the point at τ = {time} is left out"));
    }
    Ok(Kept { points: (0..tau.len()).filter(|&row| keep[row]).collect(), are_doubled })
}
