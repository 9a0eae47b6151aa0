//! A file, cut into its curves.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::container::cell_table::{Header, Table};
use crate::labels::{self, clipped};
use crate::table::companions::{self, Attached};
use crate::table::raw_curve::Errors;
use crate::{
    CompanionRole, Label, Labels, RawCurve, ReadError, ReadOptions, ValueSource, container::bytes,
    container::hdf5, container::npy, container::npz, container::text, table::array_roles as named,
    table::bins, table::blocks, table::columns, table::curve_names as names,
    table::orientation as layout,
};

const MAX_CURVES: usize = 100_000;

/// Second files: their paths, for messages, and their bytes.
pub type CompanionFiles = BTreeMap<CompanionRole, (PathBuf, Vec<u8>)>;

/// The curves of a file, in its order. Its format is told by content. `path` only names it in errors.
pub fn split(
    path: &Path,
    bytes: &[u8],
    companions: &CompanionFiles,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    let (table, mut attached) = open(bytes, &options.datasets).map_err(|e| e.in_file(path))?;
    for (&role, (path, bytes)) in companions {
        let added =
            open(bytes, &[]).and_then(|(table, _)| attached.add(role, table, ValueSource::File));
        added.map_err(|error| error.in_file(path))?;
    }
    cut(table, attached, options).map_err(|error| error.in_file(path))
}

/// The places of the parts that `wanted` names, by name or else by number; all if it is empty.
pub fn choose(path: &Path, parts: &[RawCurve], wanted: &[String]) -> Result<Vec<usize>, ReadError> {
    let find = |wanted: &String| {
        let numbered = wanted.parse().ok().filter(|number| (1..=parts.len()).contains(number));
        let named = parts.iter().position(|part| part.name == *wanted);
        named.or(numbered.map(|number: usize| number - 1)).ok_or_else(|| {
            let count = parts.len();
            let cause =
                format!("none of its {count} curves is {wanted:?}; `acctl inspect` lists them");
            ReadError::new(cause).in_file(path)
        })
    };
    let mut chosen: Vec<usize> = wanted.iter().map(find).collect::<Result<_, _>>()?;
    chosen.sort_unstable();
    chosen.dedup();
    Ok(if wanted.is_empty() { (0..parts.len()).collect() } else { chosen })
}

pub(crate) fn admit(curves: usize) -> Result<(), ReadError> {
    let cause = || ReadError::new(format!("a file may hold at most {MAX_CURVES} curves"));
    (curves <= MAX_CURVES).then_some(()).ok_or_else(cause)
}

fn open(bytes: &[u8], datasets: &[String]) -> Result<(Table, Attached), ReadError> {
    let bytes = bytes::gunzip(bytes)?;
    if bytes.starts_with(npz::MAGIC) {
        return named::read(&mut npz::archive(&bytes)?, datasets);
    } else if hdf5::is_hdf5(&bytes) {
        return named::read(&mut hdf5::open(&bytes)?, datasets);
    } else if !datasets.is_empty() {
        return Err(ReadError::new("--dataset is for .npz and HDF5 files, and this is neither"));
    }
    let mut table = match bytes.starts_with(npy::MAGIC) {
        true => npy::table(&bytes)?,
        false => text::parse(&bytes)?,
    };
    let covariance = table.covariance.take();
    Ok((table, Attached { covariance, ..Attached::default() }))
}

fn cut(
    table: Table,
    mut attached: Attached,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    let points = attached.tau.as_ref().map(Vec::len);
    let (mut table, was_turned) = layout::orient(table, points, options)?;
    if let Some((errors, source)) = attached.errors.take() {
        let turn = errors.rows() == 1 || was_turned && errors.columns.len() == table.rows();
        attached.errors = Some((if turn { errors.transposed()? } else { errors }, source));
    }
    let bins = options.bins.or(attached.are_bins.then_some(true));
    let columns =
        columns::assign(&mut table, points.is_some(), bins == Some(true), &options.columns)?;
    if columns.tau.is_some() && points.is_some() {
        return Err(ReadError::new("the times are given twice: apart, and as a column beside G"));
    }
    let blocks = blocks::find(&table, &columns, points)?;
    let strands = bins::strands(&table, &columns, &blocks[0], bins)?;
    admit(blocks.len() * strands.len())?;

    let (roles, notes): (Arc<[_]>, Arc<[_]>) =
        (columns.roles.clone().into(), table.notes.clone().into());
    let (times, covariance) =
        (attached.tau.take().map(Arc::from), attached.covariance.take().map(Arc::from));
    let mut parts = Vec::new();
    for (number, block) in (1..).zip(&blocks) {
        let pick =
            |k: usize| block.rows.iter().map(|&row| table.columns[k][row]).collect::<Vec<f64>>();
        let tau: Option<Arc<[f64]>> = columns.tau.map(|k| pick(k).into()).or(times.clone());
        let places: Arc<[_]> = block.rows.iter().map(|&row| table.places[row]).collect();
        let header = Header {
            beta: block.beta.filter(|_| !table.header.is_certain).or(table.header.beta),
            ..table.header
        };
        for (k, strand) in strands.iter().enumerate() {
            let bars = match &attached.errors {
                Some((errors, source)) => {
                    let rows = (&block.rows[..], table.rows());
                    Some((
                        companions::errors(errors, (k, strands.len()), rows, tau.as_deref())?,
                        *source,
                        false,
                    ))
                }
                None => (columns.curves[strand.members[0]].1)
                    .filter(|_| strand.members.len() == 1)
                    .map(|k| (pick(k), ValueSource::Column, columns.are_guessed)),
            };
            let errors = match (covariance.clone(), bars) {
                (Some(entries), bars) => {
                    Errors::Covariance { entries, bars: bars.map(|bars| bars.0) }
                }
                (None, Some((values, source, is_guess))) => {
                    Errors::Bars { values, source, is_guess }
                }
                (None, None) => Errors::Missing,
            };
            let mut part = RawCurve {
                name: String::new(),
                labels: Labels::new(),
                columns: roles.clone(),
                places: places.clone(),
                tau: tau.clone(),
                values: strand
                    .members
                    .iter()
                    .map(|&member| pick(columns.curves[member].0))
                    .collect(),
                errors,
                header,
                notes: notes.clone(),
            };
            if blocks.len() > 1 {
                names::extend(&mut part, block.labels.clone(), None, number);
            }
            if strands.len() > 1 {
                let axes = attached.axes.iter().filter(|(_, values)| values.len() == strands.len());
                let axes =
                    axes.map(|(name, values)| (clipped(name), Label::of(&values[k].to_string())));
                let titled = strand.title.iter().flat_map(|title| labels::of_heading(title));
                let labels = axes.chain(titled).take(labels::MAX_LABELS).collect();
                names::extend(&mut part, labels, strand.title.as_deref(), k + 1);
            }
            parts.push(part);
        }
    }
    if columns.curves.len() == 1 {
        parts = bins::gather(parts, &blocks, bins)?;
    }
    names::settle(&mut parts);
    Ok(parts)
}
