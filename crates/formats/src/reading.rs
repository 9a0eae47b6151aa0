//! A file as a curve, with a record of how it was understood.

use std::io::Read;
use std::path::Path;

use acctl_physics::numeric::peak;
use acctl_physics::{Curve, CurveError, Kernel, Noise, Warning, estimate_sigma};
use serde::{Deserialize, Serialize};

use crate::times::Times;
use crate::{Array, Column, ReadError, ReadOptions, columns, mirror, npy, text, times};

const MAX_MIB: u64 = 32;
/// Two times are the same point if they differ by less than this share of the smallest step.
const SAME_TIME: f64 = 0.05;

/// Where β or the errors came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Source {
    Flag,
    Column,
    /// Inferred from the values.
    Data,
    /// Not known: β is the unit of time.
    Unit,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    pub curve: Curve,
    pub columns: Vec<Column>,
    pub beta_source: Source,
    pub noise_source: Source,
    /// Each guess and each point left out.
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
}

/// The contents of an input file, within the size limit.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, ReadError> {
    read_at_most(path, MAX_MIB)
}

/// A file's bytes, unless there are more than this many MiB of them.
pub fn read_at_most(path: &Path, mebibytes: u64) -> Result<Vec<u8>, ReadError> {
    let (limit, mut bytes) = (mebibytes << 20, Vec::new());
    let fits = std::fs::File::open(path).and_then(|file| {
        // A pipe has no length to check beforehand.
        Ok(file.metadata()?.len() <= limit
            && file.take(limit + 1).read_to_end(&mut bytes)? as u64 <= limit)
    });
    let cause = match fits {
        Ok(true) => return Ok(bytes),
        Ok(false) => format!("the file is larger than {mebibytes} MiB"),
        Err(cause) => cause.to_string(),
    };
    Err(ReadError::new(cause).in_file(path))
}

/// Reads .npy or text, told apart by content. `path` only names the file in errors.
pub fn read_curve(path: &Path, bytes: &[u8], options: &ReadOptions) -> Result<Reading, ReadError> {
    interpret(bytes, options).map_err(|error| error.in_file(path))
}

fn interpret(bytes: &[u8], options: &ReadOptions) -> Result<Reading, ReadError> {
    let is_array = bytes.starts_with(npy::MAGIC);
    let table = if is_array { Array::parse(bytes)?.into_table()? } else { text::parse(bytes)? };
    let columns = columns::assign(&table, options)?;
    if columns.g.len() < Curve::MIN_POINTS {
        return Err(ReadError::new(CurveError::Points(columns.g.len())));
    }
    let times = match columns.tau {
        Some(tau) => times::stated(tau, columns.g, &table.places, options)?,
        None => times::implied(columns.g, options)?,
    };
    let mut notes = table.notes.clone();
    if columns.tau.is_none() {
        let end = times.tau[times.tau.len() - 1] as f32;
        notes.push(format!("there is no τ column: points lie evenly from τ = 0 to {end} β"));
    }
    match times.source {
        Source::Data => notes.push(format!("β = {} follows from the symmetry", times.beta)),
        Source::Unit => notes.push("β is not given: τ is in units of β, and ω of 1/β".into()),
        Source::Flag | Source::Column => {}
    }

    let kept = kept_points(&times, columns.g, &options.drop_tau, &mut notes)?;
    let select = |values: &[f64]| kept.iter().map(|&row| values[row]).collect::<Vec<f64>>();
    let (tau, g) = (select(&times.tau), select(columns.g));
    let curve = |sigma| {
        Curve::new(times.beta, tau.clone(), g.clone(), Noise::independent(sigma)).map_err(|cause| {
            match cause {
                CurveError::Tau(i) => ReadError::at(table.places[kept[i]], "τ lies beyond β"),
                cause => ReadError::new(cause),
            }
        })
    };
    let mut warnings = Vec::new();
    let (sigma, noise_source) = match (options.sigma, columns.error) {
        (Some(sigma), _) => (vec![sigma; g.len()], Source::Flag),
        (None, Some(error)) => (select(error), Source::Column),
        (None, None) => {
            let sigma = estimate(&curve(vec![1.0; g.len()])?, &mut warnings)?;
            (vec![sigma; g.len()], Source::Data)
        }
    };
    if options.sigma.is_some() && columns.roles.contains(&Column::Error) {
        notes.push("--sigma replaces the error column".into());
    }
    Ok(Reading {
        curve: curve(sigma)?,
        columns: columns.roles,
        beta_source: times.source,
        noise_source,
        notes,
        warnings,
    })
}

/// The rows that are neither copies of their mirror image nor dropped by the user.
fn kept_points(
    times: &Times,
    g: &[f64],
    dropped: &[f64],
    notes: &mut Vec<String>,
) -> Result<Vec<usize>, ReadError> {
    let tau = &times.tau;
    let tolerance = SAME_TIME * tau.windows(2).map(|p| p[1] - p[0]).fold(1.0, f64::min);
    let mut keep = vec![true; tau.len()];
    let copies = mirror::copies(tau, g, tolerance);
    copies.iter().for_each(|&row| keep[row] = false);
    match copies.len() {
        0 => {}
        1 => notes.push("one point repeats its mirror image, and is counted once".into()),
        n => notes.push(format!("{n} points repeat their mirror images, and are counted once")),
    }
    for time in dropped {
        let find = |at: f64| tau.iter().position(|tau| (tau - at).abs() <= tolerance + 1e-7);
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
    Ok((0..tau.len()).filter(|&row| keep[row]).collect())
}

fn estimate(curve: &Curve, warnings: &mut Vec<Warning>) -> Result<f64, ReadError> {
    let sigma = estimate_sigma(Kernel::Symmetric, curve.tau(), curve.g())
        .ok_or_else(|| ReadError::new("the noise cannot be estimated; give --sigma"))?
        .max(Noise::FLOOR * peak(curve.g()));
    let message = format!(
        "the file gives no errors, so the noise was estimated from the scatter as {sigma:.2e} at \
         every point; that misses noise which varies smoothly, so give errors or --sigma if you can"
    );
    warnings.push(Warning::new("noise_estimated", message));
    Ok(sigma)
}
