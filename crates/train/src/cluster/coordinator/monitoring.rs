//! Shows a run's status to the outside: as gauges, and to `acctl train-status`.

use std::path::Path;

use acctl_net::{AccessFile, ServerRole, describe};
use acctl_proto::training::coordinator_client::CoordinatorClient;
use acctl_proto::training::{RunStatus, StatusRequest};

use crate::TrainError;

/// Copies the status to the gauges for monitoring. A figure that is not known yet becomes NaN.
pub(super) fn update_gauges(status: &RunStatus) {
    let gauges = [
        ("acctl_train_step", Some(status.step as f64)),
        ("acctl_train_steps", Some(status.steps as f64)),
        ("acctl_train_saved_step", Some(status.saved_step as f64)),
        ("acctl_train_workers", Some(status.workers.len() as f64)),
        ("acctl_train_loss", status.loss),
        ("acctl_train_examples_per_second", status.examples_per_second),
        ("acctl_train_exchange_seconds", status.exchange_seconds),
    ];
    for (name, value) in gauges {
        metrics::gauge!(name).set(value.unwrap_or(f64::NAN));
    }
}

/// Asks the coordinator that the file `access` names how its run is going.
pub fn status(access: &Path) -> Result<RunStatus, TrainError> {
    let access = AccessFile::read(access, ServerRole::Coordinator)?;
    acctl_net::runtime(1)?.block_on(async {
        let (channel, _) = access.connect_any(ServerRole::Coordinator).await?;
        let answer = CoordinatorClient::new(channel).status(StatusRequest {}).await;
        let response = answer.map_err(|status| TrainError::Silent(describe(&status)))?;
        Ok(response.into_inner())
    })
}
