//! Checkpoints: one self-contained, checksummed file for each saved step.

use acctl_model::{Archive, ArchiveWriter, ModelError, Network, Precision};
use acctl_store::Store;
use serde::{Deserialize, Serialize};

use crate::optimiser::State;
use crate::{Config, TrainError};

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

/// Saves the state. The checkpoint before it is kept, in case this one gets damaged.
pub(crate) fn save(
    store: &Store,
    config: &Config,
    network: &Network,
    state: &State,
) -> Result<(), TrainError> {
    let mut writer = ArchiveWriter::default();
    network.write(&mut writer);
    let vectors = [&state.weights, &state.average, &state.first_moment, &state.second_moment];
    for (name, values) in VECTORS.into_iter().zip(vectors) {
        writer.add(name, &[values.len()], Precision::F32, values);
    }
    let description =
        Description { step: state.step, loss_scale: state.loss_scale, config: config.to_json() };
    store.put(&key(state.step), writer.finish(KIND, FORMAT_VERSION, &description)?)?;
    for old in steps(store)?.into_iter().filter(|&step| step < state.step).skip(1) {
        store.delete(&key(old))?;
    }
    Ok(())
}

/// The newest whole checkpoint, or `None` if there is none at all.
pub(crate) fn load(store: &Store, config: &Config) -> Result<Option<(Network, State)>, TrainError> {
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
    if steps.is_empty() {
        Ok(None)
    } else {
        Err(TrainError::Occupied("damaged checkpoints".into()))
    }
}

fn decode(bytes: &[u8], config: &Config) -> Result<(Network, State), TrainError> {
    let file = Archive::open(bytes, KIND, FORMAT_VERSION)?;
    let Description { step, loss_scale, config: earlier } = file.description()?;
    config.continues(&earlier)?;
    let network = Network::read(&file, &config.design, config.settings.kernel, &config.prior)?;
    let shape = [network.parameters()];
    let [weights, average, first, second] = VECTORS.map(|name| {
        file.values(name, &shape).map(|values| values.into_iter().map(|v| v as f32).collect())
    });
    let (weights, average, first_moment, second_moment) = (weights?, average?, first?, second?);
    Ok((network, State { step, loss_scale, weights, average, first_moment, second_moment }))
}
