//! A training worker's process. It joins a run, and joins it again whenever it loses its place.

mod exchange;
mod peer;
mod replica;
mod session;
mod wire;

use std::net::{ToSocketAddrs, UdpSocket};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use acctl_model::Devices;
use acctl_net::{
    AccessFile, Endpoint, Listener, NetError, ServerConnector, ServerRole, blocking, describe,
    health, hostname, is_transient,
};
use acctl_objects::{AsyncStore, Credentials, Location, Store, StoreError};
use acctl_proto::training::coordinator_client::CoordinatorClient;
use acctl_proto::training::dismiss::Then;
use acctl_proto::training::peer_server::PeerServer;
use acctl_proto::training::{Dismiss, Enlist, Greeting, Report, Run, report};
use burn::train::Interrupter;
use serde::Serialize;
use tokio::sync::{Mutex, mpsc, watch};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::service::Routes;
use tonic::transport::Channel;

use self::replica::{Bench, Held};
use self::session::Session;
use super::PROTOCOL;
use super::claim::Term;
use super::timeouts::GRACE;
use crate::{TrainConfig, TrainError};

/// A worker gives up after this many tries in a row in which it held up the run or failed to reach
/// the store. It waits 1, 2, 4… seconds between them.
const MAX_SETBACKS: u32 = 7;

/// How to work for a run.
pub struct TrainWorkerOptions {
    pub access: PathBuf,
    pub credentials: Credentials,
    /// If given, a run with other settings is refused.
    pub config: Option<TrainConfig>,
    /// For the other workers.
    pub listen: Option<Endpoint>,
    pub advertise: Option<Endpoint>,
    /// How long to wait for a coordinator.
    pub patience: Duration,
}

/// What a worker did.
#[derive(Serialize)]
pub struct TrainWorkerSummary {
    /// Whether the run reached its end.
    pub finished: bool,
    /// That it took part in.
    pub steps: u64,
    /// Of its replica at the end.
    pub step: Option<u64>,
    pub hash: Option<String>,
}

/// Why a membership ended without a dismissal.
enum Setback {
    /// The link to the coordinator failed.
    Passing(TrainError),
    Fault(TrainError),
}

impl<E: Into<TrainError>> From<E> for Setback {
    fn from(cause: E) -> Self {
        Self::Fault(cause.into())
    }
}

fn call_failed(status: tonic::Status) -> Setback {
    match status.code() {
        _ if is_transient(&status) => Setback::Passing(TrainError::Silent(describe(&status))),
        tonic::Code::Unimplemented => TrainError::Refused(
            "that server does not speak this release's training protocol".into(),
        )
        .into(),
        _ => TrainError::Refused(describe(&status)).into(),
    }
}

struct Worker {
    options: TrainWorkerOptions,
    devices: Devices,
    interrupter: Interrupter,
    /// The run that `held` belongs to.
    run: String,
    held: watch::Sender<Held>,
    bench: Arc<Mutex<Bench>>,
    steps: u64,
    setbacks: u32,
}

/// Works until the run ends, or until interrupted.
pub fn work(
    options: TrainWorkerOptions,
    devices: Devices,
    interrupter: &Interrupter,
) -> Result<TrainWorkerSummary, TrainError> {
    let mut worker = Worker {
        options,
        bench: Arc::new(Bench::new(devices.clone()).into()),
        devices,
        interrupter: interrupter.clone(),
        run: String::new(),
        held: watch::Sender::new(None),
        steps: 0,
        setbacks: 0,
    };
    let runtime = acctl_net::runtime(rayon::current_num_threads())?;
    let worked = runtime.block_on(spawned(async move {
        let (stopped, held) = (worker.stopped(), worker.held.subscribe());
        let finished = tokio::select! {
            finished = worker.serve() => finished?,
            () = async { stopped.await; tokio::time::sleep(GRACE).await } => {
                return Err(TrainError::Unsaved(held.borrow().as_ref().map_or(0, |r| r.state.step)));
            }
        };
        let held = held.borrow().clone();
        let (step, hash) = held.map(|replica| (replica.state.step, replica.hash())).unzip();
        Ok(TrainWorkerSummary { finished, steps: worker.steps, step, hash })
    }));
    // A device may still be busy with a round that was dropped.
    runtime.shutdown_background();
    worked
}

/// Runs `work` on the runtime's own threads, beside the links that it waits on.
async fn spawned<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
    tokio::spawn(work).await.unwrap_or_else(|ended| std::panic::resume_unwind(ended.into_panic()))
}

impl Worker {
    fn stopped(&self) -> impl Future<Output = ()> + use<> {
        let interrupter = self.interrupter.clone();
        acctl_net::until(move || interrupter.should_stop())
    }

    /// Says whether the run finished.
    async fn serve(&mut self) -> Result<bool, TrainError> {
        let mut dialler =
            ServerConnector::early(self.options.access.clone(), ServerRole::Coordinator);
        let (patience, mut pause) = (self.options.patience, Duration::ZERO);
        loop {
            let dial = async {
                tokio::time::sleep(pause).await;
                dialler.dial(patience).await
            };
            let link = tokio::select! {
                biased;
                () = self.stopped() => return Ok(false),
                link = dial => link,
            };
            let (access, channel, address) = match link {
                Err(NetError::Finished { .. }) => return Ok(true),
                link => link?,
            };
            let (cause, is_own) = match self.join(access, channel, &address).await {
                Ok(dismiss) => match (dismiss.then(), dismiss.reason) {
                    (Then::Finish, _) => return Ok(true),
                    (Then::Leave, _) => return Ok(false),
                    (Then::Fail, reason) => return Err(TrainError::Refused(reason)),
                    (Then::Retry, reason) => (TrainError::Refused(reason), true),
                    (Then::Return, _) => (TrainError::Silent("it is stopping".into()), false),
                },
                Err(Setback::Passing(cause)) => (cause, false),
                Err(Setback::Fault(cause @ TrainError::Store(_))) if self.steps > 0 => {
                    (cause, true)
                }
                Err(Setback::Fault(cause)) => return Err(cause),
            };
            pause = Duration::from_millis(if is_own { 1000 << self.setbacks } else { 200 });
            self.setbacks += u32::from(is_own);
            if self.setbacks == MAX_SETBACKS {
                return Err(cause);
            }
            tracing::warn!("{cause}");
        }
    }

