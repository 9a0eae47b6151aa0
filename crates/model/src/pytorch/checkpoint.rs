//! Reads a PyTorch checkpoint, which is a zip archive of one pickle and the tensors' storages.
//!
//! burn-store reads these too, but it ignores strides and puts zeros in place of a storage that is
//! short or damaged, so a bad file would give a wrong model in silence.

use std::collections::BTreeMap;

use super::archive::{CheckpointArchive, PICKLE_MEMBER};
use super::objects::{ObjectId, PickledObjects};
use super::pickle;

/// The code of the paper's authors keeps the averaged weights under this key.
const WEIGHTS_KEY: &[u8] = b"model_ema";
/// It keeps the number of training steps under this key.
const STEP_KEY: &[u8] = b"global_step";

const MAX_BYTE_ORDER_BYTES: u64 = 16;
const MAX_PICKLE_BYTES: u64 = 8 << 20;
/// This limits the sum over all the storages that are unpacked.
const MAX_STORAGE_BYTES: u64 = 1 << 30;
/// This limits the number of values in all the tensors together.
const MAX_VALUES: usize = 250_000_000;

/// A tensor's shape, and its values in row-major order.
type ShapeAndValues = (Vec<usize>, Vec<f64>);

/// A network's state: the dictionary under `model_ema` if there is one, or else the whole file.
#[derive(Debug)]
pub struct PytorchCheckpoint {
    /// Each tensor has a name, a shape, and its values in row-major order.
    pub tensors: BTreeMap<String, (Vec<usize>, Vec<f64>)>,
    /// The number of training steps, if the file records it.
    pub step: Option<u64>,
}

impl PytorchCheckpoint {
    /// Reads the bytes of a `.pt` file. An error says what is wrong, and does not name the file.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        let mut archive = CheckpointArchive::open(bytes)?;
        // A file that does not state its byte order is taken to be little-endian.
        if archive.has("byteorder") && archive.read("byteorder", MAX_BYTE_ORDER_BYTES)? != b"little"
        {
            return Err("it was saved on a big-endian machine".into());
        }
        let pickle_bytes = archive.read(PICKLE_MEMBER, MAX_PICKLE_BYTES)?;
        let objects = pickle::parse(&pickle_bytes)?;

        let root = objects.dictionary(objects.root).ok_or("it does not hold a dictionary")?;
        let step = root.get(STEP_KEY).and_then(|&id| objects.unsigned(id));
        let averaged_weights = root.get(WEIGHTS_KEY).and_then(|&id| objects.dictionary(id));
        let state = averaged_weights.unwrap_or(root);

        let tensors = read_tensors(state, &objects, &mut archive)?;
        Ok(Self { tensors, step: step.map(|step| step as u64) })
    }
}

/// Reads each entry of a network's `state` as a tensor, within the limits on their total size.
fn read_tensors(
    state: BTreeMap<&[u8], ObjectId>,
    objects: &PickledObjects,
    archive: &mut CheckpointArchive,
) -> Result<BTreeMap<String, ShapeAndValues>, String> {
    let mut tensors = BTreeMap::new();
    let mut bytes_left = MAX_STORAGE_BYTES;
    let mut values_left = MAX_VALUES;
    for (name, id) in state {
        let name = String::from_utf8_lossy(name).into_owned();
        let Some(view) = objects.tensor(id) else {
            return Err(format!(
                "{name} is not a tensor; expected a network's state, alone or under model_ema"
            ));
        };
        match view.value_count() {
            Some(count) if count <= values_left => values_left -= count,
            _ => return Err("it holds over 250 million values".into()),
        }

        let storage = archive.read(&format!("data/{}", view.storage_key), bytes_left)?;
        bytes_left -= storage.len() as u64;
        let values = view.values(&storage).map_err(|cause| format!("tensor {name} {cause}"))?;
        tensors.insert(name, (view.shape, values));
    }
    Ok(tensors)
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Write};

    use zip::write::SimpleFileOptions;

    use super::*;

    /// This is the pickle of {"model_ema": {"w": w}, "opt_state": {0: [1.0, None]}, "global_step":
    /// 300}, where w is a 2 × 3 view at offset 1 with strides (1, 2).
    const PICKLE: &[u8] = b"\x80\x02}(X\x09\0\0\0model_emaccollections\nOrderedDict\n)R\
        X\x01\0\0\0wctorch._utils\n_rebuild_tensor_v2\n((X\x07\0\0\0storagectorch\nFloatStorage\n\
        X\x01\0\0\x000X\x03\0\0\0cpuK\x07tQK\x01K\x02K\x03\x86K\x01K\x02\x86\x89}tRs\
        X\x09\0\0\0opt_state}K\0](G\x3f\xf0\0\0\0\0\0\0NesX\x0b\0\0\0global_stepM\x2c\x01u.";

    /// Returns an archive of this pickle and one storage, which holds 0, 1, 2, … as f32.
    fn checkpoint_file(pickle: &[u8], storage_length: u8) -> Vec<u8> {
        let storage: Vec<u8> =
            (0..storage_length).flat_map(|v| f32::from(v).to_le_bytes()).collect();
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
        let PytorchCheckpoint { tensors, step } =
            PytorchCheckpoint::parse(&checkpoint_file(PICKLE, 7)).unwrap();
        let expected = (vec![2, 3], vec![1.0, 3.0, 5.0, 2.0, 4.0, 6.0]);
        assert_eq!(tensors, [("w".into(), expected)].into());
        assert_eq!(step, Some(300));
        assert!(
            PytorchCheckpoint::parse(&checkpoint_file(PICKLE, 6))
                .unwrap_err()
                .contains("past the end")
        );
    }

    #[test]
    fn no_flipped_bit_or_cut_gives_other_tensors() {
        let bytes = checkpoint_file(PICKLE, 7);
        let whole = PytorchCheckpoint::parse(&bytes).unwrap().tensors;
        for bit in 0..8 * bytes.len() {
            let mut flipped = bytes.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            if let Ok(checkpoint) = PytorchCheckpoint::parse(&flipped) {
                assert!(checkpoint.tensors == whole, "bit {bit}");
            }
        }
        for length in 0..PICKLE.len() {
            assert!(
                PytorchCheckpoint::parse(&checkpoint_file(&PICKLE[..length], 7)).is_err(),
                "length {length}"
            );
        }
    }

    /// With a valid checksum these are other files, which may or may not hold tensors.
    #[test]
    fn a_changed_pickle_gives_an_error_or_whole_tensors() {
        for bit in 0..8 * PICKLE.len() {
            let mut pickle = PICKLE.to_vec();
            pickle[bit / 8] ^= 1 << (bit % 8);
            let Ok(checkpoint) = PytorchCheckpoint::parse(&checkpoint_file(&pickle, 7)) else {
                continue;
            };
            for (shape, values) in checkpoint.tensors.into_values() {
                assert_eq!(values.len(), shape.iter().product::<usize>());
            }
        }
    }
}
