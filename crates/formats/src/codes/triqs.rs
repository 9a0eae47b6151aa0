//! Reads the Green's functions in an archive of TRIQS.
//!
//! A `Gf` is a group with the array `data` and the group `mesh`. The first axes of `data` are those
//! of the mesh, and the rest those of the orbitals. A `BlockGf` is a group of such groups. The
//! attribute `Format` names each group's type, or `TRIQS_HDF5_data_scheme` before TRIQS 3.

use std::collections::HashSet;

use acctl_physics::Kernel;
use hdf5_reader::Hdf5File;
use hdf5_reader::group::Group;

use super::archive::{ArchiveCurves, curve_in_array, no_such_function, wanted_groups};
use super::grid::{CodeGrid, CodeResult, check_beta, check_point_count, settle_boson_kernel};
use crate::container::hdf5::{MAX_PATH_BYTES, read_scalar, subgroups, text_attribute, unreadable};
use crate::error::quoted;
use crate::table::blocks::check_curve_count;
use crate::table::matrix::{MAX_MATRIX_SIZE, tie_stated_elements};
use crate::table::raw_curve::PointKind;
use crate::{RawCurve, ReadError, ReadOptions};

/// At most this many groups are searched for Green's functions.
const MAX_GROUPS: usize = 100_000;
/// A product has at most this many meshes.
const MAX_MESHES: usize = 8;
/// An old mesh of times with this `kind` has its points at the centres of its bins.
const AT_BIN_CENTRES: f64 = 0.0;
/// With this `kind` it stops one step short of β. Any other mesh of times has both 0 and β.
const WITHOUT_BETA: f64 = 2.0;
const NOTE: &str = "this is a Green's function of TRIQS, whose mesh gives β and the statistic";

/// The meshes from which a function can be continued.
#[derive(Clone, Copy)]
enum MeshKind {
    Times,
    Frequencies,
    Legendre,
    DlrTimes,
    DlrFrequencies,
}

/// The one imaginary mesh of a function.
struct ImaginaryMesh {
    group: Group,
    kind: MeshKind,
    /// The axis of `data` along which this mesh runs.
    axis: usize,
    /// How many of the first axes of `data` belong to meshes.
    mesh_axes: usize,
}

pub(super) fn read(file: &Hdf5File, options: &ReadOptions) -> CodeResult {
    let Some(wanted) = wanted_groups(file, options) else { return Ok(None) };
    let in_whole_file = || find_functions("", file.root_group().map_err(unreadable)?);
    let mut functions = if wanted.is_empty() { in_whole_file()? } else { Vec::new() };
    for path in wanted {
        let found = file.group(path).map_or(Ok(Vec::new()), |group| find_functions(path, group))?;
        if found.is_empty() {
            let known: Vec<String> = in_whole_file()?.into_iter().map(|(path, _)| path).collect();
            return if known.is_empty() { Ok(None) } else { Err(no_such_function(path, &known)) };
        }
        functions.extend(found);
    }
    if functions.is_empty() {
        return Ok(None);
    }
    functions.sort_by(|(a, _), (b, _)| a.cmp(b));
    functions.dedup_by(|(a, _), (b, _)| a == b);

    let mut archive = ArchiveCurves::new(functions.iter().map(|(path, _)| path.clone()).collect());
    for (path, group) in &functions {
        let curves = match find_mesh(group) {
            Some(mesh) => read_function(path, group, &mesh, &mut archive, options)
                .map_err(|error| error.about(&quoted(path)))?,
            None => {
                Err("does not lie on one mesh of imaginary times, frequencies or Legendre orders")
            }
        };
        archive.add(path, curves)?;
    }
    archive.finish().map(Some)
}

fn type_of(group: &Group) -> Option<String> {
    text_attribute(group, "Format").or_else(|| text_attribute(group, "TRIQS_HDF5_data_scheme"))
}

