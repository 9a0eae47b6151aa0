//! The coordinator's process: it feeds events to [`Rounds`], and carries out the actions.

mod output;
mod service;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use acctl_net::{AccessFile, Endpoint, Listener, ServerRole, describe, hostname};
use acctl_objects::{AsyncStore, Credentials, Location, Store, StoreError};
use acctl_proto::training::coordinator_client::CoordinatorClient;
use acctl_proto::training::coordinator_server::CoordinatorServer;
use acctl_proto::training::{Run, RunStatus, StatusRequest, Wire};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use tonic::service::Routes;

use self::output::Output;
use self::service::{Notice, Orders, Service};
use super::claim::{Claim, Term};
use super::rounds::{Action, Brief, Event, Id, Rounds};
use super::timeouts::{FAREWELL, GRACE};
use crate::checkpoint::{self, MODEL_FILE};
use crate::{TrainConfig, TrainError, TrainProgress};

const TICK: Duration = Duration::from_millis(50);
const MEASURE_EVERY: Duration = Duration::from_secs(1);
/// Notices that may wait. Beyond that, the workers' streams do.
const BACKLOG: usize = 4096;

/// How to lead a run.
pub struct CoordinatorOptions {
    pub out: Location,
    pub credentials: Credentials,
    pub access: PathBuf,
    pub listen: Endpoint,
    pub advertise: Option<Endpoint>,
    /// The step to stop at, if not the config's last.
    pub until: Option<u64>,
    /// The first step waits a while for this many workers.
    pub expected: usize,
    /// Gradients travel as bf16.
    pub bf16: bool,
}

/// A run that has been claimed, and that workers can join.
pub struct Coordinator {
    rounds: Rounds,
    output: Output,
    claim: Claim,
    access: AccessFile,
    /// The step of the checkpoint that it found.
    pub first: u64,
    pub until: u64,
    notices: (mpsc::Sender<Notice>, mpsc::Receiver<Notice>),
    links: HashMap<Id, Orders>,
    _server: AbortOnDropHandle<()>,
    runtime: Runtime,
}

impl Coordinator {
    pub fn open(config: TrainConfig, options: &CoordinatorOptions) -> Result<Self, TrainError> {
        let CoordinatorOptions { out, credentials, expected, .. } = options;
        let store = Store::from(AsyncStore::create(out, *credentials)?);
        let place =
            out.absolute().map_err(|cause| StoreError::new("use", out.to_string(), cause))?;
        let (runtime, access) = (
            acctl_net::runtime(1)?,
            AccessFile::read_or_create(&options.access, options.advertise.as_ref())?,
        );
        if let Ok((_, address)) = runtime.block_on(access.connect_any(ServerRole::Coordinator)) {
            let (path, address) = (options.access.clone(), address.to_string());
            return Err(TrainError::AccessInUse { path, address });
        }
        let listener = Listener::bind(&options.listen, options.advertise.as_ref())?;
        let (address, mut output) = (listener.address().clone(), Output::lock(store, out)?);
        let is_dead = |last: &Term| {
            last.host == hostname()
                && (output.is_exclusive() || last.address == address.to_string())
        };
        let claim = Claim::take(&output.store, address.to_string(), is_dead)?;

        // Read once, to refuse other settings now and not when the first worker comes.
        let resumed = checkpoint::load(&output.store, &config)?;
        let (first, is_new) =
            (resumed.as_ref().map_or(0, |(_, state)| state.step), resumed.is_none());
        let until = options.until.unwrap_or(config.steps().max(first));
        if first > until {
            return Err(TrainError::Past { reached: first, asked: until });
        } else if let Some((network, state)) = resumed.filter(|_| first == until) {
            // Nothing is left to train, but the model may be missing or have new sampling settings.
            checkpoint::write(
                &output.store,
                &checkpoint::SaveKeys::for_step(first),
                &config,
                &network,
                &state,
            )?;
        } else if is_new && config.needs_local_files() {
            // Workers may lack the files, and so start from a checkpoint.
            let (network, state) = checkpoint::load_or_start(&output.store, &config)?;
            checkpoint::write(
                &output.store,
                &checkpoint::SaveKeys::for_step(0),
                &config,
                &network,
                &state,
            )?;
        }
        output.resume()?;

        let (term, settings) = (claim.term.number, config.settings.clone());
        let run = Run {
            id: claim.term.run.clone(),
            term,
            config: config.to_json().to_string(),
            store: place,
            wire: if options.bf16 { Wire::Bf16 } else { Wire::F32 }.into(),
        };
        let notices = mpsc::channel(BACKLOG);
        let service = Service { run, config, notices: notices.0.clone(), links: 1.into() };
        let routes = Routes::new(CoordinatorServer::new(service));
        let _server = runtime.block_on(async { listener.spawn(&access, routes) })?;
        access.announce(ServerRole::Coordinator, &address);
        tracing::info!("listening at {address}; workers join with {}", options.access.display());

        let rounds =
            Rounds::new(Brief { settings, term, saved: first, until, expected: *expected });
        let links = HashMap::new();
        Ok(Self { rounds, output, claim, access, first, until, notices, links, _server, runtime })
    }

