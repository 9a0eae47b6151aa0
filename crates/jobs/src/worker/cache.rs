//! Reads what a lease needs from the store, and keeps it for later leases: the manifests of jobs,
//! models on their devices, and batches of inputs.

use std::sync::Arc;

use acctl_model::{Devices, Model, ModelError};
use acctl_net::blocking;
use acctl_proto::jobs::{Curve, Grant};
use acctl_results::{JobSettings, ModelId, ResultTree};
use prost::Message;

use super::lru::LruCache;
use crate::JobError;
use crate::ids::is_job_id;
use crate::settings::parse_settings;
use crate::store::{JobFiles, JobManifest, ServiceStore};

const CACHED_MANIFEST_BYTES: usize = 16 << 20;
/// A model counts with the size of its file, which is about 50 MB for the paper's network.
const CACHED_MODEL_BYTES: usize = 512 << 20;
const CACHED_BATCH_BYTES: usize = 64 << 20;
/// A manifest takes about this much memory, and this much more for each batch.
const MANIFEST_BYTES: usize = 4096;
const MANIFEST_BYTES_PER_BATCH: usize = 100;

/// All that the curves of a job share.
pub(super) struct LoadedJob {
    pub(super) model: Arc<Model>,
    pub(super) settings: JobSettings,
    pub(super) results: ResultTree,
}

/// A curve with its content, and its place in its job.
pub(super) struct LeasedCurve {
    pub(super) place: u32,
    pub(super) curve: Curve,
}

/// Loads jobs and their curves from the store, and keeps what was used last.
pub(super) struct JobCache {
    store: ServiceStore,
    devices: Devices,
    /// The key is a manifest's hash.
    manifests: LruCache<String, JobManifest>,
    /// The key is a model's hash.
    models: LruCache<String, Model>,
    /// The key is a batch's hash.
    batches: LruCache<String, Vec<Curve>>,
}

impl JobCache {
    pub(super) fn new(store: ServiceStore, devices: Devices) -> Self {
        Self {
            store,
            devices,
            manifests: LruCache::new(CACHED_MANIFEST_BYTES),
            models: LruCache::new(CACHED_MODEL_BYTES),
            batches: LruCache::new(CACHED_BATCH_BYTES),
        }
    }

    /// Loads the job and the curves of a lease. A curve whose input the store has lost comes with
    /// an error in place of its content, so that it fails alone.
    pub(super) async fn load(
        &mut self,
        grant: &Grant,
    ) -> Result<(LoadedJob, Vec<LeasedCurve>), JobError> {
        if !is_job_id(&grant.job) {
            return Err(JobError::Refused("its id is not valid".into()));
        }
        let files = self.store.job(&grant.job);
        let load = async {
            let manifest = files.manifest_with_hash(&grant.manifest_sha256).await?;
            let bytes = MANIFEST_BYTES + MANIFEST_BYTES_PER_BATCH * manifest.inputs.len();
            Ok::<_, JobError>((manifest, bytes))
        };
        let manifest = self.manifests.get_or_load(grant.manifest_sha256.clone(), load).await?;

        let settings = parse_settings(&manifest.settings.to_string())?;
        self.devices.require(settings.request.sampler.precision).map_err(ModelError::from)?;
        let model = self.model(&manifest.model).await?;

        let mut curves = Vec::new();
        for &place in &grant.curves {
            let curve = match self.curve(&files, &manifest, place).await {
                Ok(curve) => curve,
                Err(JobError::Refused(error)) => Curve { error, ..Curve::default() },
                Err(error) => return Err(error),
            };
            curves.push(LeasedCurve { place, curve });
        }
        Ok((LoadedJob { model, settings, results: files.results() }, curves))
    }

    async fn model(&mut self, id: &ModelId) -> Result<Arc<Model>, JobError> {
        let devices = &self.devices;
        let load = async {
            let file = self.store.models().file(&id.sha256).await?;
            tracing::info!("loading the model {:?} on {devices}", id.name);
            let bytes = file.len();
            let model = blocking(move || Model::from_bytes(&file)).await?;
            Ok((model.on(devices.clone()), bytes))
        };
        self.models.get_or_load(id.sha256.clone(), load).await
    }

    /// Finds the batch that holds the curve at `place` in the job, and returns that curve.
    async fn curve(
        &mut self,
        files: &JobFiles,
        manifest: &JobManifest,
        place: u32,
    ) -> Result<Curve, JobError> {
        let missing = || JobError::Refused("the job has no such curve".into());
        let mut place_in_batch = place;
        for (hash, curve_count) in &manifest.inputs {
            if place_in_batch < *curve_count {
                let load = async {
                    let batch = files.batch(manifest, hash).await?;
                    let bytes =
                        batch.iter().map(|curve| size_of::<Curve>() + curve.encoded_len()).sum();
                    Ok::<_, JobError>((batch, bytes))
                };
                let batch = self.batches.get_or_load(hash.clone(), load).await?;
                return batch.get(place_in_batch as usize).cloned().ok_or_else(missing);
            }
            place_in_batch -= curve_count;
        }
        Err(missing())
    }
}
