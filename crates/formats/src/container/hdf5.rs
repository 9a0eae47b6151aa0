//! Reads the numeric datasets and the attributes of an HDF5 file. Links to other files are not
//! followed.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::sync::Arc;

use hdf5_reader::error::ByteOrder;
use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype, FileStorage, H5Type, Hdf5File, OpenOptions};

use super::bytes::MAX_UNPACKED_MIB;
use super::cell_table::{CellTable, MAX_FILE_VALUES};
use super::named_arrays::{MAX_ARRAYS, NamedArrays};
use crate::{Array, ReadError};

const MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";
/// The path of a group may be this long, which also limits how deeply groups nest.
pub(crate) const MAX_PATH_BYTES: usize = 1000;
const MAX_OBJECT_HEADER_BYTES: usize = 4 << 20;
const CHUNK_CACHE_BYTES: usize = 1 << 20;

/// The numeric datasets of an HDF5 file.
pub(crate) struct Hdf5Datasets {
    /// A dataset that cannot be opened, such as one of a Julia type, is kept as its error. That is
    /// reported only if the dataset is wanted.
    by_path: BTreeMap<String, Result<Dataset, ReadError>>,
}

/// The values of a dataset, in row-major order.
pub(crate) struct ComplexArray {
    pub(crate) shape: Vec<usize>,
    pub(crate) real: Vec<f64>,
    /// This is empty if the values are real.
    pub(crate) imaginary: Vec<f64>,
}

impl ComplexArray {
    /// Returns the real and any imaginary parts of `count` values that lie `stride` apart from
    /// `first`.
    pub(crate) fn series(
        &self,
        first: usize,
        stride: usize,
        count: usize,
    ) -> (Vec<f64>, Option<Vec<f64>>) {
        let pick =
            |parts: &[f64]| parts[first..].iter().step_by(stride).take(count).copied().collect();
        (pick(&self.real), (!self.imaginary.is_empty()).then(|| pick(&self.imaginary)))
    }
}

/// The direct members of one group.
struct GroupMembers {
    groups: Vec<Group>,
    /// Each dataset's name, and the result of opening it.
    datasets: Vec<(String, Result<Dataset, ReadError>)>,
}

/// Returns whether the bytes have HDF5's signature.
///
/// The signature may follow a block of the writer's own, as in Julia's and MATLAB's files. The size
/// of such a block is a power of two, from 512 bytes up.
pub(crate) fn is_hdf5(bytes: &[u8]) -> bool {
    let has_signature_at =
        |start: usize| bytes.get(start..).is_some_and(|rest| rest.starts_with(MAGIC));
    has_signature_at(0) || (9..20).any(|power| has_signature_at(1 << power))
}

pub(crate) fn open_in_memory(bytes: &[u8]) -> Result<Hdf5File, ReadError> {
    Hdf5File::from_bytes_with_options(bytes, limits()).map_err(unreadable)
}

/// Opens a file of which only the parts that are asked for are read.
pub(crate) fn open_on_disk(file: File) -> Result<Hdf5File, ReadError> {
    let storage = Arc::new(FileStorage::from_file(file).map_err(unreadable)?);
    Hdf5File::from_storage_with_options(storage, limits()).map_err(unreadable)
}

fn limits() -> OpenOptions {
    let max_unpacked_bytes = (MAX_UNPACKED_MIB << 20) as usize;
    OpenOptions::default()
        .with_max_chunk_bytes(max_unpacked_bytes)
        .with_max_read_bytes(max_unpacked_bytes)
        .with_max_object_header_bytes(MAX_OBJECT_HEADER_BYTES)
        .with_chunk_cache_bytes(CHUNK_CACHE_BYTES)
}

