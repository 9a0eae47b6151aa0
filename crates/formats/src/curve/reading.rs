//! Turns a raw curve into a valid one, with a record of how it was understood.

use std::path::Path;

use acctl_physics::bins::mean_of;
use acctl_physics::{Curve, CurveError, Kernel, Noise, Warning};

use super::mirror::is_clearly_asymmetric;
use super::noise::{NoiseEvidence, swapped_columns_error};
use super::points::choose_points;
use super::remarks::ReadingRemarks;
use super::row_order::{ascending_rows, pick};
use super::times::TimeEvidence;
use crate::{ColumnRole, RawCurve, ReadError, ReadOptions, ValueSource};

/// A valid curve, with a record of how its file was understood.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CurveReading {
    /// The points that are used, with β and their noise.
    pub curve: Curve,
    /// The roles of the file's columns, as `--columns` would give them.
    pub columns: Vec<ColumnRole>,
    /// Where β came from.
    pub beta_source: ValueSource,
    /// Where the errors came from.
    pub noise_source: ValueSource,
    /// A sentence for each guess that was made, and for the points that were left out.
    pub notes: Vec<String>,
    /// Whatever was noticed that may make a result wrong.
    pub warnings: Vec<Warning>,
}

impl RawCurve {
    /// Makes a valid curve, by settling β, the points to use and their noise.
    ///
    /// `path` only names the file in errors.
    pub fn read(&self, path: &Path, options: &ReadOptions) -> Result<CurveReading, ReadError> {
        interpret(self, options).map_err(|mut error| {
            if !self.name.is_empty() {
                error = error.about(&format!("curve {}", self.name));
            }
            error.in_file(path)
        })
    }
}

fn interpret(raw: &RawCurve, options: &ReadOptions) -> Result<CurveReading, ReadError> {
    raw.check_sizes()?;
    let mut remarks = ReadingRemarks { notes: raw.notes.to_vec(), warnings: Vec::new() };
    let all_rows = 0..raw.places.len();

    // If the user leaves points out, those may be anything, so the check waits until they are gone.
    let mut g_by_row = mean_of(&raw.values);
    if options.drop_tau.is_empty() && options.tau_range.is_none() {
        raw.check_values("G", &g_by_row, all_rows.clone())?;
    }
    flip_sign_if_negative(&mut g_by_row, &mut remarks);

    // Put the rows in the order of τ.
    let sorted_rows = match &raw.tau {
        Some(tau) => {
            raw.check_values("τ", tau, all_rows)?;
            ascending_rows(tau, &g_by_row, &raw.places, &mut remarks)?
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
    let time_evidence = TimeEvidence { g: &g, places: &places, header: raw.header, options };
    let times = time_evidence
        .find_times(tau_column.as_deref(), &mut remarks)
        .map_err(|error| swapped_columns_error(raw, &g).unwrap_or(error))?;
    let chosen = choose_points(&times, &g, options, &mut remarks)?;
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
    let (noise, noise_source) = noise_evidence.find_noise(&mut remarks)?;
    let curve = curve_with(noise)?;

    warn_of_wrong_kernel(&curve, noise_source, raw.header.kernel, options.kernel(), &mut remarks);
    Ok(CurveReading {
        curve,
        columns: raw.columns.to_vec(),
        beta_source: times.beta_source,
        noise_source,
        notes: remarks.notes,
        warnings: remarks.warnings,
    })
}

/// Flips the sign of G if ΣG < −Σ|G|/2 over its finite values, as many codes define it that way.
fn flip_sign_if_negative(g: &mut [f64], remarks: &mut ReadingRemarks) {
    let finite = || g.iter().filter(|value| value.is_finite());
    let sum: f64 = finite().sum();
    let absolute_sum: f64 = finite().map(|value| value.abs()).sum();
    if sum < -0.5 * absolute_sum {
        for value in g {
            *value = -*value;
        }
        remarks.note("G is negative, so its sign is flipped");
    }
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
    {
        let name = if wanted == Kernel::Fermionic { "fermionic" } else { "symmetric" };
        remarks.warn("wrong_kernel", format!("the file's header calls for --kernel {name}"));
    } else if kernel == Kernel::Symmetric && is_clearly_asymmetric(curve, is_noise_estimated) {
        let message = "G(β − τ) is far from G(τ), which the symmetric kernel cannot give; check \
                       β, or whether the curve needs --kernel fermionic";
        remarks.warn("not_symmetric", message.into());
    }
}
