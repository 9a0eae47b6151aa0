//! Reads a curve at Matsubara frequencies.
//!
//! It finds β and which multiple of π/β each row is (`multiples`), lays the real and the imaginary
//! parts end to end at positive frequencies (`parts`), and checks their signs (`checks`).

mod checks;
mod multiples;
mod parts;

use std::f64::consts::PI;

use acctl_physics::bins::mean_of;
use acctl_physics::{Curve, Kernel, Noise};

use self::checks::{check_dropped_parts, check_shape, sign_of_values};
use self::multiples::{Multiples, find_multiples};
use self::parts::{drop_copies, end_to_end};
use super::noise::NoiseEvidence;
use super::off_time::{leave_out_unwanted, refuse_options_for_times};
use super::remarks::{ReadCurve, ReadingRemarks};
use super::row_order::pick;
use crate::{RawCurve, ReadError, ReadOptions};

/// Reads the curve. `options` must state the kernel, unless that is the symmetric one.
pub(super) fn read(
    raw: &RawCurve,
    options: &ReadOptions,
    remarks: &mut ReadingRemarks,
) -> Result<ReadCurve, ReadError> {
    refuse_options_for_times(options, "Matsubara data")?;
    let kernel = options.kernel();
    let Multiples { by_row, beta, beta_source } = find_multiples(raw, options, remarks)?;
    let count = by_row.len();

    let mut rows: Vec<usize> = (0..count).collect();
    rows.sort_by_key(|&row| (by_row[row].abs(), by_row[row] < 0));
    if let Some(&[_, row]) = rows.array_windows().find(|&&[a, b]| by_row[a] == by_row[b]) {
        return Err(ReadError::at(raw.places[row], "this frequency is there twice"));
    }
    let frequency = |row: usize| by_row[row].abs() as f64 * PI / beta;
    leave_out_unwanted(&mut rows, frequency, 0.1 * PI / beta, options, remarks)?;

    // From here on, the imaginary part of the row i is the row i + count.
    let stacked = end_to_end(raw, &by_row);
    let mut g = mean_of(&stacked.values);
    drop_copies(&mut rows, &by_row, &stacked, &g, remarks);
    let has_imaginary = raw.form.is_imaginary || raw.form.imaginary.is_some();
    let real_rows = if raw.form.is_imaginary { Vec::new() } else { rows.clone() };
    let is_measured = |row: &&usize| has_imaginary && by_row[**row] != 0;
    let mut imaginary_rows: Vec<usize> =
        rows.iter().filter(is_measured).map(|row| row + count).collect();
    stacked.check_values("G", &g, real_rows.iter().chain(&imaginary_rows).copied())?;

    if options.self_energy && real_rows.is_empty() && options.sigma_infinity.is_none() {
        remarks.note(
            "Im Σ does not show Σ∞, so the real part is that of Σ − Σ∞; see --sigma-infinity",
        );
    }
    let parts = [&real_rows, &imaginary_rows].map(|rows| pick(&g, rows));
    if kernel == Kernel::Symmetric {
        check_dropped_parts(&parts, remarks)?;
        imaginary_rows.clear();
    }
    let sign = sign_of_values(raw, &parts, options, remarks)?;
    g.iter_mut().for_each(|value| *value *= sign);

    let index_of = |row: &usize| (by_row[row % count].unsigned_abs() / 2) as u32;
    let [real, imaginary] =
        [&real_rows, &imaginary_rows].map(|rows| rows.iter().map(index_of).collect::<Vec<_>>());
    let rows = [real_rows, imaginary_rows].concat();
    let curve_with = |noise: Noise| {
        let curve = Curve::matsubara(beta, kernel, [&real, &imaginary], pick(&g, &rows), noise);
        let curve = curve.map_err(ReadError::new)?;
        Ok(if options.self_energy { curve.of_self_energy(None) } else { curve })
    };
    let curve = &curve_with(Noise::independent(vec![1.0; rows.len()]))?;
    let evidence = NoiseEvidence { raw: &stacked, rows: &rows, curve, are_doubled: false, options };
    let (noise, noise_source) = evidence.find_noise(remarks)?;
    let curve = curve_with(noise)?;
    if kernel == Kernel::Fermionic {
        check_shape(&curve, raw.is_signed(options), remarks);
    }
    Ok(ReadCurve { curve, beta_source, noise_source })
}
