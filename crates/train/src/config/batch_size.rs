//! Settles the batch of a config that scales it with the devices.
//!
//! The batch is settled when a run starts, and never changes. Otherwise the model would depend on
//! which workers were lost on the way.

use super::TrainConfig;
use super::settings::MAX_BATCH;
use crate::TrainError;

impl TrainConfig {
    /// Tells whether the config has `batch_per_device`, and so no settled batch yet.
    pub(crate) fn scales_batch(&self) -> bool {
        self.settings.optimiser.batch_per_device.is_some()
    }

    /// Replaces `batch_per_device`, if there is one, by a batch. That is the `saved_batch` of a run
    /// that has begun, or else the batch for this many `devices`.
    pub(crate) fn with_settled_batch(
        mut self,
        devices: usize,
        saved_batch: Option<usize>,
    ) -> Result<Self, TrainError> {
        let optimiser = &mut self.settings.optimiser;
        let Some(per_device) = optimiser.batch_per_device.take() else { return Ok(self) };
        let scaled = per_device * devices;
        optimiser.batch = saved_batch.unwrap_or(scaled);
        if optimiser.batch > MAX_BATCH {
            return Err(TrainError::BatchTooLarge { per_device, devices });
        }
        if optimiser.batch != scaled {
            tracing::info!("the batch stays {}, as when the run began", optimiser.batch);
        }
        Ok(self)
    }
}