/// Returns every `Gf` in and below a group, with its path.
fn find_functions(path: &str, group: Group) -> Result<Vec<(String, Group)>, ReadError> {
    let mut functions = Vec::new();
    let mut seen_addresses = HashSet::new();
    let mut pending = vec![(path.to_owned(), group)];
    while let Some((path, group)) = pending.pop() {
        if type_of(&group).is_some_and(|name| name.starts_with("Gf")) {
            functions.push((path, group));
            continue;
        }
        for inner in subgroups(&group) {
            // Groups may link to each other in a circle.
            if seen_addresses.insert(inner.address()) {
                let inner_path = format!("{path}/{}", inner.name());
                pending.push((inner_path.trim_start_matches('/').into(), inner));
            }
        }
        if seen_addresses.len() > MAX_GROUPS || path.len() > MAX_PATH_BYTES {
            return Err(ReadError::new(format!(
                "it has over {MAX_GROUPS} groups, or they are nested too deeply; name one with \
                 --dataset"
            )));
        }
    }
    Ok(functions)
}

/// Returns the function's imaginary mesh, if it has just one and any others are lattices.
fn find_mesh(function: &Group) -> Option<ImaginaryMesh> {
    let mesh = function.group("mesh").ok()?;
    let components: Vec<Group> = (0..MAX_MESHES)
        .map_while(|axis| mesh.group(&format!("MeshComponent{axis}")).ok())
        .collect();
    if components.is_empty() {
        // The oldest archives name the mesh only in the type of the function, as in `GfImTime`.
        let kind = kind_of_mesh(&type_of(&mesh).or_else(|| type_of(function))?)?;
        return Some(ImaginaryMesh { group: mesh, kind, axis: 0, mesh_axes: 1 });
    }

    let mesh_axes = components.len();
    let mut imaginary = None;
    for (axis, group) in components.into_iter().enumerate() {
        let name = type_of(&group)?;
        if !["Brillouin", "BrZone", "Cyc"].iter().any(|lattice| name.contains(lattice)) {
            let found = ImaginaryMesh { kind: kind_of_mesh(&name)?, group, axis, mesh_axes };
            if imaginary.replace(found).is_some() {
                return None;
            }
        }
    }
    imaginary
}

fn kind_of_mesh(type_name: &str) -> Option<MeshKind> {
    let name = type_name.strip_prefix("Mesh").or_else(|| type_name.strip_prefix("Gf"))?;
    match name.trim_end_matches("_s") {
        "ImTime" => Some(MeshKind::Times),
        "ImFreq" => Some(MeshKind::Frequencies),
        "Legendre" => Some(MeshKind::Legendre),
        "DLRImTime" => Some(MeshKind::DlrTimes),
        "DLRImFreq" => Some(MeshKind::DlrFrequencies),
        _ => None,
    }
}

/// Returns the curves of one `Gf`, or the reason why it cannot be continued.
fn read_function(
    path: &str,
    function: &Group,
    mesh: &ImaginaryMesh,
    archive: &mut ArchiveCurves,
    options: &ReadOptions,
) -> Result<Result<Vec<RawCurve>, &'static str>, ReadError> {
    let data = archive.read(function, "data")?;
    let Some((mesh_shape, orbital_shape)) = data.shape.split_at_checked(mesh.mesh_axes) else {
        return Err(ReadError::new("its data have fewer axes than its mesh"));
    };
    let size = match *orbital_shape {
        [] => 1,
        [rows, columns] if rows == columns && rows <= MAX_MATRIX_SIZE => rows,
        _ => return Ok(Err("is neither a scalar nor a square matrix of up to 32 rows")),
    };
    if data.real.is_empty() {
        return Ok(Ok(Vec::new()));
    }

    let points = mesh_shape[mesh.axis];
    if check_point_count(points).is_err() {
        return Ok(Err("has under 4 or over 100,000 points"));
    }
    let mut grid = read_grid(mesh, points, archive)?;
    let is_named_sigma = |name: &str| name.to_lowercase().starts_with("sigma");
    let is_fermionic = grid.header.kernel.is_some();
    if is_fermionic && grid.is_in_frequency() && path.split('/').any(is_named_sigma) {
        grid.statements.is_self_energy = true;
    }

    let elements = size * size;
    let sites_after: usize = mesh_shape[mesh.axis + 1..].iter().product();
    let sites = data.real.len() / (points * elements);
    check_curve_count(sites * elements)?;
    let mut all_elements = Vec::new();
    for site in 0..sites {
        let first_of_site =
            (site / sites_after * points * sites_after + site % sites_after) * elements;
        for element in 0..elements {
            let curve = curve_in_array(
                &grid,
                &data,
                [first_of_site + element, sites_after * elements],
                path,
            );
            all_elements.push(if sites > 1 { curve.with_number("k", site as f64) } else { curve });
        }
    }

    if options.kernel == Some(Kernel::ZeroTemperature) {
        // A mesh must have a β and a statistic, even where they mean nothing.
        all_elements.iter_mut().for_each(|curve| curve.header = Default::default());
    } else if !is_fermionic {
        settle_boson_kernel(&mut all_elements, |index| (index % elements).is_multiple_of(size + 1));
    }
    Ok(Ok(all_elements
        .chunks(elements)
        .flat_map(|matrix| tie_stated_elements(matrix, size))
        .collect()))
}

