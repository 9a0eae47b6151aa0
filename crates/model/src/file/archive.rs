//! Reads and writes the container of models and checkpoints.
//!
//! It is a safetensors file whose one metadata entry holds the kind of file, its format version, a
//! JSON description, and a SHA-256 of the description and the tensors.

use std::collections::{BTreeMap, HashMap};

use half::f16;
use half::slice::HalfFloatSliceExt;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::ModelError;

const METADATA_KEY: &str = "acctl";

/// How a tensor's values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum StorageDtype {
    F16,
    F32,
    F64,
}

/// The JSON in the file's one metadata entry.
#[derive(Serialize, Deserialize)]
struct Envelope {
    kind: String,
    format_version: u32,
    sha256: String,
    description: serde_json::Value,
}

fn damaged(cause: impl ToString) -> ModelError {
    ModelError::Damaged(cause.to_string())
}

fn invalid(cause: impl ToString) -> ModelError {
    ModelError::Invalid(cause.to_string())
}

/// Hashes the description, with its keys sorted, and then each tensor's name, shape and bytes.
fn checksum(description: &serde_json::Value, tensors: &BTreeMap<String, TensorView>) -> String {
    let mut description = description.clone();
    description.sort_all_objects();
    let mut hash = Sha256::new_with_prefix(description.to_string());
    for (name, tensor) in tensors {
        hash.update(name);
        for &extent in tensor.shape() {
            hash.update((extent as u64).to_le_bytes());
        }
        hash.update(tensor.data());
    }
    hex::encode(hash.finalize())
}

/// A tensor that is waiting to be written, with its values as little-endian bytes.
struct EncodedTensor {
    name: String,
    dtype: Dtype,
    shape: Vec<usize>,
    bytes: Vec<u8>,
}

/// Collects tensors for one file.
#[derive(Default)]
pub struct TensorArchiveWriter {
    tensors: Vec<EncodedTensor>,
}

impl TensorArchiveWriter {
    /// Adds a tensor of row-major values, which are rounded to `storage_dtype`.
    pub fn add<T: Copy + Into<f64>>(
        &mut self,
        name: &str,
        shape: &[usize],
        storage_dtype: StorageDtype,
        values: &[T],
    ) {
        let values = values.iter().map(|&value| value.into());
        let (dtype, bytes) = match storage_dtype {
            StorageDtype::F16 => {
                (Dtype::F16, values.flat_map(|v| f16::from_f64(v).to_le_bytes()).collect())
            }
            StorageDtype::F32 => {
                (Dtype::F32, values.flat_map(|v| (v as f32).to_le_bytes()).collect())
            }
            StorageDtype::F64 => (Dtype::F64, values.flat_map(f64::to_le_bytes).collect()),
        };
        self.tensors.push(EncodedTensor { name: name.into(), dtype, shape: shape.to_vec(), bytes });
    }

    /// Returns the file's bytes. Equal contents give equal bytes.
    pub fn finish(
        self,
        kind: &str,
        format_version: u32,
        description: &impl Serialize,
    ) -> Result<Vec<u8>, ModelError> {
        let mut views = BTreeMap::new();
        for EncodedTensor { name, dtype, shape, bytes } in &self.tensors {
            let view = TensorView::new(*dtype, shape.clone(), bytes).map_err(invalid)?;
            views.insert(name.clone(), view);
        }

        let description = serde_json::to_value(description).map_err(invalid)?;
        let sha256 = checksum(&description, &views);
        let envelope = Envelope { kind: kind.into(), format_version, sha256, description };
        let envelope = serde_json::to_string(&envelope).map_err(invalid)?;
        let metadata = HashMap::from([(METADATA_KEY.into(), envelope)]);
        safetensors::serialize(views, Some(metadata)).map_err(invalid)
    }
}

/// An opened file, whose tensors borrow from the file's bytes.
pub struct TensorArchive<'a> {
    description: serde_json::Value,
    tensors: BTreeMap<String, TensorView<'a>>,
    /// This is the checksum that the file states for its contents.
    stated_sha256: String,
}

impl<'a> TensorArchive<'a> {
    /// Opens a file of this `kind` whose format version is at most `known`, and verifies its
    /// checksum.
    pub fn open(bytes: &'a [u8], kind: &str, known: u32) -> Result<Self, ModelError> {
        let archive = Self::open_unverified(bytes, kind, known)?;
        if checksum(&archive.description, &archive.tensors) != archive.stated_sha256 {
            return Err(damaged("its contents do not match their checksum"));
        }
        Ok(archive)
    }