/// Walks through every group of a file and lists its numeric datasets, without reading them.
pub(crate) fn list_datasets(file: &Hdf5File) -> Result<Hdf5Datasets, ReadError> {
    let mut pending = vec![(String::new(), file.root_group().map_err(unreadable)?)];
    let mut seen_addresses = HashSet::new();
    let mut by_path = BTreeMap::new();
    while let Some((path, group)) = pending.pop() {
        let members = match list_members(&group) {
            Ok(members) => members,
            Err(error) if path.is_empty() => return Err(error),
            // Below the root, a group that cannot be listed counts as one unreadable dataset.
            Err(error) => {
                GroupMembers { groups: Vec::new(), datasets: vec![(String::new(), Err(error))] }
            }
        };
        for inner in members.groups {
            // Groups may link to each other in a circle.
            if seen_addresses.insert(inner.address()) {
                pending.push((format!("{path}{}/", inner.name()), inner));
            }
        }
        for (name, dataset) in members.datasets {
            if dataset.as_ref().map_or(true, is_numeric) {
                by_path.insert(format!("{path}{name}"), dataset);
            }
        }

        if by_path.len() + seen_addresses.len() > MAX_ARRAYS || path.len() > MAX_PATH_BYTES {
            return Err(ReadError::new(format!(
                "it has over {MAX_ARRAYS} groups and datasets, or they are nested too deeply"
            )));
        }
    }
    Ok(Hdf5Datasets { by_path })
}

/// Returns the groups directly in a group, or none if it cannot be listed.
pub(crate) fn subgroups(group: &Group) -> Vec<Group> {
    list_members(group).map_or(Vec::new(), |members| members.groups)
}

pub(crate) fn text_attribute(group: &Group, name: &str) -> Option<String> {
    group.attribute(name).ok()?.read_string().ok()
}

pub(crate) fn number_attribute(group: &Group, name: &str) -> Option<f64> {
    group.attribute(name).ok()?.read_as_f64().ok()
}

/// Reads a dataset of a group, if it is one real number.
pub(crate) fn read_scalar(group: &Group, name: &str) -> Option<f64> {
    let dataset =
        group.dataset(name).ok().filter(|dataset| dataset.num_elements().ok() == Some(1))?;
    Some(read_values(&dataset, 1).ok()?[0])
}

fn list_members(group: &Group) -> Result<GroupMembers, ReadError> {
    if let Ok((groups, datasets)) = group.members() {
        let datasets = datasets.into_iter().map(|dataset| (dataset.name().into(), Ok(dataset)));
        return Ok(GroupMembers { groups, datasets: datasets.collect() });
    }

    // Some member cannot be opened, so each is tried alone. One more than the limit is enough to
    // show that there are too many.
    let (group_names, dataset_names) = group.member_names().map_err(unreadable)?;
    let mut members = GroupMembers { groups: Vec::new(), datasets: Vec::new() };
    for name in group_names.iter().take(MAX_ARRAYS + 1) {
        members.groups.push(group.group(name).map_err(unreadable)?);
    }
    for name in dataset_names.iter().take(MAX_ARRAYS + 1) {
        members.datasets.push((name.clone(), group.dataset(name).map_err(unreadable)));
    }
    Ok(members)
}

fn is_numeric(dataset: &Dataset) -> bool {
    matches!(dataset.dtype(), Datatype::FloatingPoint { .. } | Datatype::FixedPoint { .. })
        || is_complex(dataset)
}

/// Returns whether each value is a real and an imaginary part of 64 bits, as h5py and Julia write.
fn is_complex(dataset: &Dataset) -> bool {
    let Datatype::Compound { size: 16, fields } = dataset.dtype() else { return false };
    let is_part = |index: usize, initial: char| {
        let field = &fields[index];
        let is_double = matches!(
            field.datatype,
            Datatype::FloatingPoint { size: 8, byte_order: ByteOrder::LittleEndian }
        );
        is_double && field.byte_offset as usize == 8 * index && field.name.starts_with(initial)
    };
    fields.len() == 2 && is_part(0, 'r') && is_part(1, 'i')
}