    pub fn model_place(&self) -> String {
        self.output.store.place(MODEL_FILE)
    }

    /// Leads until the last step is saved, or until `should_stop`, and then saves. Returns the step
    /// of the newest checkpoint.
    pub fn run(
        mut self,
        mut should_stop: impl FnMut() -> bool,
        mut report: impl FnMut(TrainProgress),
    ) -> Result<u64, TrainError> {
        let (start, mut ticked, mut stopped) = (Instant::now(), None::<Instant>, None::<Instant>);
        let mut measured = None::<Instant>;
        let step = loop {
            let event = if self.claim.is_lost() {
                return Err(TrainError::Superseded(self.output.store.place("")));
            } else if stopped.is_some_and(|since| since.elapsed() > GRACE) {
                return Err(TrainError::Unsaved(self.rounds.status().step));
            } else if ticked.is_some_and(|since| since.elapsed() < TICK) {
                let Some(event) = self.next_event() else { continue };
                event
            } else if stopped.is_none() && should_stop() {
                stopped = Some(Instant::now());
                Event::Stop
            } else {
                ticked = Some(Instant::now());
                if measured.is_none_or(|since| since.elapsed() > MEASURE_EVERY) {
                    measured = ticked;
                    measure(&self.rounds.status());
                }
                Event::Tick
            };
            let mut actions = self.rounds.handle(event, start.elapsed()).into_iter();
            if let Some(ending) =
                actions.find_map(|action| self.act(action, &mut report).transpose())
            {
                break ending;
            }
        };
        if step.as_ref().is_ok_and(|&step| step == self.until) {
            self.output.metrics.rewind(self.until)?;
            self.access.announce_finished(ServerRole::Coordinator);
        }
        let ended = Instant::now();
        while !self.links.is_empty() && ended.elapsed() < FAREWELL {
            self.next_event();
        }
        step
    }

    /// Waits a tick at most.
    fn next_event(&mut self) -> Option<Event> {
        let next = async { tokio::time::timeout(TICK, self.notices.1.recv()).await };
        match self.runtime.block_on(next).ok()?? {
            Notice::Linked(id, orders) => drop(self.links.insert(id, orders)),
            Notice::Asked(answer) => drop(answer.send(self.rounds.status())),
            Notice::Event(event) => {
                if let Event::Left(id) = event {
                    self.links.remove(&id);
                }
                return Some(event);
            }
        }
        None
    }

    /// Gives the last saved step once the term has ended.
    fn act(
        &mut self,
        action: Action,
        report: &mut impl FnMut(TrainProgress),
    ) -> Result<Option<u64>, TrainError> {
        match action {
            // A worker that misses an order must get no later one. Its stream ends, and it rejoins.
            Action::Order(id, order) => {
                if self.links.get(&id).is_some_and(|link| link.try_send(Ok(order)).is_err()) {
                    self.links.remove(&id);
                }
            }
            Action::Record(row) => {
                let loss = self.output.metrics.record(&row, self.until)?;
                report(TrainProgress { step: row.step, loss, validation: row.validation_error });
            }
            Action::Recall(rows) => {
                let last = self.output.metrics.last_step();
                for row in rows.iter().filter(|row| row.step > last) {
                    self.output.metrics.record(row, self.until)?;
                }
            }
            Action::Publish { task, step } => {
                let publish = self.output.publication(self.claim.term.clone(), task, step)?;
                let notices = self.notices.0.clone();
                std::thread::spawn(move || {
                    let outcome = publish().map_err(|cause| cause.to_string());
                    notices.blocking_send(Notice::Event(Event::Published(outcome))).ok()
                });
            }
            Action::End(outcome) => return outcome.map(Some),
        }
        Ok(None)
    }
}

fn measure(status: &RunStatus) {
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

/// Asks the coordinator of an access file how its run is going.
pub fn status(access: &Path) -> Result<RunStatus, TrainError> {
    let access = AccessFile::read(access, ServerRole::Coordinator)?;
    acctl_net::runtime(1)?.block_on(async {
        let (channel, _) = access.connect_any(ServerRole::Coordinator).await?;
        let answer = CoordinatorClient::new(channel).status(StatusRequest {}).await;
        Ok(answer.map_err(|status| TrainError::Silent(describe(&status)))?.into_inner())
    })
}
