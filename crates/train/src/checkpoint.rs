//! Writes and reads checkpoints, each a self-contained, checksummed file for one saved step.

use acctl_layers::Tensor;
use acctl_model::{Model, ModelError, Network, StorageDtype, TensorArchive, TensorArchiveWriter};
use acctl_objects::Store;
use serde::{Deserialize, Serialize};

use crate::step::optimiser::TrainingState;
use crate::{TrainConfig, TrainError};

pub(crate) const MODEL_FILE: &str = "model.safetensors";
const ARCHIVE_KIND: &str = "checkpoint";
/// The version is that of the models whose config a checkpoint can hold.
const FORMAT_VERSION: u32 = 3;
const DIRECTORY: &str = "checkpoints";
/// The tensor names of [`TrainingState::vectors`], in the same order.
const VECTOR_NAMES: [&str; 4] = ["weights", "average", "first_moment", "second_moment"];

/// What a checkpoint holds beside its tensors.
#[derive(Serialize, Deserialize)]
struct Description {
    step: u64,
    loss_scale: f32,
    config: serde_json::Value,
}

/// The keys in the store of the two files that a save writes.
pub(crate) struct SaveKeys {
    pub(crate) checkpoint: String,
    pub(crate) model: String,
}

impl SaveKeys {
    /// Returns the keys under which the checkpoint and the model of `step` belong.
    pub(crate) fn for_step(step: u64) -> Self {
        Self { checkpoint: checkpoint_key(step), model: MODEL_FILE.into() }
    }
}

fn checkpoint_key(step: u64) -> String {
    format!("{DIRECTORY}/step-{step:010}.safetensors")
}

fn step_in_file_name(name: &str) -> Option<u64> {
    name.strip_prefix("step-")?.strip_suffix(".safetensors")?.parse().ok()
}

/// Returns the steps that have a checkpoint, newest first.
fn saved_steps(store: &Store) -> Result<Vec<u64>, TrainError> {
    let names = store.files(DIRECTORY)?;
    let mut steps: Vec<u64> = names.iter().filter_map(|name| step_in_file_name(name)).collect();
    steps.sort_unstable_by(|a, b| b.cmp(a));
    Ok(steps)
}

/// Returns the bytes of a checkpoint file.
pub(crate) fn encode(
    config: &TrainConfig,
    network: &Network,
    state: &TrainingState,
) -> Result<Vec<u8>, TrainError> {
    let mut writer = TensorArchiveWriter::default();
    network.write(&mut writer);
    for (name, values) in VECTOR_NAMES.into_iter().zip(state.vectors()) {
        writer.add(name, &[values.len()], StorageDtype::F32, values);
    }
    let description =
        Description { step: state.step, loss_scale: state.loss_scale, config: config.to_json() };
    Ok(writer.finish(ARCHIVE_KIND, FORMAT_VERSION, &description)?)
}

/// Reads the bytes of a checkpoint file, and refuses one that `config` may not resume.
pub(crate) fn decode(
    bytes: &[u8],
    config: &TrainConfig,
) -> Result<(Network, TrainingState), TrainError> {
    let file = TensorArchive::open(bytes, ARCHIVE_KIND, FORMAT_VERSION)?;
    let Description { step, loss_scale, config: earlier } = file.description()?;
    config.check_continues(&earlier)?;

    let network = Network::read(&file, &config.design, config.settings.kernel, &config.prior)?;
    let shape = [network.parameters()];
    let [weights, average, first_moment, second_moment] =
        VECTOR_NAMES.map(|name| file.singles(name, &shape).map(Tensor::vector));
    let state = TrainingState {
        step,
        loss_scale,
        weights: weights?,
        average: average?,
        first_moment: first_moment?,
        second_moment: second_moment?,
    };
    Ok((network, state))
}

/// Writes a checkpoint, and then a model with the averaged weights.
pub(crate) fn write(
    store: &Store,
    keys: &SaveKeys,
    config: &TrainConfig,
    network: &Network,
    state: &TrainingState,
) -> Result<(), TrainError> {
    store.put(&keys.checkpoint, encode(config, network, state)?)?;
    let card = config.card(state.step);
    let model =
        Model::encode(&card, network, state.average.values(), config.settings.output.precision)?;
    Ok(store.put(&keys.model, model)?)
}

/// Removes old checkpoints. The one before `step` is kept, in case the newest gets damaged.
pub(crate) fn prune(store: &Store, step: u64) -> Result<(), TrainError> {
    let older = saved_steps(store)?.into_iter().filter(|&saved| saved < step);
    for old in older.skip(1) {
        store.delete(&checkpoint_key(old))?;
    }
    Ok(())
}

/// Loads the newest whole checkpoint, or returns `None` if the store holds no run.
///
/// A store with a model or damaged checkpoints but nothing to resume from is an error, because a
/// new run would overwrite them.
pub(crate) fn load(
    store: &Store,
    config: &TrainConfig,
) -> Result<Option<(Network, TrainingState)>, TrainError> {
    read_newest(store, |bytes| decode(bytes, config))
}

/// Fixes the settings that depend on the run in `store`: those that the config inherits, and the
/// batch if it has `batch_per_device`. A new run gets the batch for this many `devices`.
pub(crate) fn settle_config(
    store: &Store,
    mut config: TrainConfig,
    devices: usize,
) -> Result<TrainConfig, TrainError> {
    if !config.scales_batch() && !config.inherits() {
        return Ok(config);
    }
    let saved = read_newest(store, |bytes| {
        let file = TensorArchive::open(bytes, ARCHIVE_KIND, FORMAT_VERSION)?;
        Ok(file.description::<Description>()?.config)
    })?;
    if let Some(saved) = &saved {
        config = config.resuming(saved);
    }
    if !config.scales_batch() {
        return Ok(config);
    }
    let saved_batch = saved.and_then(|saved| saved["optimiser"]["batch"].as_u64());
    config.with_settled_batch(devices, saved_batch.map(|batch| batch as usize))
}

/// Returns what `read` makes of the newest checkpoint that it does not find damaged.
fn read_newest<T>(
    store: &Store,
    read: impl Fn(&[u8]) -> Result<T, TrainError>,
) -> Result<Option<T>, TrainError> {
    let steps = saved_steps(store)?;
    for &step in &steps {
        let key = checkpoint_key(step);
        let Some(bytes) = store.get(&key)? else { continue };
        match read(&bytes) {
            Ok(resumed) => return Ok(Some(resumed)),
            Err(TrainError::Model(cause @ ModelError::Damaged(_))) => {
                tracing::warn!("passing over {key}: {cause}");
            }
            Err(cause) => return Err(cause),
        }
    }

    if !steps.is_empty() {
        return Err(TrainError::Occupied("damaged checkpoints".into()));
    }
    if store.wait(|objects| objects.exists(MODEL_FILE))? {
        return Err(TrainError::Occupied(MODEL_FILE.into()));
    }
    Ok(None)
}

/// Loads the newest whole checkpoint, or builds the state at step 0 if the store holds no run.
pub(crate) fn load_or_start(
    store: &Store,
    config: &TrainConfig,
) -> Result<(Network, TrainingState), TrainError> {
    if let Some(resumed) = load(store, config)? {
        return Ok(resumed);
    }
    let (network, weights) = config.initial_network()?;
    Ok((network, TrainingState::new(weights)))
}