    /// Opens a file without verifying its checksum, for bytes that cannot have been damaged.
    pub(crate) fn open_unverified(
        bytes: &'a [u8],
        kind: &str,
        known: u32,
    ) -> Result<Self, ModelError> {
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(damaged)?;
        let envelope = header.metadata().as_ref().and_then(|entries| entries.get(METADATA_KEY));
        let envelope = envelope.ok_or_else(|| damaged("it carries no acctl description"))?;
        let envelope: Envelope = serde_json::from_str(envelope).map_err(damaged)?;
        if envelope.kind != kind {
            return Err(ModelError::Invalid(format!("it is a {}, not a {kind}", envelope.kind)));
        }
        if envelope.format_version > known {
            return Err(ModelError::Newer { found: envelope.format_version, known });
        }

        let tensors = SafeTensors::deserialize(bytes).map_err(damaged)?.tensors();
        let tensors = tensors.into_iter().collect();
        Ok(Self { description: envelope.description, tensors, stated_sha256: envelope.sha256 })
    }

    /// Parses the file's JSON description.
    pub fn description<T: DeserializeOwned>(&self) -> Result<T, ModelError> {
        T::deserialize(&self.description).map_err(damaged)
    }

    /// Returns the [values](Self::values) in single precision.
    pub fn singles(&self, name: &str, shape: &[usize]) -> Result<Vec<f32>, ModelError> {
        let tensor = self.tensor(name, shape)?;
        let values = match tensor.dtype() {
            Dtype::F16 => decode(tensor.data(), f16::from_le_bytes).to_f32_vec(),
            Dtype::F32 => decode(tensor.data(), f32::from_le_bytes),
            _ => self.values(name, shape)?.into_iter().map(|value| value as f32).collect(),
        };
        require_finite(name, values)
    }

    /// Returns the first extent of a tensor, or 0 if there is no such tensor or it has no axes.
    pub fn rows(&self, name: &str) -> usize {
        self.tensors.get(name).and_then(|tensor| tensor.shape().first().copied()).unwrap_or(0)
    }

    /// Returns the row-major values of a tensor, which must have this shape and be finite.
    pub fn values(&self, name: &str, shape: &[usize]) -> Result<Vec<f64>, ModelError> {
        let tensor = self.tensor(name, shape)?;
        match tensor.dtype() {
            Dtype::F16 | Dtype::F32 => {
                Ok(self.singles(name, shape)?.into_iter().map(f64::from).collect())
            }
            Dtype::F64 => require_finite(name, decode(tensor.data(), f64::from_le_bytes)),
            other => Err(damaged(format!("tensor {name} has type {other}"))),
        }
    }

    fn tensor(&self, name: &str, shape: &[usize]) -> Result<&TensorView<'a>, ModelError> {
        match self.tensors.get(name) {
            Some(tensor) if tensor.shape() == shape => Ok(tensor),
            Some(tensor) => {
                Err(damaged(format!("tensor {name} has shape {:?}, not {shape:?}", tensor.shape())))
            }
            None => Err(damaged(format!("tensor {name} is missing"))),
        }
    }
}

/// Reads a value from each `N` bytes.
fn decode<const N: usize, T>(bytes: &[u8], value: impl Fn([u8; N]) -> T) -> Vec<T> {
    bytes.as_chunks().0.iter().copied().map(value).collect()
}

fn require_finite<T: Copy + Into<f64>>(name: &str, values: Vec<T>) -> Result<Vec<T>, ModelError> {
    // There is no early exit, so that the loop can be vectorised.
    let is_finite = values.iter().fold(true, |all, &value| all & value.into().is_finite());
    if !is_finite {
        return Err(damaged(format!("tensor {name} is not finite")));
    }
    Ok(values)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn small_archive(version: u32) -> Vec<u8> {
        let mut writer = TensorArchiveWriter::default();
        writer.add("a", &[2], StorageDtype::F64, &[0.1, -3.0]);
        writer.add("b", &[1, 2], StorageDtype::F16, &[0.5, 2.0]);
        writer.finish("model", version, &[1.5, 1e-9]).unwrap()
    }

    fn contents(bytes: &[u8]) -> Result<[Vec<f64>; 3], ModelError> {
        let archive = TensorArchive::open(bytes, "model", 1)?;
        Ok([archive.description()?, archive.values("a", &[2])?, archive.values("b", &[1, 2])?])
    }

    #[test]
    fn no_flipped_bit_or_cut_gives_other_contents() {
        let bytes = small_archive(1);
        let whole = contents(&bytes).unwrap();
        assert_eq!(whole, [[1.5, 1e-9], [0.1, -3.0], [0.5, 2.0]]);
        for bit in 0..8 * bytes.len() {
            let mut flipped = bytes.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(contents(&flipped).ok().is_none_or(|read| read == whole), "bit {bit}");
            assert!(contents(&bytes[..bit / 8]).is_err());
        }
    }

    #[test]
    fn a_newer_version_and_another_kind_are_named() {
        assert!(matches!(
            contents(&small_archive(2)),
            Err(ModelError::Newer { found: 2, known: 1 })
        ));
        let error = TensorArchive::open(&small_archive(1), "checkpoint", 1).err().unwrap();
        assert_eq!(error.to_string(), "it is a model, not a checkpoint");
    }
}
