//! Connects a worker to its coordinator, and connects it again whenever a membership ends early.

use std::sync::Arc;
use std::time::Duration;

use acctl_model::{DeviceError, Devices};
use acctl_net::{
    AccessFile, Endpoint, NetError, ServerConnector, ServerRole, blocking, health, hostname,
};
use acctl_objects::{AsyncStore, Credentials, Location, Store, StoreError};
use acctl_proto::training::coordinator_client::CoordinatorClient;
use acctl_proto::training::dismiss::Then;
use acctl_proto::training::{Dismiss, Enlist, Greeting, Report, Run, report};
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::service::Routes;
use tonic::transport::Channel;

use super::error::MembershipError;
use super::peer_listener::listen_for_peers;
use super::peer_service::PeerService;
use super::state::TrainWorker;
use super::tasks::TaskContext;
use crate::cluster::coordinator_lease::TermRecord;
use crate::cluster::timeouts::GRACE_PERIOD;
use crate::{TrainConfig, TrainError};

/// A worker gives up after this many tries in a row in which it held up the run or failed to reach
/// the store. It waits 1, 2, 4… seconds between them.
const MAX_FAILURES_IN_A_ROW: u32 = 7;
/// A worker waits this long before it joins again, if it was not at fault itself.
const REJOIN_PAUSE: Duration = Duration::from_millis(200);
/// This is longer than any run, and can still be added to the present time.
const INDEFINITELY: Duration = Duration::from_secs(u32::MAX as u64);

impl TrainWorker {
    /// Joins the run as often as it takes, until the run ends or the worker is interrupted. Returns
    /// whether the run finished.
    pub(super) async fn serve(&mut self) -> Result<bool, TrainError> {
        let mut connector =
            ServerConnector::early(self.options.access.clone(), ServerRole::Coordinator);
        let patience = self.options.patience;
        let mut pause = Duration::ZERO;
        loop {
            let dial = async {
                tokio::time::sleep(pause).await;
                connector.dial(patience).await
            };
            let dialled = tokio::select! {
                biased;
                () = self.interrupted() => return Ok(false),
                dialled = dial => dialled,
            };
            let (access, channel, address) = match dialled {
                Ok(link) => link,
                Err(NetError::Finished { .. }) => return Ok(true),
                Err(cause) => return Err(cause.into()),
            };

            let (cause, is_own_fault) = match self.join(access, channel, &address).await {
                Ok(dismiss) => match dismiss.then() {
                    Then::Finish => return Ok(true),
                    Then::Leave => return Ok(false),
                    Then::Fail => return Err(TrainError::Refused(dismiss.reason)),
                    Then::Retry => (TrainError::Refused(dismiss.reason), true),
                    Then::Return => (TrainError::Silent("it is stopping".into()), false),
                },
                Err(MembershipError::LinkLost(cause)) => (cause, false),
                // A store that fails after this worker has trained may well come back.
                Err(MembershipError::Failed(cause @ TrainError::Store(_)))
                    if self.steps_committed > 0 =>
                {
                    (cause, true)
                }
                Err(MembershipError::Failed(cause)) => return Err(cause),
            };

            if is_own_fault {
                pause = Duration::from_secs(1 << self.failures_in_a_row);
                self.failures_in_a_row += 1;
            } else {
                pause = REJOIN_PAUSE;
            }
            if self.failures_in_a_row == MAX_FAILURES_IN_A_ROW {
                return Err(cause);
            }
            tracing::warn!("{cause}");
        }
    }