/// Reads a mesh of this many `points`. The grid has a kernel only if it is that of fermions.
fn read_grid(
    mesh: &ImaginaryMesh,
    points: usize,
    archive: &mut ArchiveCurves,
) -> Result<CodeGrid, ReadError> {
    // Before TRIQS 3.2, β and the statistic are in a group of their own.
    let domain = mesh.group.group("domain").ok();
    let domain = domain.as_ref().unwrap_or(&mesh.group);
    let beta = read_scalar(domain, "beta").ok_or_else(|| ReadError::new("its mesh has no β"))?;
    let beta = check_beta(beta)?;
    let statistic = domain.dataset("statistic").and_then(|dataset| dataset.read_string());
    let is_fermionic = match statistic.as_deref() {
        Ok("F") => true,
        Ok("B") => false,
        _ => return Err(ReadError::new("its mesh has no statistic F or B")),
    };

    let counted = (0..points).map(|point| point as f64);
    let mut dlr_nodes = |group: &str, name: &str| {
        let nodes = archive.read(&mesh.group.group(group).map_err(unreadable)?, name)?.real;
        if nodes.len() != points {
            return Err(ReadError::new("its mesh and its data differ in length"));
        }
        Ok(nodes.into_iter())
    };
    let grid = match mesh.kind {
        MeshKind::Times => match read_scalar(&mesh.group, "kind") {
            Some(AT_BIN_CENTRES) => {
                let centres = counted.map(|bin| (bin + 0.5) * beta / points as f64);
                CodeGrid::new(PointKind::Times, centres.collect(), Some(beta), NOTE)
            }
            Some(WITHOUT_BETA) => CodeGrid::even_times(points, points, Some(beta), NOTE),
            _ => CodeGrid::even_times(points, points - 1, Some(beta), NOTE),
        },
        MeshKind::Frequencies => {
            // The oldest meshes have only positive frequencies, and do not say so.
            let flags = ["positive_freq_only", "start_at_0"];
            let flag = flags.into_iter().find_map(|name| read_scalar(&mesh.group, name));
            let first = if flag == Some(0.0) { -((points / 2) as f64) } else { 0.0 };
            CodeGrid::frequencies(counted.map(|point| first + point), beta, is_fermionic, NOTE)
        }
        MeshKind::Legendre => CodeGrid::new(PointKind::Orders, counted.collect(), Some(beta), NOTE),
        MeshKind::DlrTimes => {
            // A node is τ/β, less 1 in the second half of the period.
            let times = dlr_nodes("dlr_it", "it")?
                .map(|node| (node + f64::from(node.is_sign_negative())) * beta);
            CodeGrid::new(PointKind::Times, times.collect(), Some(beta), NOTE)
        }
        MeshKind::DlrFrequencies => {
            CodeGrid::frequencies(dlr_nodes("dlr_if", "if")?, beta, is_fermionic, NOTE)
        }
    };
    Ok(grid.with_kernel(is_fermionic.then_some(Kernel::Fermionic)))
}
