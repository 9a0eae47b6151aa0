//! The model file: a card, the grid, the bases or statistics, and the network's weights.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use acctl_physics::{Kernel, OmegaGrid, Prior};
use sha2::{Digest, Sha256};

use crate::error::require;
use crate::{
    Model, ModelCard, ModelDesign, ModelError, Network, StorageDtype, TensorArchive,
    TensorArchiveWriter, builtin,
};

const KIND: &str = "model";
/// Version 2 added composed priors, the pilot, and the settings that came with them.
const FORMAT_VERSION: u32 = 2;
const MAX_BYTES: u64 = 1 << 31;

impl Model {
    /// Opens a built-in model by name, or else a file.
    pub fn open(name_or_path: &Path) -> Result<Self, ModelError> {
        Self::open_with_bytes(name_or_path).map(|(model, _)| model)
    }

    /// The same, with the file's bytes.
    #[doc(hidden)]
    pub fn open_with_bytes(name_or_path: &Path) -> Result<(Self, Cow<'static, [u8]>), ModelError> {
        let model = match builtin::find(name_or_path) {
            // A test verifies these, which spares every start a second pass of SHA-256.
            Some(bytes) => {
                let file = || Ok(TensorArchive::unverified(bytes, KIND, FORMAT_VERSION)?.0);
                Self::decode(bytes, file).map(|model| (model, bytes.into()))
            }
            None => {
                read(name_or_path).and_then(|bytes| Ok((Self::from_bytes(&bytes)?, bytes.into())))
            }
        };
        let name = name_or_path.display().to_string();
        model.map_err(|cause| ModelError::Named { name, cause: Box::new(cause) })
    }

    /// A model's bases and weights, to be trained further with these settings and this prior.
    #[doc(hidden)]
    pub fn reopen(
        name_or_path: &Path,
        design: &ModelDesign,
        (kernel, grid): (Kernel, &OmegaGrid),
        prior: (&Prior, Vec<f32>),
    ) -> Result<(Network, Vec<f32>), ModelError> {
        let (model, bytes) = Self::open_with_bytes(name_or_path)?;
        let mut pairs = grid.omega().iter().zip(model.span().grid().omega());
        require(
            model.card().kernel == kernel
                && model.card().design.structure() == design.structure()
                && pairs.all(|(a, b)| (a - b).abs() < 1e-5 * grid.highest()),
            "with `start`, leave out method, kernel, omega_max, omega_knee, [representation] and \
             [network]: they must be the starting model's",
        )?;
        let file = TensorArchive::open(&bytes, KIND, FORMAT_VERSION)?;
        Ok((Network::read_with_own(&file, design, kernel, prior)?, model.parameters().into()))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ModelError> {
        Self::decode(bytes, || TensorArchive::open(bytes, KIND, FORMAT_VERSION))
    }

    fn decode<'a>(
        bytes: &[u8],
        open: impl FnOnce() -> Result<TensorArchive<'a>, ModelError>,
    ) -> Result<Self, ModelError> {
        std::thread::scope(|scope| {
            // With no SHA instructions, this takes about as long as all the rest.
            let hashing = scope.spawn(|| hex::encode(Sha256::digest(bytes)));
            let file = open()?;
            let card: ModelCard = file.description()?;
            let network = Network::read(&file, &card.design, card.kernel, &card.prior)?;
            // The card may claim more weights than the file has.
            let mut flat = Vec::with_capacity(network.parameters().min(bytes.len()));
            for entry in &network.method.layout().entries {
                flat.extend(file.singles(&format!("network.{}", entry.name), &entry.shape)?);
            }
            Ok(Self::new(card, hashing.join().expect("hashing does not panic"), network, flat))
        })
    }

    /// The bytes of a model file, with the flat parameter vector stored at this `precision`.
    pub fn encode(
        card: &ModelCard,
        network: &Network,
        flat: &[f32],
        precision: StorageDtype,
    ) -> Result<Vec<u8>, ModelError> {
        require(flat.len() == network.parameters(), "the weights do not fit the architecture")?;
        let mut writer = TensorArchiveWriter::default();
        network.write(&mut writer);
        for entry in &network.method.layout().entries {
            let name = format!("network.{}", entry.name);
            writer.add(&name, &entry.shape, precision, &flat[entry.range.clone()]);
        }
        // What needs none of that stays readable by a worker that has not been upgraded.
        writer.finish(KIND, if card.fits_version_1() { 1 } else { FORMAT_VERSION }, card)
    }
}

fn read(path: &Path) -> Result<Vec<u8>, ModelError> {
    let file = match std::fs::File::open(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            return Err(ModelError::Unknown(builtin::builtin_models().join(", ")));
        }
        file => file?,
    };
    let metadata = file.metadata()?;
    require(!metadata.is_dir(), "it is a directory; name the model.safetensors inside it")?;
    require(metadata.len() <= MAX_BYTES, "it is larger than 2 GiB")?;
    let mut bytes = Vec::new();
    file.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}