    async fn join(
        &mut self,
        access: AccessFile,
        channel: Channel,
        coordinator: &Endpoint,
    ) -> Result<Dismiss, Setback> {
        // A worker whose device hangs would only hold up the others again.
        let idle = tokio::time::timeout(self.options.patience.max(GRACE), self.bench.lock()).await;
        let (device, cause) = (self.devices.to_string(), "it does not finish its work".into());
        drop(idle.map_err(|_| acctl_model::DeviceError::Failed { device, cause })?);

        let mut client = CoordinatorClient::new(channel);
        let config = self.options.config.as_ref().map(|config| config.to_json().to_string());
        let greeting = Greeting { protocol: PROTOCOL, config: config.unwrap_or_default() };
        let run = client.describe(greeting).await.map_err(call_failed)?.into_inner();
        let (asked, devices, credentials) =
            (run.clone(), self.devices.clone(), self.options.credentials);
        let (config, store) = blocking(move || prepare(&asked, &devices, credentials)).await?;
        // From now on it serves runs of these settings only.
        self.options.config = Some(config.clone());
        if std::mem::replace(&mut self.run, run.id.clone()) != run.id {
            self.held.send_replace(None);
        }

        let (config, term, gate) = (Arc::new(config), run.term, watch::Sender::new(None));
        let listener = self.listen(coordinator)?;
        let held = self.held.borrow().clone();
        let enlist = Enlist {
            run: run.id.clone(),
            term,
            address: listener.address().to_string(),
            name: format!("{}/{}", hostname(), std::process::id()),
            devices: self.devices.to_string(),
            holding: held.as_ref().map(|replica| replica.holding()),
            rows: held.map_or(Vec::new(), |replica| replica.rows.iter().copied().collect()),
        };
        let service = peer::Service {
            term,
            config: config.clone(),
            gate: gate.subscribe(),
            held: self.held.subscribe(),
        };
        let _server = listener.spawn(&access, Routes::new(PeerServer::new(service)))?;

        let (reports, stream) = mpsc::unbounded_channel();
        let _ = reports.send(Report { task: 0, kind: Some(report::Kind::Enlist(enlist)) });
        let orders =
            client.join(UnboundedReceiverStream::new(stream)).await.map_err(call_failed)?;
        tracing::info!("joined the run at {coordinator}");
        let session = Session { access, config, store, term, wire: run.wire(), reports, gate };
        // The link is pinged, so the membership ends soon after the coordinator falls silent.
        health::vouch("coordinator", Duration::from_secs(u32::MAX.into()));
        let ending = self.follow(session.into(), orders.into_inner()).await;
        health::deny("coordinator");
        ending
    }

    /// Unless told otherwise, on the interface that leads to the coordinator.
    fn listen(&self, coordinator: &Endpoint) -> Result<Listener, NetError> {
        let TrainWorkerOptions { listen, advertise, .. } = &self.options;
        let route =
            (&*coordinator.host, coordinator.port).to_socket_addrs().ok().and_then(|mut all| {
                // Connecting a UDP socket only looks up the route; nothing is sent.
                all.find_map(|to| {
                    let socket =
                        UdpSocket::bind(if to.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).ok()?;
                    socket.connect(to).and_then(|()| socket.local_addr()).ok()
                })
            });
        let anywhere = Endpoint { host: "0.0.0.0".into(), port: 0 };
        let route = route.map(|own| Endpoint { port: 0, ..own.into() });
        match (listen, route) {
            (Some(listen), _) => Listener::bind(listen, advertise.as_ref()),
            // A host may know its own name as a loopback address, which other hosts cannot use.
            (None, Some(own)) if own.is_loopback() && !coordinator.is_loopback() => {
                let shared = Endpoint { port: 0, ..coordinator.clone() };
                Listener::bind(&anywhere, advertise.as_ref().or(Some(&shared)))
            }
            (None, Some(own)) if advertise.is_none() => Listener::bind(&own, None),
            (None, _) => Listener::bind(&anywhere, advertise.as_ref()),
        }
    }
}

/// Checks that this worker can do what the run needs.
fn prepare(
    run: &Run,
    devices: &Devices,
    credentials: Credentials,
) -> Result<(TrainConfig, Store), TrainError> {
    let config = serde_json::from_str(&run.config).map_err(|cause| cause.to_string());
    let config = config.and_then(|json| TrainConfig::from_json(&json)).map_err(|cause| {
        TrainError::Refused(format!("this release cannot read the run's config: {cause}"))
    })?;
    devices.require(config.settings.optimiser.precision)?;
    let unusable = |cause: String| StoreError::new("use", run.store.clone(), cause);
    let location: Location = run.store.parse().map_err(unusable)?;
    let elsewhere = || {
        unusable(
            "it is not the coordinator's store; use a directory or bucket that all share".into(),
        )
    };
    if location.directory().is_some_and(|directory| !directory.exists()) {
        return Err(elsewhere().into());
    }
    let store = Store::from(AsyncStore::open(&location, credentials)?);
    Term::read(&store, run.term)?.filter(|term| term.run == run.id).ok_or_else(elsewhere)?;
    Ok((config, store))
}
