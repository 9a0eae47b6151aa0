//! Reads the one-particle functions in an output file of w2dynamics.
//!
//! A function is a group such as `dmft-last/ineq-001/gtau`, with the array `value` and perhaps
//! `error`. Their axes are band, spin and point. If the name ends in `-full`, band and spin come
//! twice, for the row and the column of a matrix. β is an attribute of the group `.config`.

use acctl_physics::Kernel;
use hdf5_reader::Hdf5File;
use hdf5_reader::group::Group;

use super::archive::{ArchiveCurves, curve_in_array, no_such_function, wanted_groups};
use super::grid::{CodeGrid, CodeResult, check_beta, check_point_count};
use crate::container::hdf5::{number_attribute, subgroups};
use crate::error::quoted;
use crate::table::blocks::check_curve_count;
use crate::table::matrix::{MAX_MATRIX_SIZE, tie_stated_elements};
use crate::table::raw_curve::PointKind;
use crate::{Label, RawCurve, ReadError, ReadOptions};

/// These link to the last iteration of each kind. The first that is there is read by default.
const LAST_ITERATIONS: [&str; 2] = ["stat-last", "dmft-last"];
/// These functions of an impurity are read unless the user names others.
const USUAL_FUNCTIONS: [&str; 3] = ["gtau", "giw", "siw"];
const NOTE: &str = "this is a function of w2dynamics, whose configuration gives β";

pub(super) fn read(file: &Hdf5File, options: &ReadOptions) -> CodeResult {
    let is_marked = file.root_group().is_ok_and(|root| root.attribute("outfile-version").is_ok());
    let Some(wanted) = wanted_groups(file, options).filter(|_| is_marked) else { return Ok(None) };
    let beta =
        file.group(".config").ok().and_then(|config| number_attribute(&config, "general.beta"));
    let beta = check_beta(beta.ok_or_else(|| ReadError::new("its .config has no general.beta"))?)?;

    let last = LAST_ITERATIONS.into_iter().find(|name| file.group(name).is_ok());
    let of_last = last.map_or(Vec::new(), |name| find_functions(file, name));
    let mut paths = if wanted.is_empty() { of_last.clone() } else { Vec::new() };
    for path in wanted {
        let found = find_functions(file, path);
        if found.is_empty() {
            return Err(no_such_function(path, &of_last));
        }
        paths.extend(found);
    }
    if paths.is_empty() {
        return Err(ReadError::new(
            "this file of w2dynamics has no finished iteration with a gtau, giw or siw",
        ));
    }

    let mut archive = ArchiveCurves::new(paths.clone());
    for path in &paths {
        let Ok(group) = file.group(path) else { continue };
        let curves = read_function(path, &group, beta, &mut archive)
            .map_err(|error| error.about(&quoted(path)))?;
        archive.add(path, Ok(curves))?;
    }
    archive.finish().map(Some)
}

/// Returns the axis of a function that can be continued, given its path.
fn kind_of_points(path: &str) -> Option<PointKind> {
    match path.rsplit('/').next()?.trim_end_matches("-full") {
        "gtau" => Some(PointKind::Times),
        "gleg" => Some(PointKind::Orders),
        "giw" | "giw-meas" | "siw" | "glocnew" | "glocold" | "g0iw" => Some(PointKind::Frequencies),
        _ => None,
    }
}

/// Returns the paths of the functions that `path` stands for: itself, or the usual ones of an
/// impurity or of all impurities of an iteration.
fn find_functions(file: &Hdf5File, path: &str) -> Vec<String> {
    let Ok(group) = file.group(path) else { return Vec::new() };
    if kind_of_points(path).is_some() {
        return vec![path.into()];
    }
    let inner = subgroups(&group).into_iter().filter(|inner| inner.name().starts_with("ineq-"));
    let mut impurities: Vec<String> =
        inner.map(|inner| format!("{path}/{}", inner.name())).collect();
    impurities.sort();
    impurities.push(path.into());

    let mut paths = Vec::new();
    for impurity in impurities {
        paths.extend(USUAL_FUNCTIONS.map(|name| format!("{impurity}/{name}")));
    }
    paths.retain(|path| file.group(path).is_ok());
    paths
}

fn read_function(
    path: &str,
    function: &Group,
    beta: f64,
    archive: &mut ArchiveCurves,
) -> Result<Vec<RawCurve>, ReadError> {
    let values = archive.read(function, "value")?;
    let errors = if function.dataset("error").is_ok() {
        Some(archive.read(function, "error")?)
    } else {
        None
    };
    if errors.as_ref().is_some_and(|errors| errors.shape != values.shape) {
        return Err(ReadError::new("its values and its errors differ in shape"));
    }
    let (matrix_size, points) = match values.shape[..] {
        [_, 2, points] => (None, points),
        [bands, 2, others, 2, points] if bands == others && bands <= MAX_MATRIX_SIZE / 2 => {
            (Some(2 * bands), points)
        }
        _ => {
            return Err(ReadError::new(format!(
                "its shape {:?} is not that of bands, spins and points",
                values.shape
            )));
        }
    };
    check_point_count(points)?;
    let count = values.real.len() / points;
    check_curve_count(count)?;

    let counted = (0..points).map(|point| point as f64);
    let mut grid = match kind_of_points(path) {
        Some(PointKind::Times) => {
            let bin_centres = counted.map(|bin| (bin + 0.5) * beta / points as f64);
            CodeGrid::new(PointKind::Times, bin_centres.collect(), Some(beta), NOTE)
        }
        Some(PointKind::Orders) => {
            CodeGrid::new(PointKind::Orders, counted.collect(), Some(beta), NOTE)
        }
        _ => CodeGrid::frequencies(
            counted.map(|point| point - (points / 2) as f64),
            beta,
            true,
            NOTE,
        ),
    };
    grid.header.kernel = Some(Kernel::Fermionic);
    grid.statements.is_self_energy = path.trim_end_matches("-full").ends_with("siw");

    let mut curves = Vec::new();
    for index in 0..count {
        let mut curve = curve_in_array(&grid, &values, [index * points, 1], path);
        if let Some(errors) = &errors {
            let (real_bars, imaginary_bars) = errors.series(index * points, 1, points);
            curve = curve.with_bars(real_bars);
            curve.form.imaginary.iter_mut().for_each(|parts| parts.bars = imaginary_bars.clone());
        }
        if matrix_size.is_none() {
            let spin = if index % 2 == 0 { "up" } else { "down" };
            let with_band = curve.with_number("band", (index / 2 + 1) as f64);
            curves.extend(tie_stated_elements(
                &[with_band.with_label("spin", Label::from_text(spin), spin)],
                1,
            ));
        } else {
            curves.push(curve);
        }
    }
    Ok(match matrix_size {
        Some(size) => tie_stated_elements(&curves, size),
        None => curves,
    })
}
