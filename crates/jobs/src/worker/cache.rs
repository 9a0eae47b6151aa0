//! What a worker keeps between leases: jobs' settings, models on their devices, and batches of inputs.

use std::collections::VecDeque;
use std::sync::Arc;

use acctl_model::{Devices, Model, ModelError};
use acctl_net::blocking;
use acctl_proto::jobs::{Curve, Grant};
use acctl_results::{JobSettings, ResultTree};

use crate::layout::{JobFiles, Layout, Manifest, is_hex};
use crate::{JobError, limits};

/// The entries that were used last.
struct Recent<K, V, const N: usize>(VecDeque<(K, Arc<V>)>);

impl<K: PartialEq, V, const N: usize> Recent<K, V, N> {
    async fn get(
        &mut self,
        key: K,
        make: impl Future<Output = Result<V, JobError>>,
    ) -> Result<Arc<V>, JobError> {
        let known = self.0.iter().position(|entry| entry.0 == key).and_then(|k| self.0.remove(k));
        let value = match known {
            Some((_, value)) => value,
            None => Arc::new(make.await?),
        };
        self.0.push_front((key, value.clone()));
        self.0.truncate(N);
        Ok(value)
    }
}

/// All that the curves of a job share.
pub(super) struct Recipe {
    pub(super) model: Arc<Model>,
    pub(super) settings: JobSettings,
    pub(super) results: ResultTree,
}

pub(super) struct Cache {
    layout: Layout,
    devices: Devices,
    manifests: Recent<(String, u64), Manifest, 64>,
    models: Recent<String, Model, 4>,
    batches: Recent<String, Vec<Curve>, 16>,
}

impl Cache {
    pub(super) fn new(layout: Layout, devices: Devices) -> Self {
        let (manifests, models, batches) =
            (Recent([].into()), Recent([].into()), Recent([].into()));
        Self { layout, devices, manifests, models, batches }
    }

    /// A lease's job, and its curves with their places. One whose input is lost has an error.
    pub(super) async fn open(
        &mut self,
        grant: &Grant,
    ) -> Result<(Recipe, Vec<(u32, Curve)>), JobError> {
        if !is_hex(&grant.job, 12) {
            return Err(JobError::Refused("its id is not valid".into()));
        }
        let (files, key) = (self.layout.job(&grant.job), (grant.job.clone(), grant.submitted_ms));
        let manifest = self.manifests.get(key, files.existing_manifest()).await?;
        let settings = limits::settings(&manifest.settings.to_string())?;
        self.devices.require(settings.request.sampler.precision).map_err(ModelError::from)?;
        let (hash, layout, devices) = (&manifest.model.sha256, &self.layout, &self.devices);
        let load = async {
            let file = layout.model(hash).await?;
            tracing::info!("loading the model {:?} on {devices}", manifest.model.name);
            Ok(blocking(move || Model::from_bytes(&file)).await?.on(devices.clone()))
        };
        let model = self.models.get(hash.clone(), load).await?;
        let mut curves = Vec::new();
        for &place in &grant.curves {
            curves.push(match self.curve(&files, &manifest, place).await {
                Err(JobError::Refused(error)) => (place, Curve { error, ..Curve::default() }),
                curve => (place, curve?),
            });
        }
        Ok((Recipe { model, settings, results: files.results() }, curves))
    }

    async fn curve(
        &mut self,
        files: &JobFiles,
        manifest: &Manifest,
        mut place: u32,
    ) -> Result<Curve, JobError> {
        let missing = || JobError::Refused("the job has no such curve".into());
        for (hash, count) in &manifest.inputs {
            if place < *count {
                let batch = self.batches.get(hash.clone(), files.batch(hash)).await?;
                return batch.get(place as usize).cloned().ok_or_else(missing);
            }
            place -= count;
        }
        Err(missing())
    }
}
