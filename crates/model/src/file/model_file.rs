//! Reads and writes the model file, which holds a card, the frequency grid, the bases or
//! statistics found from the prior, and the network's weights.

use std::borrow::Cow;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use acctl_layers::Tensor;
use acctl_physics::{Kernel, OmegaGrid, Prior};
use sha2::{Digest, Sha256};

use super::builtin::{self, BuiltinFile};
use super::card::{ARCHIVE_KIND, FORMAT_VERSION};
use crate::error::require;
use crate::{
    Model, ModelCard, ModelDesign, ModelError, Network, StorageDtype, TensorArchive,
    TensorArchiveWriter,
};

const MAX_FILE_BYTES: u64 = 1 << 31;
/// Two frequencies are the same if they differ by less than this share of the highest one.
const SAME_FREQUENCY: f64 = 1e-5;

impl Model {
    /// Opens a built-in model by name, or else a file.
    pub fn open(name_or_path: &Path) -> Result<Self, ModelError> {
        let (model, _bytes) = Self::open_with_bytes(name_or_path)?;
        Ok(model)
    }

    /// Opens a model as [`open`](Self::open) does, and also returns the bytes of its file.
    #[doc(hidden)]
    pub fn open_with_bytes(name_or_path: &Path) -> Result<(Self, Cow<'static, [u8]>), ModelError> {
        let opened = match builtin::find(name_or_path) {
            Some((file, kernel)) => Self::open_builtin(file, kernel),
            None => Self::open_file(name_or_path),
        };
        let name = name_or_path.display().to_string();
        opened.map_err(|cause| ModelError::Named { name, cause: Box::new(cause) })
    }

    /// Skips the checksums, which a test verifies.
    fn open_builtin(
        file: BuiltinFile,
        kernel: Kernel,
    ) -> Result<(Self, Cow<'static, [u8]>), ModelError> {
        let archive = TensorArchive::open_unverified(file.bytes, ARCHIVE_KIND, FORMAT_VERSION)?;
        let card = ModelCard { kernel, ..archive.description()? };
        let model = Self::decode(&archive, card, file.bytes.len(), || file.sha256.into())?;
        Ok((model, Cow::Borrowed(file.bytes)))
    }

    fn open_file(path: &Path) -> Result<(Self, Cow<'static, [u8]>), ModelError> {
        let bytes = read_file(path)?;
        let model = Self::from_bytes(&bytes)?;
        Ok((model, Cow::Owned(bytes)))
    }

    /// Returns a model's network and flat parameter vector, to be trained further with these
    /// settings and this prior. The network keeps the bases or statistics in the file.
    #[doc(hidden)]
    pub fn reopen(
        name_or_path: &Path,
        design: &ModelDesign,
        (kernel, grid): (Kernel, &OmegaGrid),
        prior: (&Prior, Vec<f32>),
    ) -> Result<(Network, Vec<f32>), ModelError> {
        let (model, bytes) = Self::open_with_bytes(name_or_path)?;
        let mut frequency_pairs = grid.omega().iter().zip(model.span().grid().omega());
        require(
            model.card().kernel == kernel
                && model.card().design.structure() == design.structure()
                && frequency_pairs.all(|(a, b)| (a - b).abs() < SAME_FREQUENCY * grid.highest()),
            "with `start`, leave out method, kernel, omega_max, omega_knee, [representation] and \
             [network]: they must be the starting model's",
        )?;

        let archive = TensorArchive::open(&bytes, ARCHIVE_KIND, FORMAT_VERSION)?;
        let network = match design {
            // The DiT has no bases, and its file may hold the other kernel's grid.
            ModelDesign::Dit(_) => Network::fit(design, kernel, grid.clone(), prior, 0)?,
            _ => Network::read_with_own_spectra(&archive, design, kernel, prior)?,
        };
        Ok((network, model.parameters().into()))
    }

    /// Reads a model from the bytes of its file, and verifies their checksum.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ModelError> {
        std::thread::scope(|scope| {
            // Without SHA instructions, hashing takes about as long as all the rest.
            let hashing = scope.spawn(|| hex::encode(Sha256::digest(bytes)));
            let archive = TensorArchive::open(bytes, ARCHIVE_KIND, FORMAT_VERSION)?;
            let sha256 = || hashing.join().expect("hashing does not panic");
            Self::decode(&archive, archive.description()?, bytes.len(), sha256)
        })
    }

    /// Builds the model that `card` describes, from the archive in a file of this `length`.
    fn decode(
        archive: &TensorArchive,
        mut card: ModelCard,
        length: usize,
        sha256: impl FnOnce() -> String,
    ) -> Result<Self, ModelError> {
        card.engine = Some(card.engine());
        let network = if card.design.serves_both_kernels() {
            Network::for_kernel_of(&card)?
        } else {
            Network::read(archive, &card.design, card.kernel, &card.prior)?
        };
        // The capacity is capped, since the card may claim more weights than the file has.
        let mut flat = Vec::with_capacity(network.parameters().min(length));
        for (name, matrix) in network.method.layout().matrices() {
            flat.extend(archive.singles(&tensor_name(name), &matrix.shape)?);
        }
        Ok(Self::new(card, sha256(), network, Tensor::vector(flat)))
    }

    /// Returns the bytes of a model file, with the `flat` parameter vector stored as this type.
    pub fn encode(
        card: &ModelCard,
        network: &Network,
        flat: &[f32],
        storage_dtype: StorageDtype,
    ) -> Result<Vec<u8>, ModelError> {
        require(flat.len() == network.parameters(), "the weights do not fit the architecture")?;
        let mut writer = TensorArchiveWriter::default();
        network.write(&mut writer);
        for (name, matrix) in network.method.layout().matrices() {
            let values = &flat[matrix.range()];
            writer.add(&tensor_name(name), &matrix.shape, storage_dtype, values);
        }
        writer.finish(ARCHIVE_KIND, FORMAT_VERSION, card)
    }
}

/// Returns the name under which one of the network's matrices is stored.
fn tensor_name(name: &str) -> String {
    format!("network.{name}")
}

fn read_file(path: &Path) -> Result<Vec<u8>, ModelError> {
    let file = match File::open(path) {
        Ok(file) => file,
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Err(ModelError::Unknown(builtin::builtin_models().join(", ")));
        }
        Err(error) => return Err(error.into()),
    };
    let metadata = file.metadata()?;
    require(!metadata.is_dir(), "it is a directory; name the model.safetensors inside it")?;
    require(metadata.len() <= MAX_FILE_BYTES, "it is larger than 2 GiB")?;

    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}
