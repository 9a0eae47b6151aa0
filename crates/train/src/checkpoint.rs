//! Checkpoints: one self-contained, checksummed file for each saved step.

use acctl_model::{Model, ModelError, Network, StorageDtype, TensorArchive, TensorArchiveWriter};
use acctl_objects::Store;
use serde::{Deserialize, Serialize};

use crate::optimiser::State;
use crate::{TrainConfig, TrainError};

pub(crate) const MODEL_FILE: &str = "model.safetensors";
const KIND: &str = "checkpoint";
const FORMAT_VERSION: u32 = 1;
const DIRECTORY: &str = "checkpoints";
const VECTORS: [&str; 4] = ["weights", "average", "first_moment", "second_moment"];

#[derive(Serialize, Deserialize)]
struct Description {
    step: u64,
    loss_scale: f32,
    config: serde_json::Value,
}

fn key(step: u64) -> String {
    format!("{DIRECTORY}/step-{step:010}.safetensors")
}

/// The saved steps, newest first.
fn steps(store: &Store) -> Result<Vec<u64>, TrainError> {
    let step =
        |name: &String| name.strip_prefix("step-")?.strip_suffix(".safetensors")?.parse().ok();
    let mut steps: Vec<u64> = store.files(DIRECTORY)?.iter().filter_map(step).collect();
    steps.sort_unstable_by(|a, b| b.cmp(a));
    Ok(steps)
}

pub(crate) fn encode(
    config: &TrainConfig,
    network: &Network,
    state: &State,
) -> Result<Vec<u8>, TrainError> {
    let mut writer = TensorArchiveWriter::default();
    network.write(&mut writer);
    for (name, values) in VECTORS.into_iter().zip(state.vectors()) {
        writer.add(name, &[values.len()], StorageDtype::F32, values);
    }
    let description =
        Description { step: state.step, loss_scale: state.loss_scale, config: config.to_json() };
    Ok(writer.finish(KIND, FORMAT_VERSION, &description)?)
}

/// Writes a checkpoint, and then a model, under these keys.
pub(crate) fn write(
    store: &Store,
    [checkpoint, model]: &[String; 2],
    config: &TrainConfig,
    network: &Network,
    state: &State,
) -> Result<(), TrainError> {
    store.put(checkpoint, encode(config, network, state)?)?;
    let (card, precision) = (config.card(state.step), config.settings.output.precision);
    Ok(store.put(model, Model::encode(&card, network, &state.average, precision)?)?)
}

/// Where the checkpoint and the model of a step belong.
pub(crate) fn keys(step: u64) -> [String; 2] {
    [key(step), MODEL_FILE.into()]
}

/// Removes old checkpoints. The one before `step` is kept, in case the newest gets damaged.
pub(crate) fn prune(store: &Store, step: u64) -> Result<(), TrainError> {
    for old in steps(store)?.into_iter().filter(|&old| old < step).skip(1) {
        store.delete(&key(old))?;
    }
    Ok(())
}

/// The newest whole checkpoint, or `None` if the store holds no run.
pub(crate) fn load(
    store: &Store,
    config: &TrainConfig,
) -> Result<Option<(Network, State)>, TrainError> {
    let steps = steps(store)?;
    for &step in &steps {
        let Some(bytes) = store.get(&key(step))? else { continue };
        match decode(&bytes, config) {
            Err(TrainError::Model(cause @ ModelError::Damaged(_))) => {
                tracing::warn!("passing over {}: {cause}", key(step));
            }
            result => return result.map(Some),
        }
    }
    if !steps.is_empty() {
        Err(TrainError::Occupied("damaged checkpoints".into()))
    } else if store.wait(|objects| objects.exists(MODEL_FILE))? {
        Err(TrainError::Occupied(MODEL_FILE.into()))
    } else {
        Ok(None)
    }
}

/// The same, or else the start of a run.
pub(crate) fn load_or_start(
    store: &Store,
    config: &TrainConfig,
) -> Result<(Network, State), TrainError> {
    if let Some(resumed) = load(store, config)? {
        return Ok(resumed);
    }
    let (network, weights) = config.begin()?;
    Ok((network, State::new(weights)))
}

pub(crate) fn decode(bytes: &[u8], config: &TrainConfig) -> Result<(Network, State), TrainError> {
    let file = TensorArchive::open(bytes, KIND, FORMAT_VERSION)?;
    let Description { step, loss_scale, config: earlier } = file.description()?;
    config.continues(&earlier)?;
    let network = Network::read(&file, &config.design, config.settings.kernel, &config.prior)?;
    let shape = [network.parameters()];
    let [weights, average, first, second] = VECTORS.map(|name| file.singles(name, &shape));
    let (weights, average, first_moment, second_moment) = (weights?, average?, first?, second?);
    Ok((network, State { step, loss_scale, weights, average, first_moment, second_moment }))
}
