//! Finds β, and which multiple of π/β each row's frequency is.

use acctl_physics::Kernel;
use acctl_physics::bins::mean_of;

use crate::axis::FrequencyLadder;
use crate::curve::off_time::stated_beta;
use crate::curve::remarks::ReadingRemarks;
use crate::table::raw_curve::PointKind;
use crate::{RawCurve, ReadError, ReadOptions, ValueSource};

/// A larger number is refused as the index of a Matsubara frequency.
const LARGEST_INDEX: f64 = 2e9;

/// Holds the frequencies of a curve's rows, which are these multiples of π/β.
pub(super) struct Multiples {
    pub(super) by_row: Vec<i64>,
    pub(super) beta: f64,
    pub(super) beta_source: ValueSource,
}

pub(super) fn find_multiples(
    raw: &RawCurve,
    options: &ReadOptions,
    remarks: &mut ReadingRemarks,
) -> Result<Multiples, ReadError> {
    let is_fermionic = options.kernel() == Kernel::Fermionic;
    let stated = stated_beta(raw, options);
    if let Some(positions) = &raw.tau {
        raw.check_values("the frequency", positions, 0..positions.len())?;
        if raw.form.point_kind == PointKind::Frequencies {
            let stated = stated.filter(|_| options.beta.is_some() || raw.header.is_certain);
            return from_frequencies(positions, stated, is_fermionic, remarks);
        }
    }

    let (beta, beta_source) = stated.ok_or_else(|| {
        ReadError::new("these are Matsubara data without their frequencies, so they need --beta")
    })?;
    let by_row = match &raw.tau {
        Some(indices) => from_indices(raw, indices, is_fermionic, remarks)?,
        None => from_order(raw, is_fermionic, remarks),
    };
    if options.axis.is_none() && raw.tau.is_some() && raw.form.imaginary.is_none() {
        remarks
            .note("the values fall as a power of the first column, so that is a Matsubara index");
    }
    Ok(Multiples { by_row, beta, beta_source })
}

fn from_frequencies(
    frequencies: &[f64],
    stated: Option<(f64, ValueSource)>,
    is_fermionic: bool,
    remarks: &mut ReadingRemarks,
) -> Result<Multiples, ReadError> {
    let ladder =
        FrequencyLadder::of(frequencies, stated.map(|(beta, _)| beta)).ok_or_else(|| {
            ReadError::new(
                "the frequencies are neither all (2n + 1)π/β nor all 2nπ/β; if they leave out the \
                 lowest, give --beta",
            )
        })?;
    if let Some((beta, _)) = stated.filter(|&(beta, _)| !ladder.has_beta(beta)) {
        return Err(ReadError::new(format!(
            "these are the Matsubara frequencies of β = {}, which contradicts β = {beta}; leave \
             out --beta, or give it in their inverse unit",
            ladder.beta
        )));
    }
    if ladder.is_fermionic != is_fermionic {
        return Err(ReadError::new(if is_fermionic {
            "the frequencies 2nπ/β are those of bosons, which contradicts the fermionic kernel"
        } else {
            "the frequencies (2n + 1)π/β are those of fermions, which need --kernel fermionic"
        }));
    }

    // A stated β may have been rounded further than the frequencies, so theirs is used.
    let beta = ladder.beta;
    let beta_source = stated.map_or(ValueSource::Data, |(_, source)| source);
    if stated.is_none_or(|(stated, _)| stated != beta) {
        remarks.note(format!("β = {beta} follows from the frequencies"));
    }
    let by_row = frequencies.iter().map(|&frequency| ladder.multiple_of(frequency)).collect();
    Ok(Multiples { by_row, beta, beta_source })
}

/// Takes whole numbers as the indices n, or as 2n + 1 or 2n if they all have that parity.
fn from_indices(
    raw: &RawCurve,
    indices: &[f64],
    is_fermionic: bool,
    remarks: &mut ReadingRemarks,
) -> Result<Vec<i64>, ReadError> {
    let is_index = |index: &f64| index.fract() == 0.0 && index.abs() <= LARGEST_INDEX;
    if let Some(row) = indices.iter().position(|index| !is_index(index)) {
        let cause = format!("{} is not the index of a Matsubara frequency", indices[row]);
        return Err(ReadError::at(raw.places[row], cause));
    }
    let indices: Vec<i64> = indices.iter().map(|&index| index as i64).collect();
    let shift = i64::from(is_fermionic);
    if indices.iter().all(|index| index.rem_euclid(2) == shift) {
        remarks.note("the indices are all odd or all even, and are taken as multiples of π/β");
        return Ok(indices);
    }
    if indices.iter().min() == Some(&1) {
        let cause = "the indices start at 1, so the lowest frequency is in doubt; count from 0, or \
                     give the frequencies";
        return Err(ReadError::new(cause));
    }
    Ok(indices.iter().map(|index| 2 * index + shift).collect())
}

/// Takes rows without frequencies to start at the lowest, unless they are conjugate about the
/// middle.
fn from_order(raw: &RawCurve, is_fermionic: bool, remarks: &mut ReadingRemarks) -> Vec<i64> {
    let count = raw.places.len();
    let shift = usize::from(is_fermionic);
    // Each part comes with its parity under ω → −ω: a real part is even, and an imaginary one odd.
    let own = (mean_of(&raw.values), if raw.form.is_imaginary { -1.0 } else { 1.0 });
    let imaginary = raw.form.imaginary.as_ref().map(|parts| (mean_of(&parts.values), -1.0));

    // Each value is compared with its mirror image, and with the one at the highest frequency.
    let middle = count / 2;
    let mut mismatch = 0.0;
    let mut variation = 0.0;
    for (values, parity) in [own].into_iter().chain(imaginary) {
        for above in middle..count.min(2 * middle + 1 - shift) {
            mismatch += (values[above] - parity * values[2 * middle - shift - above]).powi(2);
            variation += (values[above] - values[count - 1]).powi(2);
        }
    }
    let first = if mismatch < 0.25 * variation { -(middle as i64) } else { 0 };
    remarks.note(format!("there is no column of frequencies: the points start at n = {first}"));
    (first..).take(count).map(|index| 2 * index + shift as i64).collect()
}
