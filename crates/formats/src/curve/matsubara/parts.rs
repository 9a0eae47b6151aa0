//! Lays the real and the imaginary parts of Matsubara data end to end, as one real series.

use acctl_physics::numeric::peak;

use crate::RawCurve;
use crate::curve::remarks::ReadingRemarks;
use crate::table::raw_curve::{CurveForm, StatedErrors};

/// Two values are copies if they differ by at most this share of the largest.
const COPY_ROUNDING: f64 = 1e-11;

/// Returns a curve of twice the rows: the real parts, and then the imaginary ones. A part that is
/// missing is zero. Since G(−iω) is the conjugate of G(iω), each value is the one at |ω|.
pub(super) fn end_to_end(raw: &RawCurve, multiples: &[i64]) -> RawCurve {
    let count = multiples.len();
    let zeros = vec![0.0; count];
    let imaginary = raw.form.imaginary.as_ref();
    let stack = |(bin, own): (usize, &Vec<f64>)| {
        let other = imaginary.map_or(&zeros, |parts| &parts.values[bin]);
        let [real, imaginary] = if raw.form.is_imaginary { [other, own] } else { [own, other] };
        let signed =
            imaginary.iter().zip(multiples).map(|(value, &m)| if m < 0 { -value } else { *value });
        real.iter().copied().chain(signed).collect()
    };
    let stack_bars = |bars: &Vec<f64>| {
        [&bars[..], imaginary.and_then(|parts| parts.bars.as_ref()).unwrap_or(bars)].concat()
    };

    let errors = match &raw.errors {
        StatedErrors::Missing => StatedErrors::Missing,
        // A self-energy's errors may grow beyond its values, so their size says nothing against
        // them.
        StatedErrors::Bars { values, source, .. } => {
            StatedErrors::Bars { values: stack_bars(values), source: *source, is_guess: false }
        }
        StatedErrors::Covariance { entries, bars } => {
            let mut stacked = entries.clone();
            if entries.len() == count * count {
                // Each part has this covariance, and the two are independent.
                let entry = |index: usize| {
                    let [i, j] = [index / (2 * count), index % (2 * count)];
                    if i / count == j / count {
                        entries[i % count * count + j % count]
                    } else {
                        0.0
                    }
                };
                stacked = (0..4 * count * count).map(entry).collect();
            }
            StatedErrors::Covariance { entries: stacked, bars: bars.as_ref().map(stack_bars) }
        }
    };
    RawCurve {
        name: String::new(),
        labels: Default::default(),
        columns: raw.columns.clone(),
        places: raw.places.repeat(2).into(),
        tau: None,
        values: raw.values.iter().enumerate().map(stack).collect(),
        errors,
        header: raw.header,
        notes: raw.notes.clone(),
        form: CurveForm::default(),
    }
}

/// Leaves out the negative frequencies that only repeat positive ones, and so are no second
/// measurement. `rows` are in the order of |ω|, and `g` holds the values of `stacked`.
///
/// With a covariance all negative frequencies go, unless there are no others.
pub(super) fn drop_copies(
    rows: &mut Vec<usize>,
    multiples: &[i64],
    stacked: &RawCurve,
    g: &[f64],
    remarks: &mut ReadingRemarks,
) {
    let count = multiples.len();
    let rounding = COPY_ROUNDING * peak(g);
    let has_covariance = matches!(stacked.errors, StatedErrors::Covariance { .. });
    let is_same = |a: usize, b: usize| (g[a] - g[b]).abs() <= rounding;

    let before = rows.len();
    rows.dedup_by(|&mut negative, &mut positive| {
        let is_copy = is_same(negative, positive) && is_same(negative + count, positive + count);
        multiples[negative] == -multiples[positive] && (is_copy || has_covariance)
    });
    if has_covariance && rows.iter().any(|&row| multiples[row] > 0) {
        rows.retain(|&row| multiples[row] >= 0);
    }
    if rows.len() < before {
        remarks.note(format!(
            "{} negative frequencies add nothing, and are left out",
            before - rows.len()
        ));
    }
}
