//! The numeric datasets of an HDF5 file. Links to other files are not followed.

use std::collections::{BTreeMap, HashSet};

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype, H5Type, Hdf5File, OpenOptions};

use crate::container::bytes::MAX_UNPACKED_MIB;
use crate::container::cell_table::{MAX_VALUES, Table};
use crate::table::array_roles::{Arrays, MAX_ARRAYS};
use crate::{Array, ReadError};

const MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";
const MAX_PATH_BYTES: usize = 1000;

/// The signature follows a block of the writer's own, as in Julia's and MATLAB's files.
pub(crate) fn is_hdf5(bytes: &[u8]) -> bool {
    let mut starts = std::iter::once(0).chain((9..20).map(|power| 1_usize << power));
    starts.any(|start| bytes.get(start..).is_some_and(|rest| rest.starts_with(MAGIC)))
}

fn damaged(cause: hdf5_reader::error::Error) -> ReadError {
    ReadError::new(format!("its HDF5 data cannot be read: {cause}"))
}

pub(crate) struct Datasets(BTreeMap<String, Result<Dataset, ReadError>>);

fn is_numeric(dataset: &Dataset) -> bool {
    matches!(dataset.dtype(), Datatype::FloatingPoint { .. } | Datatype::FixedPoint { .. })
}

type Named = (String, Result<Dataset, ReadError>);

/// What cannot be opened, such as a dataset of a Julia type, is an error only if it is wanted.
fn members(group: &Group) -> hdf5_reader::error::Result<(Vec<Group>, Vec<Named>)> {
    if let Ok((groups, datasets)) = group.members() {
        return Ok((groups, datasets.into_iter().map(|d| (d.name().into(), Ok(d))).collect()));
    }
    let (groups, datasets) = group.member_names()?;
    let groups = groups.iter().take(MAX_ARRAYS + 1).map(|name| group.group(name));
    let open = |name: &String| (name.clone(), group.dataset(name).map_err(damaged));
    Ok((
        groups.collect::<Result<_, _>>()?,
        datasets.iter().take(MAX_ARRAYS + 1).map(open).collect(),
    ))
}

pub(crate) fn open(bytes: &[u8]) -> Result<Datasets, ReadError> {
    let limit = (MAX_UNPACKED_MIB << 20) as usize;
    let options = OpenOptions::default()
        .with_max_chunk_bytes(limit)
        .with_max_read_bytes(limit)
        .with_max_object_header_bytes(4 << 20)
        .with_chunk_cache_bytes(1 << 20);
    let file = Hdf5File::from_bytes_with_options(bytes, options).map_err(damaged)?;
    let mut groups = vec![(String::new(), file.root_group().map_err(damaged)?)];
    let (mut found, mut seen) = (BTreeMap::new(), HashSet::new());
    while let Some((path, group)) = groups.pop() {
        let (inner, datasets) = match members(&group).map_err(damaged) {
            Err(error) if !path.is_empty() => (Vec::new(), vec![(String::new(), Err(error))]),
            listed => listed?,
        };
        // Groups may link to each other in a circle.
        let inner = inner.into_iter().filter(|group| seen.insert(group.address()));
        groups.extend(inner.map(|group| (format!("{path}{}/", group.name()), group)));
        let datasets =
            datasets.into_iter().filter(|(_, own)| own.as_ref().map_or(true, is_numeric));
        found.extend(datasets.map(|(name, dataset)| (format!("{path}{name}"), dataset)));
        if found.len() + seen.len() > MAX_ARRAYS || path.len() > MAX_PATH_BYTES {
            return Err(ReadError::new(format!(
                "it has over {MAX_ARRAYS} groups and datasets, or they are nested too deeply"
            )));
        }
    }
    Ok(Datasets(found))
}

fn values<T: H5Type + Default + Copy>(
    dataset: &Dataset,
    count: usize,
    widen: fn(T) -> f64,
) -> Result<Vec<f64>, ReadError> {
    let mut values = vec![T::default(); count];
    dataset.read_into(&mut values).map_err(damaged)?;
    Ok(values.into_iter().map(widen).collect())
}

impl Arrays for Datasets {
    fn names(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    fn size(&mut self, name: &str) -> usize {
        let count = self.0[name].as_ref().ok().and_then(|dataset| dataset.num_elements().ok());
        count.map_or(usize::MAX, |count| count as usize)
    }

    fn table(&mut self, name: &str) -> Result<Table, ReadError> {
        let (count, dataset) = (self.size(name), self.0[name].as_ref().map_err(Clone::clone)?);
        if count > MAX_VALUES {
            return Err(ReadError::new(format!("it has over {MAX_VALUES} values")));
        }
        let values = match *dataset.dtype() {
            Datatype::FloatingPoint { size: 8, .. } => values::<f64>(dataset, count, |v| v),
            Datatype::FloatingPoint { size: 4, .. } => values::<f32>(dataset, count, f64::from),
            Datatype::FixedPoint { size: 8, signed: true, .. } => {
                values::<i64>(dataset, count, |v| v as f64)
            }
            Datatype::FixedPoint { size: 8, .. } => values::<u64>(dataset, count, |v| v as f64),
            Datatype::FixedPoint { size: 4, signed: true, .. } => {
                values::<i32>(dataset, count, f64::from)
            }
            Datatype::FixedPoint { size: 4, .. } => values::<u32>(dataset, count, f64::from),
            _ => Err(ReadError::new("its values are neither floats nor integers of 32 or 64 bits")),
        }?;
        let shape = dataset.shape().iter().map(|&extent| extent as usize).collect();
        Array { shape, values }.into_table()
    }
}
