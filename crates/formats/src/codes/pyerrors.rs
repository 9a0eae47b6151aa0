//! Reads the correlators in a JSON file of pyerrors.
//!
//! Each entry of `obsdata` has the `value` of each of its numbers, and the `layout` of those with
//! time first. For each replica of each ensemble, `deltas` has a row for each configuration: its
//! number, and how far each value lies from the mean. The file does not say whether time is
//! periodic.

use acctl_physics::Curve;
use acctl_physics::bins::mean_of;
use acctl_physics::numeric::add_scaled;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::grid::{CodeGrid, CodeResult};
use crate::container::cell_table::MAX_FILE_VALUES;
use crate::table::blocks::check_curve_count;
use crate::table::matrix::{MAX_MATRIX_SIZE, tie_stated_elements};
use crate::table::raw_curve::PointKind;
use crate::{FilePosition, RawCurve, ReadError};

#[derive(Deserialize)]
struct JsonFile {
    obsdata: Vec<Entry>,
}

/// One observable, list, array or correlator. A number is missing at a time that was not measured.
#[derive(Deserialize)]
struct Entry {
    #[serde(default)]
    layout: String,
    value: Vec<Option<f64>>,
    #[serde(default)]
    data: Vec<Ensemble>,
    /// These are errors that come from no simulation, such as those of a constant.
    #[serde(default)]
    cdata: Vec<IgnoredAny>,
}

#[derive(Deserialize)]
struct Ensemble {
    replica: Vec<Replica>,
}

#[derive(Deserialize)]
struct Replica {
    deltas: Vec<Vec<Option<f64>>>,
}

pub(super) fn read(text: &str) -> CodeResult {
    if !text.trim_start().starts_with('{') || !text.contains("\"obsdata\"") {
        return Ok(None);
    }
    if text.bytes().filter(|&byte| byte == b',').count() > MAX_FILE_VALUES {
        return Err(ReadError::new(format!("a file may hold at most {MAX_FILE_VALUES} values")));
    }
    // Python writes NaN, which JSON lacks.
    let file: JsonFile = serde_json::from_str(&text.replace("NaN", "null"))
        .map_err(|cause| ReadError::new(format!("this file of pyerrors is damaged: {cause}")))?;

    let mut curves = Vec::new();
    for (index, entry) in file.obsdata.iter().enumerate() {
        let number = (file.obsdata.len() > 1).then_some(index as f64);
        if entry.value.len() >= Curve::MIN_POINTS {
            curves.extend(
                read_entry(entry, number)
                    .map_err(|error| error.about(&format!("entry {index}")))?,
            );
            check_curve_count(curves.len())?;
        }
    }
    if curves.is_empty() {
        return Err(ReadError::new(
            "this file of pyerrors holds no correlator, list or array of times",
        ));
    }
    Ok(Some(curves))
}

/// Reads a correlator, or a matrix of them. `number` tells it from the file's other entries.
fn read_entry(entry: &Entry, number: Option<f64>) -> Result<Vec<RawCurve>, ReadError> {
    let extents = entry.layout.split(',').map(str::trim).filter(|extent| !extent.is_empty());
    let shape: Option<Vec<usize>> = extents.map(|extent| extent.parse().ok()).collect();
    let size = match shape.as_deref() {
        Some([_] | [_, 1]) => 1,
        Some(&[_, rows, columns]) if rows == columns && (1..=MAX_MATRIX_SIZE).contains(&rows) => {
            rows
        }
        _ => {
            return Err(ReadError::new(
                "its layout is that of neither a correlator nor a square matrix of them",
            ));
        }
    };
    let elements = size * size;
    if shape.is_none_or(|shape| shape[0].checked_mul(elements) != Some(entry.value.len())) {
        return Err(ReadError::new("its values do not fill its layout"));
    }
    let ([ensemble], []) = (&entry.data[..], &entry.cdata[..]) else {
        return Err(ReadError::new(
            "its errors do not come from one ensemble alone; save its values and their covariance \
             as arrays",
        ));
    };
    let configurations: Vec<&Vec<Option<f64>>> =
        ensemble.replica.iter().flat_map(|replica| &replica.deltas).collect();
    if configurations.is_empty()
        || configurations.iter().any(|row| row.len() != entry.value.len() + 1)
    {
        return Err(ReadError::new("its deltas do not match its values"));
    }

    let all_times = 0..entry.value.len() / elements;
    let times: Vec<usize> =
        all_times.filter(|time| entry.value[time * elements].is_some()).collect();
    let note = "this is a correlator of pyerrors, with a bin for each configuration";
    let mut grid = CodeGrid::new(
        PointKind::Times,
        times.iter().map(|&time| time as f64).collect(),
        None,
        note,
    );
    grid.places = times.iter().copied().map(FilePosition::Index).collect();

    let mut curves = Vec::new();
    for element in 0..elements {
        let pick = |numbers: &[Option<f64>]| -> Vec<f64> {
            times
                .iter()
                .map(|time| numbers[time * elements + element].unwrap_or(f64::NAN))
                .collect()
        };
        // The deltas of a derived quantity need not average to zero, so they are centred on its
        // value.
        let mut bins: Vec<Vec<f64>> = configurations.iter().map(|row| pick(&row[1..])).collect();
        let mut shift = pick(&entry.value);
        add_scaled(&mut shift, -1.0, &mean_of(&bins));
        bins.iter_mut().for_each(|bin| add_scaled(bin, 1.0, &shift));
        let curve = grid.curve(bins);
        curves.push(match number {
            Some(number) => curve.with_number("entry", number),
            None => curve,
        });
    }
    Ok(tie_stated_elements(&curves, size))
}
