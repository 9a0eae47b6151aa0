//! PyTorch checkpoints: a zip archive of one pickle and the tensors' storages.
//!
//! burn-store reads these too, but it ignores strides and puts zeros in place of a storage that is
//! short or damaged, so a bad file would give a wrong model in silence.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};

use half::{bf16, f16};
use zip::ZipArchive;

use crate::pickle::{self, Id, Object};

/// Where the code of the paper's authors keeps the averaged weights, and the count of steps.
const WEIGHTS: &[u8] = b"model_ema";
const STEP: &[u8] = b"global_step";
const MAX_PICKLE_BYTES: u64 = 8 << 20;
/// Of all the storages that are unpacked, and of all the tensors' values.
const MAX_STORAGE_BYTES: u64 = 1 << 30;
const MAX_VALUES: usize = 250_000_000;

/// A network's state: the one under `model_ema`, or else the whole file.
#[derive(Debug)]
pub struct PytorchCheckpoint {
    /// Each tensor has a shape, and its values in row-major order.
    pub tensors: BTreeMap<String, (Vec<usize>, Vec<f64>)>,
    pub step: Option<u64>,
}

impl PytorchCheckpoint {
    /// Reads the bytes of a `.pt` file. An error says what is wrong, and does not name the file.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        read(bytes)
    }
}

struct Members<'a> {
    archive: ZipArchive<Cursor<&'a [u8]>>,
    directory: String,
}

impl Members<'_> {
    /// Reading a member to its end verifies its checksum.
    fn read(&mut self, name: &str, limit: u64) -> Result<Vec<u8>, String> {
        let damaged =
            |cause: &dyn std::fmt::Display| format!("its member {name} is damaged: {cause}");
        let member = self.archive.by_name(&format!("{}{name}", self.directory));
        let (member, mut bytes) = (member.map_err(|e| damaged(&e))?, Vec::new());
        if member.size() > limit {
            return Err(format!("its member {name} unpacks to more than acctl takes"));
        }
        member.take(limit + 1).read_to_end(&mut bytes).map_err(|e| damaged(&e))?;
        if bytes.len() as u64 > limit { Err(damaged(&"it is too long")) } else { Ok(bytes) }
    }
}

fn read(bytes: &[u8]) -> Result<PytorchCheckpoint, String> {
    let foreign = "it is cut short, or not a checkpoint saved by PyTorch 1.6 or later";
    let archive = ZipArchive::new(Cursor::new(bytes)).map_err(|_| foreign)?;
    let directory = archive.file_names().find_map(|name| name.strip_suffix("data.pkl"));
    let mut members = Members { directory: directory.ok_or(foreign)?.into(), archive };
    if members.read("byteorder", 16).is_ok_and(|order| order != b"little") {
        return Err("it was saved on a big-endian machine".into());
    }
    let pickle = members.read("data.pkl", MAX_PICKLE_BYTES)?;
    let (objects, root) = pickle::parse(&pickle)?;
    let objects = Objects(objects);

    let root = objects.dictionary(root).ok_or("it does not hold a dictionary")?;
    let step = root.get(STEP).and_then(|&step| objects.count(step)).map(|step| step as u64);
    let state = root.get(WEIGHTS).and_then(|&state| objects.dictionary(state)).unwrap_or(root);
    let (mut tensors, mut bytes_left, mut values_left) =
        (BTreeMap::new(), MAX_STORAGE_BYTES, MAX_VALUES);
    for (name, id) in state {
        let name = String::from_utf8_lossy(name).into_owned();
        let view = objects.view(id).ok_or_else(|| {
            format!("{name} is not a tensor; expected a network's state, alone or under model_ema")
        })?;
        let count = view.shape.iter().try_fold(1_usize, |count, &extent| count.checked_mul(extent));
        values_left = (count.and_then(|count| values_left.checked_sub(count)))
            .ok_or("it holds over 250 million values")?;
        let storage = members.read(&format!("data/{}", view.storage), bytes_left)?;
        bytes_left -= storage.len() as u64;
        let values = view.values(&storage).map_err(|cause| format!("tensor {name} {cause}"))?;
        tensors.insert(name, (view.shape, values));
    }
    Ok(PytorchCheckpoint { tensors, step })
}

struct Objects<'a>(Vec<Object<'a>>);

impl<'a> Objects<'a> {
    fn items(&self, id: Id) -> Option<&[Id]> {
        match &self.0[id] {
            Object::Items(items) | Object::Call { items, .. } => Some(items),
            _ => None,
        }
    }

