//! Files become the curves they mean, or errors that say what to do.

mod errors;
mod many;
mod properties;
mod single;

use acctl_formats::*;
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Curve, Kernel, Noise};

/// Rows of τ, G and error over [0, β = 4] in 16 steps, a little short of symmetric.
fn rows() -> Vec<Vec<f64>> {
    let row = |i: i32| {
        let tau = f64::from(i) / 4.0;
        vec![tau, (-tau).exp() + (tau - 4.0).exp() + 1e-4 * f64::from(i * i).sin(), 1e-4]
    };
    (0..=16).map(row).collect()
}

fn text(rows: &[Vec<f64>], columns: &[usize]) -> String {
    let line = |row: &Vec<f64>| {
        columns.iter().map(|&k| format!("{:?} ", row[k])).collect::<String>() + "\n"
    };
    rows.iter().map(line).collect()
}

fn read(
    bytes: impl AsRef<[u8]>,
    set: impl FnOnce(&mut ReadOptions),
) -> Result<CurveReading, String> {
    let mut options = ReadOptions::default();
    set(&mut options);
    read_curve("f".as_ref(), bytes.as_ref(), &options).map_err(|error| error.to_string())
}

/// Every curve of a file.
fn read_all(
    bytes: impl AsRef<[u8]>,
    set: impl FnOnce(&mut ReadOptions),
) -> Result<Vec<(RawCurve, CurveReading)>, String> {
    read_with(bytes, &[], set)
}

fn read_with(
    bytes: impl AsRef<[u8]>,
    others: &[(CompanionRole, String)],
    set: impl FnOnce(&mut ReadOptions),
) -> Result<Vec<(RawCurve, CurveReading)>, String> {
    let mut options = ReadOptions::default();
    set(&mut options);
    let others = others.iter().map(|(role, text)| (*role, ("other".into(), text.clone().into())));
    let read = |part: RawCurve| part.read("f".as_ref(), &options).map(|reading| (part, reading));
    let parts = split("f".as_ref(), bytes.as_ref(), &others.collect(), &options);
    parts.and_then(|parts| parts.into_iter().map(read).collect()).map_err(|e| e.to_string())
}

fn whole(rows: &[Vec<f64>]) -> String {
    text(rows, &(0..rows[0].len()).collect::<Vec<_>>())
}

fn transposed(rows: &[Vec<f64>]) -> Vec<Vec<f64>> {
    (0..rows[0].len()).map(|k| rows.iter().map(|row| row[k]).collect()).collect()
}

fn clean() -> Curve {
    read(whole(&rows()), |_| ()).unwrap().curve
}

fn codes(reading: &CurveReading) -> Vec<&str> {
    reading.warnings.iter().map(|warning| &*warning.code).collect()
}

/// 41 times over [0, β = 4].
fn times() -> Vec<f64> {
    (0..=40).map(|i| f64::from(i) / 10.0).collect()
}

/// The curve of one line at `times`, with a draw of `noise`.
fn line(omega: f64, noise: &Noise, seed: u64) -> Vec<f64> {
    let mut g = normals(&mut stream(Purpose::Evaluation, seed, 0, 0), 41);
    noise.colour(&mut g);
    g.iter().zip(times()).map(|(g, t)| g + (-omega * t).exp() + (omega * (t - 4.0)).exp()).collect()
}

fn white(sigma: f64) -> Noise {
    Noise::independent(vec![sigma; 41])
}