    /// Goes through one membership, from the greeting to the dismissal.
    async fn join(
        &mut self,
        access: AccessFile,
        channel: Channel,
        coordinator: &Endpoint,
    ) -> Result<Dismiss, MembershipError> {
        // A worker whose device hangs would only hold up the others again.
        self.wait_for_idle_devices().await?;

        let mut client = CoordinatorClient::new(channel);
        let run = client
            .describe(self.greeting())
            .await
            .map_err(MembershipError::from_status)?
            .into_inner();
        let (config, store) = blocking({
            let run = run.clone();
            let devices = self.devices.clone();
            let credentials = self.options.credentials;
            move || prepare_for_run(&run, &devices, credentials)
        })
        .await?;
        // From now on the worker serves only runs with these settings.
        self.options.config = Some(config.clone());
        if self.run_id != run.id {
            self.run_id = run.id.clone();
            self.replica.send_replace(None);
        }

        let config = Arc::new(config);
        let newest_round = watch::Sender::new(None);
        let listener = listen_for_peers(&self.options, coordinator)?;
        let enlist = self.enlistment(&run, listener.address());
        let service = PeerService {
            term: run.term,
            config: config.clone(),
            newest_round: newest_round.subscribe(),
            replica: self.replica.subscribe(),
        };
        let _server = listener.spawn(&access, Routes::new(service))?;

        let (reports, report_stream) = mpsc::unbounded_channel();
        let _ = reports.send(Report { task: 0, kind: Some(report::Kind::Enlist(enlist)) });
        let orders = client
            .join(UnboundedReceiverStream::new(report_stream))
            .await
            .map_err(MembershipError::from_status)?;
        tracing::info!("joined the run at {coordinator}");

        let context = TaskContext {
            access,
            config,
            store,
            term: run.term,
            wire: run.wire(),
            reports,
            newest_round,
        };
        // The link is pinged, so the membership ends soon after the coordinator falls silent.
        health::vouch("coordinator", INDEFINITELY);
        let ending = self.follow_orders(Arc::new(context), orders.into_inner()).await;
        health::deny("coordinator");
        ending
    }

    /// Waits until the devices have finished any work that an earlier membership left them with.
    async fn wait_for_idle_devices(&self) -> Result<(), DeviceError> {
        let limit = self.options.patience.max(GRACE_PERIOD);
        if tokio::time::timeout(limit, self.accumulator.lock()).await.is_err() {
            return Err(DeviceError::Failed {
                device: self.devices.to_string(),
                cause: "it does not finish its work".into(),
            });
        }
        Ok(())
    }

    fn greeting(&self) -> Greeting {
        let config = self.options.config.as_ref().map(|config| config.to_json().to_string());
        Greeting { config: config.unwrap_or_default() }
    }

    /// Returns the first report of a membership, which says what the worker holds from before.
    fn enlistment(&self, run: &Run, peer_address: &Endpoint) -> Enlist {
        let replica = self.replica.borrow().clone();
        Enlist {
            run: run.id.clone(),
            term: run.term,
            address: peer_address.to_string(),
            name: format!("{}/{}", hostname(), std::process::id()),
            devices: self.devices.to_string(),
            holding: replica.as_ref().map(|replica| replica.holding()),
            rows: replica.map_or(Vec::new(), |replica| replica.rows.iter().copied().collect()),
        }
    }
}

/// Reads the run's config and opens its store, which checks that this worker can take part.
fn prepare_for_run(
    run: &Run,
    devices: &Devices,
    credentials: Credentials,
) -> Result<(TrainConfig, Store), TrainError> {
    let config = parse_config(&run.config).map_err(|cause| {
        TrainError::Refused(format!("this release cannot read the run's config: {cause}"))
    })?;
    devices.require(config.settings.optimiser.precision)?;
    Ok((config, open_shared_store(run, credentials)?))
}

fn parse_config(json: &str) -> Result<TrainConfig, String> {
    let value = serde_json::from_str(json).map_err(|cause| cause.to_string())?;
    TrainConfig::from_json(&value)
}

/// Opens the run's store. The same path may lead elsewhere on this machine, so it looks for the
/// coordinator's own term file there.
fn open_shared_store(run: &Run, credentials: Credentials) -> Result<Store, StoreError> {
    const NOT_SHARED: &str =
        "it is not the coordinator's store; use a directory or bucket that all share";
    let unusable = |cause: String| StoreError::new("use", run.store.clone(), cause);

    let location: Location = run.store.parse().map_err(unusable)?;
    if location.directory().is_some_and(|directory| !directory.exists()) {
        return Err(unusable(NOT_SHARED.into()));
    }
    let store = Store::from(AsyncStore::open(&location, credentials)?);
    if TermRecord::read(&store, run.term)?.is_none_or(|term| term.run != run.id) {
        return Err(unusable(NOT_SHARED.into()));
    }
    Ok(store)
}