    fn text(&self, id: Id) -> Option<&'a [u8]> {
        if let Object::Text(text) | Object::Global(text) = self.0[id] { Some(text) } else { None }
    }

    fn count(&self, id: Id) -> Option<usize> {
        if let Object::Integer(value) = self.0[id] { value.try_into().ok() } else { None }
    }

    fn dictionary(&self, id: Id) -> Option<BTreeMap<&'a [u8], Id>> {
        let pairs = self.items(id)?.as_chunks().0.iter();
        pairs.map(|&[key, value]| Some((self.text(key)?, value))).collect()
    }

    fn view(&self, id: Id) -> Option<View<'a>> {
        let Object::Call { function, arguments, .. } = self.0[id] else { return None };
        let &[storage, offset, shape, strides, ..] = self.items(arguments)? else { return None };
        let &[_, kind, key, ..] = self.items(storage)? else { return None };
        let counts = |id| -> Option<Vec<usize>> {
            let items = self.items(id).filter(|items| items.len() <= 8)?;
            items.iter().map(|&item| self.count(item)).collect()
        };
        let view = View {
            kind: self.text(kind)?,
            storage: str::from_utf8(self.text(key)?).ok()?,
            offset: self.count(offset)?,
            shape: counts(shape)?,
            strides: counts(strides)?,
        };
        let known = self.text(function)? == b"_rebuild_tensor_v2";
        (known && view.shape.len() == view.strides.len()).then_some(view)
    }
}

/// A tensor, as places in a storage.
struct View<'a> {
    kind: &'a [u8],
    storage: &'a str,
    offset: usize,
    shape: Vec<usize>,
    strides: Vec<usize>,
}

impl View<'_> {
    fn values(&self, bytes: &[u8]) -> Result<Vec<f64>, &'static str> {
        let values = match self.kind {
            b"DoubleStorage" => self.gather(bytes, f64::from_le_bytes),
            b"FloatStorage" => self.gather(bytes, |b| f32::from_le_bytes(b).into()),
            b"HalfStorage" => self.gather(bytes, |b| f16::from_le_bytes(b).into()),
            b"BFloat16Storage" => self.gather(bytes, |b| bf16::from_le_bytes(b).into()),
            b"LongStorage" => self.gather(bytes, |b| i64::from_le_bytes(b) as f64),
            _ => return Err("has a type other than float, double, half, bfloat16 or long"),
        };
        values.ok_or("reaches past the end of its storage")
    }

    fn gather<const N: usize>(&self, bytes: &[u8], read: fn([u8; N]) -> f64) -> Option<Vec<f64>> {
        let value = |mut index: usize| {
            let mut place = self.offset;
            for (extent, stride) in self.shape.iter().zip(&self.strides).rev() {
                place = place.checked_add((index % extent).checked_mul(*stride)?)?;
                index /= extent;
            }
            bytes.as_chunks().0.get(place).copied().map(read)
        };
        (0..self.shape.iter().product()).map(value).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use zip::write::SimpleFileOptions;

    use super::*;

    /// {"model_ema": {"w": a 2 × 3 view at offset 1 with strides (1, 2)}, "opt_state": {0: [1.0,
    /// None]}, "global_step": 300}
    const PICKLE: &[u8] = b"\x80\x02}(X\x09\0\0\0model_emaccollections\nOrderedDict\n)R\
        X\x01\0\0\0wctorch._utils\n_rebuild_tensor_v2\n((X\x07\0\0\0storagectorch\nFloatStorage\n\
        X\x01\0\0\x000X\x03\0\0\0cpuK\x07tQK\x01K\x02K\x03\x86K\x01K\x02\x86\x89}tRs\
        X\x09\0\0\0opt_state}K\0](G\x3f\xf0\0\0\0\0\0\0NesX\x0b\0\0\0global_stepM\x2c\x01u.";

    fn file(pickle: &[u8], values: u8) -> Vec<u8> {
        let storage: Vec<u8> = (0..values).flat_map(|v| f32::from(v).to_le_bytes()).collect();
        let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
        let options = SimpleFileOptions::DEFAULT.compression_method(zip::CompressionMethod::Stored);
        for (name, bytes) in [("net/data.pkl", pickle), ("net/data/0", &storage)] {
            zip.start_file(name, options).unwrap();
            zip.write_all(bytes).unwrap();
        }
        zip.finish().unwrap().into_inner()
    }

    #[test]
    fn offset_and_strides_are_followed_and_a_short_storage_is_refused() {
        let PytorchCheckpoint { tensors, step } = read(&file(PICKLE, 7)).unwrap();
        let expected = (vec![2, 3], vec![1.0, 3.0, 5.0, 2.0, 4.0, 6.0]);
        assert_eq!((tensors, step), ([("w".into(), expected)].into(), Some(300)));
        assert!(read(&file(PICKLE, 6)).unwrap_err().contains("past the end"));
    }

    #[test]
    fn no_flipped_bit_or_cut_gives_other_tensors() {
        let bytes = file(PICKLE, 7);
        let whole = read(&bytes).unwrap().tensors;
        for bit in 0..8 * bytes.len() {
            let mut flipped = bytes.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(read(&flipped).ok().is_none_or(|read| read.tensors == whole), "bit {bit}");
        }
        assert!((0..PICKLE.len()).all(|length| read(&file(&PICKLE[..length], 7)).is_err()));
    }

    /// With a valid checksum these are other files, which may or may not hold tensors.
    #[test]
    fn a_changed_pickle_gives_an_error_or_whole_tensors() {
        for bit in 0..8 * PICKLE.len() {
            let mut pickle = PICKLE.to_vec();
            pickle[bit / 8] ^= 1 << (bit % 8);
            for (shape, values) in
                read(&file(&pickle, 7)).into_iter().flat_map(|c| c.tensors.into_values())
            {
                assert_eq!(values.len(), shape.iter().product::<usize>());
            }
        }
    }
}
