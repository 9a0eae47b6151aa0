//! Reads a curve in imaginary time.
//!
//! It sorts the rows, finds β and τ/β (`times`), and chooses the points to use (`points`).

mod mirror;
mod period;
mod points;
mod time_column;
mod times;

use acctl_physics::bins::mean_of;
use acctl_physics::{Curve, CurveError, Kernel, Noise};

use self::mirror::is_clearly_asymmetric;
use self::points::choose_points;
use self::times::TimeEvidence;
use super::convention::apply_sign;
use super::noise::{NoiseEvidence, swapped_columns_error};
use super::remarks::{ReadCurve, ReadingRemarks};
use super::row_order::{ascending_rows, pick};
use crate::{RawCurve, ReadError, ReadOptions, ValueSource};

/// Reads the curve. `options` must state the kernel, unless that is the symmetric one.
pub(super) fn read(
    raw: &RawCurve,
    options: &ReadOptions,
    remarks: &mut ReadingRemarks,
) -> Result<ReadCurve, ReadError> {
    let all_rows = 0..raw.places.len();

    // If the user leaves points out, those may be anything, so the check waits until they are gone.
    let mut g_by_row = mean_of(&raw.values);
    if options.drop_tau.is_empty() && options.tau_range.is_none() {
        raw.check_values("G", &g_by_row, all_rows.clone())?;
    }
    apply_sign(raw, &mut g_by_row, options, remarks);

    // Put the rows in the order of τ.
    let sorted_rows = match &raw.tau {
        Some(tau) => {
            raw.check_values("τ", tau, all_rows)?;
            ascending_rows(tau, &g_by_row, &raw.places, remarks)?
        }
        None => all_rows.collect(),
    };
    if sorted_rows.len() < Curve::MIN_POINTS {
        return Err(ReadError::new(CurveError::Points(sorted_rows.len())));
    }
    let g = pick(&g_by_row, &sorted_rows);
    let places = pick(&raw.places, &sorted_rows);
    let tau_column = raw.tau.as_ref().map(|tau| pick(tau, &sorted_rows));

    // Find β and τ/β, and then the points to use.
    let reference_values =
        raw.diagonal_values().map_or_else(|| g.clone(), |values| pick(&values, &sorted_rows));
    let time_evidence =
        TimeEvidence { g: &reference_values, places: &places, header: raw.header, options };
    let times = time_evidence
        .find_times(tau_column.as_deref(), remarks)
        .map_err(|error| swapped_columns_error(raw, &g).unwrap_or(error))?;
    let chosen = choose_points(&times, &g, options, remarks)?;
    let rows = pick(&sorted_rows, &chosen.indices);
    raw.check_values("G", &g_by_row, rows.iter().copied())?;

    let curve_with = |noise: Noise| {
        let tau = pick(&times.tau, &chosen.indices);
        Curve::new(times.beta, tau, pick(&g_by_row, &rows), noise).map_err(|cause| match cause {
            CurveError::Tau(point) => ReadError::at(raw.places[rows[point]], "τ lies beyond β"),
            cause => ReadError::new(cause),
        })
    };

    // The noise is judged against valid points, so the curve is first made with errors of 1.
    let unweighted = curve_with(Noise::independent(vec![1.0; rows.len()]))?;
    let noise_evidence = NoiseEvidence {
        raw,
        rows: &rows,
        curve: &unweighted,
        are_doubled: chosen.are_doubled,
        options,
    };
    let (noise, noise_source) = noise_evidence.find_noise(remarks)?;
    let curve = curve_with(noise)?;

    warn_of_wrong_kernel(&curve, noise_source, raw.header.kernel, options.kernel(), remarks);
    Ok(ReadCurve { curve, beta_source: times.beta_source, noise_source })
}

/// Warns if the file's header, or the curve's shape, speaks against the kernel that is used.
fn warn_of_wrong_kernel(
    curve: &Curve,
    noise_source: ValueSource,
    kernel_of_file: Option<Kernel>,
    kernel: Kernel,
    remarks: &mut ReadingRemarks,
) {
    let is_noise_estimated = noise_source == ValueSource::Data;
    if let Some(wanted) = kernel_of_file
        && wanted != kernel
        && kernel != Kernel::Bose
    {
        let name = wanted.name();
        remarks.warn("wrong_kernel", format!("the file's header calls for --kernel {name}"));
    } else if kernel == Kernel::Symmetric && is_clearly_asymmetric(curve, is_noise_estimated) {
        let message = "G(β − τ) is far from G(τ), which the symmetric kernel cannot give; check \
                       β, or whether the curve needs --kernel fermionic, bose or zero-temperature";
        remarks.warn("not_symmetric", message.into());
    }
}
