//! Makes sample curves, writes them as text, and reads them back.
//!
//! Every file is read under the name `f`, so each error starts with that.

use acctl_formats::{
    CompanionFiles, CompanionRole, CurveReading, RawCurve, ReadOptions, read_curve, split,
};
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Curve, Noise};

/// Returns rows of τ, G and error over [0, β = 4] in 16 steps. G is a little short of symmetric.
pub(crate) fn sample_rows() -> Vec<Vec<f64>> {
    let row = |i: i32| {
        let tau = f64::from(i) / 4.0;
        vec![tau, (-tau).exp() + (tau - 4.0).exp() + 1e-4 * f64::from(i * i).sin(), 1e-4]
    };
    (0..=16).map(row).collect()
}

/// Returns the curve that the plain text of [`sample_rows`] gives.
pub(crate) fn sample_curve() -> Curve {
    read(as_text(&sample_rows()), no_flags).unwrap().curve
}

/// Returns 41 even times over [0, β = 4].
pub(crate) fn times() -> Vec<f64> {
    (0..=40).map(|i| f64::from(i) / 10.0).collect()
}

/// Returns G at [`times`] for a spectrum of one line at `omega`, plus a draw of `noise`.
pub(crate) fn line_curve(omega: f64, noise: &Noise, seed: u64) -> Vec<f64> {
    let mut draw = normals(&mut stream(Purpose::Evaluation, seed, 0, 0), 41);
    noise.colour(&mut draw);
    let value =
        |(noise, tau): (&f64, f64)| noise + (-omega * tau).exp() + (omega * (tau - 4.0)).exp();
    draw.iter().zip(times()).map(value).collect()
}

/// Returns independent noise of one size at all [`times`].
pub(crate) fn white_noise(sigma: f64) -> Noise {
    Noise::independent(vec![sigma; 41])
}

pub(crate) fn transposed(rows: &[Vec<f64>]) -> Vec<Vec<f64>> {
    (0..rows[0].len()).map(|column| rows.iter().map(|row| row[column]).collect()).collect()
}

/// Writes these columns of the rows as text, with a space after each value.
pub(crate) fn columns_as_text(rows: &[Vec<f64>], columns: &[usize]) -> String {
    let mut text = String::new();
    for row in rows {
        for &column in columns {
            text += &format!("{:?} ", row[column]);
        }
        text.push('\n');
    }
    text
}

/// Writes all columns of the rows as text.
pub(crate) fn as_text(rows: &[Vec<f64>]) -> String {
    let all_columns: Vec<usize> = (0..rows[0].len()).collect();
    columns_as_text(rows, &all_columns)
}

/// Leaves every option unset.
pub(crate) fn no_flags(_: &mut ReadOptions) {}

/// Sets β and nothing else.
pub(crate) fn with_beta(beta: f64) -> impl FnOnce(&mut ReadOptions) {
    move |options| options.beta = Some(beta)
}

/// Reads the one curve of a file, with the options that `set_flags` sets.
pub(crate) fn read(
    bytes: impl AsRef<[u8]>,
    set_flags: impl FnOnce(&mut ReadOptions),
) -> Result<CurveReading, String> {
    let mut options = ReadOptions::default();
    set_flags(&mut options);
    read_curve("f".as_ref(), bytes.as_ref(), &options).map_err(|error| error.to_string())
}

/// One curve of a file, before and after it is read.
#[derive(Debug)]
pub(crate) struct FileCurve {
    pub(crate) raw: RawCurve,
    pub(crate) reading: CurveReading,
}

/// Reads every curve of a file.
pub(crate) fn read_all(
    bytes: impl AsRef<[u8]>,
    set_flags: impl FnOnce(&mut ReadOptions),
) -> Result<Vec<FileCurve>, String> {
    read_with_companions(bytes, &[], set_flags)
}

/// Reads every curve of a file that has these companion files, each of which is named `other`.
pub(crate) fn read_with_companions(
    bytes: impl AsRef<[u8]>,
    companions: &[(CompanionRole, String)],
    set_flags: impl FnOnce(&mut ReadOptions),
) -> Result<Vec<FileCurve>, String> {
    let mut options = ReadOptions::default();
    set_flags(&mut options);
    let mut files = CompanionFiles::new();
    for (role, text) in companions {
        files.insert(*role, ("other".into(), text.clone().into()));
    }

    let raw_curves =
        split("f".as_ref(), bytes.as_ref(), &files, &options).map_err(|error| error.to_string())?;
    let mut curves = Vec::new();
    for raw in raw_curves {
        let reading = raw.read("f".as_ref(), &options).map_err(|error| error.to_string())?;
        curves.push(FileCurve { raw, reading });
    }
    Ok(curves)
}

pub(crate) fn warning_codes(reading: &CurveReading) -> Vec<&str> {
    reading.warnings.iter().map(|warning| &*warning.code).collect()
}

/// Asserts that reading failed, with a message that contains `wanted`.
#[track_caller]
pub(crate) fn assert_refused<T: std::fmt::Debug>(result: Result<T, String>, wanted: &str) {
    let error = result.unwrap_err();
    assert!(error.contains(wanted), "{error}");
}

/// Asserts that reading failed, with a message that starts with `start`.
#[track_caller]
pub(crate) fn assert_error_starts(result: Result<CurveReading, String>, start: &str) {
    let error = result.unwrap_err();
    assert!(error.starts_with(start), "{error}");
}

pub(crate) fn names(curves: &[FileCurve]) -> Vec<&str> {
    curves.iter().map(|curve| &*curve.raw.name).collect()
}

/// Returns the reading of the curve that has this name.
#[track_caller]
pub(crate) fn named<'a>(curves: &'a [FileCurve], name: &str) -> &'a CurveReading {
    let found = curves.iter().find(|curve| curve.raw.name == name);
    &found.unwrap_or_else(|| panic!("{name} is not among {:?}", names(curves))).reading
}

/// Writes columns of equal length side by side.
pub(crate) fn side_by_side(columns: &[&[f64]]) -> String {
    as_text(&transposed(&columns.iter().map(|column| column.to_vec()).collect::<Vec<_>>()))
}