impl NamedArrays for Hdf5Datasets {
    fn names(&self) -> Vec<String> {
        self.by_path.keys().cloned().collect()
    }

    fn table(&mut self, name: &str) -> Result<CellTable, ReadError> {
        let dataset = self.by_path[name].as_ref().map_err(ReadError::clone)?;
        let ComplexArray { shape, real, imaginary } = read_numbers(dataset)?;
        Array { shape, values: real }.into_table(&imaginary)
    }

    fn shape(&mut self, name: &str) -> Option<Vec<u64>> {
        Some(self.by_path[name].as_ref().ok()?.shape().into())
    }

    fn size_bound(&mut self, name: &str) -> usize {
        let Ok(dataset) = &self.by_path[name] else { return usize::MAX };
        dataset.num_elements().map_or(usize::MAX, |count| count as usize)
    }
}

/// Reads a dataset of real or complex numbers, unless it is past the limit on a file's values.
pub(crate) fn read_numbers(dataset: &Dataset) -> Result<ComplexArray, ReadError> {
    let count = dataset.num_elements().map_or(usize::MAX, |count| count as usize);
    let mut shape: Vec<usize> = dataset.shape().iter().map(|&extent| extent as usize).collect();
    if count > MAX_FILE_VALUES || shape.iter().any(|&extent| extent > MAX_FILE_VALUES) {
        return Err(ReadError::new(format!("it has over {MAX_FILE_VALUES} values")));
    }
    let parts = if is_complex(dataset) {
        let bytes = dataset.read_raw_bytes().map_err(unreadable)?;
        if bytes.len() != 16 * count {
            return Err(ReadError::new("its complex values do not fill its shape"));
        }
        bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect()
    } else {
        let values = read_values(dataset, count)?;
        // TRIQS puts the two parts on a last axis, and says so with this attribute.
        if dataset.attribute("__complex__").is_err() || shape.pop_if(|last| *last == 2).is_none() {
            return Ok(ComplexArray { shape, real: values, imaginary: Vec::new() });
        }
        values
    };
    let (real, imaginary) =
        parts.as_chunks().0.iter().map(|&[real, imaginary]| (real, imaginary)).unzip();
    Ok(ComplexArray { shape, real, imaginary })
}

/// Reads all `count` values of a dataset, whichever type of number they have.
fn read_values(dataset: &Dataset, count: usize) -> Result<Vec<f64>, ReadError> {
    match *dataset.dtype() {
        Datatype::FloatingPoint { size: 8, .. } => read_as::<f64>(dataset, count, |value| value),
        Datatype::FloatingPoint { size: 4, .. } => read_as::<f32>(dataset, count, f64::from),
        Datatype::FixedPoint { size: 8, signed: true, .. } => {
            read_as::<i64>(dataset, count, |value| value as f64)
        }
        Datatype::FixedPoint { size: 8, .. } => {
            read_as::<u64>(dataset, count, |value| value as f64)
        }
        Datatype::FixedPoint { size: 4, signed: true, .. } => {
            read_as::<i32>(dataset, count, f64::from)
        }
        Datatype::FixedPoint { size: 4, .. } => read_as::<u32>(dataset, count, f64::from),
        _ => Err(ReadError::new("its values are neither floats nor integers of 32 or 64 bits")),
    }
}

fn read_as<T: H5Type + Default + Copy>(
    dataset: &Dataset,
    count: usize,
    to_f64: fn(T) -> f64,
) -> Result<Vec<f64>, ReadError> {
    let mut values = vec![T::default(); count];
    dataset.read_into(&mut values).map_err(unreadable)?;
    Ok(values.into_iter().map(to_f64).collect())
}

pub(crate) fn unreadable(cause: hdf5_reader::error::Error) -> ReadError {
    ReadError::new(format!("its HDF5 data cannot be read: {cause}"))
}
