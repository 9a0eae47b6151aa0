//! Reads the raw bins in ALF's `data.h5`.
//!
//! A time-displaced observable is a group such as `SpinZ_tau`, with the attributes `dtau` and
//! `Channel`. Its array `obser` has the axes bin, column, row, time, momentum, and real or
//! imaginary part. `back` has bin, orbital and part, and `sign` has a value for each bin. The
//! momenta themselves are not stored.

use acctl_physics::Kernel;
use hdf5_reader::Hdf5File;
use hdf5_reader::group::Group;

use super::bins::AlfBins;
use super::channel::kernel_of_channel;
use crate::codes::archive::{ArchiveCurves, no_such_function, wanted_groups};
use crate::codes::grid::{CodeGrid, CodeResult, check_beta, check_point_count};
use crate::container::hdf5::{number_attribute, subgroups, text_attribute, unreadable};
use crate::error::quoted;
use crate::table::matrix::MAX_MATRIX_SIZE;
use crate::{RawCurve, ReadError, ReadOptions};

pub(crate) fn read(file: &Hdf5File, options: &ReadOptions) -> CodeResult {
    let Some(wanted) = wanted_groups(file, options) else { return Ok(None) };
    let mut observables = subgroups(&file.root_group().map_err(unreadable)?);
    observables.retain(|group| group.name().ends_with("_tau") && group.dataset("obser").is_ok());
    if observables.is_empty() {
        return Ok(None);
    }
    observables.sort_by(|a, b| a.name().cmp(b.name()));
    let names: Vec<String> = observables.iter().map(|group| group.name().into()).collect();
    if let Some(unknown) = wanted.iter().find(|&path| !names.iter().any(|name| name == path)) {
        return Err(no_such_function(unknown, &names));
    }

    let mut archive = ArchiveCurves::new(names);
    for group in
        observables.iter().filter(|group| wanted.is_empty() || wanted.contains(&group.name()))
    {
        let curves = read_observable(group, &mut archive)
            .map_err(|error| error.about(&quoted(group.name())))?;
        archive.add(group.name(), Ok(curves))?;
    }
    archive.finish().map(Some)
}

fn read_observable(group: &Group, archive: &mut ArchiveCurves) -> Result<Vec<RawCurve>, ReadError> {
    let stored = archive.read(group, "obser")?;
    let backgrounds = archive.read(group, "back")?;
    let signs = archive.read(group, "sign")?.real;
    let [count @ (1..), orbitals @ 1..=MAX_MATRIX_SIZE, rows, times, cells @ (1..), 2] =
        stored.shape[..]
    else {
        return Err(ReadError::new(format!(
            "its shape {:?} is not that of ALF's bins",
            stored.shape
        )));
    };
    if rows != orbitals || backgrounds.shape != [count, orbitals, 2] || signs.len() != count {
        return Err(ReadError::new("its values, backgrounds and signs differ in shape"));
    }
    check_point_count(times)?;
    let step = number_attribute(group, "dtau").ok_or_else(|| ReadError::new("it has no dtau"))?;
    let kernel = kernel_of_channel(&text_attribute(group, "Channel").unwrap_or_default())
        .map_err(ReadError::new)?;

    let mut values = Vec::with_capacity(stored.real.len() / 2);
    for bin in stored.real.chunks(stored.real.len() / count) {
        for (cell, time) in (0..cells).flat_map(|cell| (0..times).map(move |time| (cell, time))) {
            for element in 0..orbitals * orbitals {
                let transposed = element % orbitals * orbitals + element / orbitals;
                values.push(bin[2 * ((transposed * times + time) * cells + cell)]);
            }
        }
    }
    let backgrounds = backgrounds.real.into_iter().step_by(2).collect();
    let bins = AlfBins { orbitals, cells, momenta: Vec::new(), signs, backgrounds, values };

    let note = "these are raw bins of ALF, whose attributes give Δτ and the channel";
    let last_time = check_beta(step * (times - 1) as f64)?;
    let mut grid =
        CodeGrid::even_times(times, times - 1, Some(last_time), note).with_kernel(kernel);
    if kernel == Some(Kernel::ZeroTemperature) {
        grid.header.beta = None;
    }
    bins.into_curves(&grid, Some(group.name()))
}
