//! Runs the coordinator's process, which gives events to the [`RoundScheduler`] and carries out the
//! actions that it returns.

mod monitoring;
mod output;
mod service;

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use acctl_net::{AccessFile, Endpoint, Listener, ServerRole, hostname};
use acctl_objects::{AsyncStore, Credentials, Location, Store, StoreError};
use acctl_proto::training::coordinator_server::CoordinatorServer;
use acctl_proto::training::{Run, Wire};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use tonic::service::Routes;

pub use self::monitoring::status;
use self::monitoring::update_gauges;
use self::output::RunOutput;
use self::service::{CoordinatorService, Notice, OrderSender};
use super::coordinator_lease::{CoordinatorLease, TermRecord};
use super::rounds::{Action, Event, MemberId, RoundScheduler, TermPlan};
use super::timeouts::{GRACE_PERIOD, SHUTDOWN_WAIT};
use crate::checkpoint::{self, MODEL_FILE, SaveKeys};
use crate::{TrainConfig, TrainError, TrainProgress};

/// The scheduler is told this often that time has passed.
const TICK_INTERVAL: Duration = Duration::from_millis(50);
/// The gauges for monitoring are updated this often.
const GAUGE_INTERVAL: Duration = Duration::from_secs(1);
/// This many notices may wait for the main loop. Beyond that, the workers' streams have to wait.
const MAX_QUEUED_NOTICES: usize = 4096;

/// Where a coordinator keeps its run, how workers reach it, and how far it trains.
pub struct CoordinatorOptions {
    /// The directory or bucket of the run, which every worker must be able to reach.
    pub out: Location,
    /// The source of the credentials for `out`, if that is a bucket.
    pub credentials: Credentials,
    /// The access file with which workers join. It is created if it is missing.
    pub access: PathBuf,
    /// The address to listen on.
    pub listen: Endpoint,
    /// The address that workers are to connect to, if it is not the one listened on.
    pub advertise: Option<Endpoint>,
    /// The step to stop at, if it is not the config's last.
    pub until: Option<u64>,
    /// The first step waits up to 30 s for this many workers.
    pub expected: usize,
    /// If this is set, gradients travel between workers as bf16 and not as f32.
    pub bf16: bool,
    /// If this is set, workers exchange gradients while they compute.
    pub overlaps: bool,
    /// The workers have this many devices in all. It sets the batch of a config that scales it.
    pub total_devices: usize,
}

/// A coordinator that holds the lease on its run, and that workers can join.
// The fields are dropped in this order: the output's lock, the lease, the streams, the server, and
// last the runtime that they run on.
pub struct Coordinator {
    scheduler: RoundScheduler,
    output: RunOutput,
    lease: CoordinatorLease,
    access: AccessFile,
    /// The step of the checkpoint that it found, or 0.
    pub first: u64,
    /// The step at which it will stop.
    pub until: u64,
    /// The number of examples in each step.
    pub batch: usize,
    notice_sender: mpsc::Sender<Notice>,
    notices: mpsc::Receiver<Notice>,
    order_senders: HashMap<MemberId, OrderSender>,
    _server: AbortOnDropHandle<()>,
    runtime: Runtime,
}

impl Coordinator {
    /// Takes the lease on the run, checks its newest checkpoint, and starts to listen for workers.
    pub fn open(config: TrainConfig, options: &CoordinatorOptions) -> Result<Self, TrainError> {
        let out = &options.out;
        let store = Store::from(AsyncStore::create(out, options.credentials)?);
        let absolute_out =
            out.absolute().map_err(|cause| StoreError::new("use", out.to_string(), cause))?;

        let runtime = acctl_net::runtime(1)?;
        let access = AccessFile::read_or_create(&options.access, options.advertise.as_ref())?;
        if let Ok((_, address)) = runtime.block_on(access.connect_any(ServerRole::Coordinator)) {
            let path = options.access.clone();
            return Err(TrainError::AccessInUse { path, address: address.to_string() });
        }
        let listener = Listener::bind(&options.listen, options.advertise.as_ref())?;
        let address = listener.address().clone();

        // Only conditional writes keep a second coordinator from leading the same run.
        store.wait(|objects| objects.check_conditional_writes())?;
        let mut output = RunOutput::lock(store, out)?;
        // A live coordinator on this host would still hold the lock on the output, and its port.
        let is_dead = |last: &TermRecord| {
            last.host == hostname()
                && (output.is_exclusive() || last.address == address.to_string())
        };
        let lease = CoordinatorLease::acquire(&output.store, address.to_string(), is_dead)?;
        let config = checkpoint::settle_config(&output.store, config, options.total_devices)?;
        let batch = config.batch();
        let (first, until) = prepare_checkpoint(&output.store, &config, options.until)?;
        output.resume_metrics()?;

        let plan = TermPlan {
            settings: config.settings.clone(),
            term: lease.term.number,
            saved_step: first,
            until,
            expected_workers: options.expected,
            overlaps: options.overlaps,
        };
        let wire = if options.bf16 { Wire::Bf16 } else { Wire::F32 };
        let run = Run {
            id: lease.term.run.clone(),
            term: lease.term.number,
            config: config.to_json().to_string(),
            store: absolute_out,
            wire: wire.into(),
        };

        let (notice_sender, notices) = mpsc::channel(MAX_QUEUED_NOTICES);
        let service = CoordinatorService {
            run,
            config,
            notices: notice_sender.clone(),
            next_member_id: 1.into(),
        };
        let routes = Routes::new(CoordinatorServer::new(service));
        let _server = runtime.block_on(async { listener.spawn(&access, routes) })?;
        access.announce(ServerRole::Coordinator, &address);
        tracing::info!("listening at {address}; workers join with {}", options.access.display());

        Ok(Self {
            scheduler: RoundScheduler::new(plan),
            output,
            lease,
            access,
            first,
            until,
            batch,
            notice_sender,
            notices,
            order_senders: HashMap::new(),
            _server,
            runtime,
        })
    }

    /// Returns the path or URL of the model file.
    pub fn model_place(&self) -> String {
        self.output.store.place(MODEL_FILE)
    }

    /// Leads the run until its last step is saved, or until `should_stop` returns true and what has
    /// been trained is saved. Calls `report` as steps are logged, and returns the step of the
    /// newest checkpoint.
    pub fn run(
        mut self,
        mut should_stop: impl FnMut() -> bool,
        mut report: impl FnMut(TrainProgress),
    ) -> Result<u64, TrainError> {
        let start = Instant::now();
        let mut last_tick: Option<Instant> = None;
        let mut last_gauge_update: Option<Instant> = None;
        let mut stopping_since: Option<Instant> = None;
        let result = loop {
            if self.lease.is_lost() {
                return Err(TrainError::Superseded(self.output.store.place("")));
            }
            if stopping_since.is_some_and(|since| since.elapsed() > GRACE_PERIOD) {
                return Err(TrainError::Unsaved(self.scheduler.status().step));
            }

            let event = if last_tick.is_some_and(|tick| tick.elapsed() < TICK_INTERVAL) {
                let Some(event) = self.next_event() else { continue };
                event
            } else if stopping_since.is_none() && should_stop() {
                stopping_since = Some(Instant::now());
                Event::Stop
            } else {
                last_tick = Some(Instant::now());
                if last_gauge_update.is_none_or(|update| update.elapsed() > GAUGE_INTERVAL) {
                    last_gauge_update = last_tick;
                    update_gauges(&self.scheduler.status());
                }
                Event::Tick
            };

            let actions = self.scheduler.handle(event, start.elapsed());
            match self.carry_out(actions, &mut report) {
                Ok(None) => {}
                Ok(Some(saved_step)) => break Ok(saved_step),
                Err(cause) => break Err(cause),
            }
        };

        if result.as_ref().is_ok_and(|&saved_step| saved_step == self.until) {
            self.output.metrics.rewind(self.until)?;
            self.access.announce_finished(ServerRole::Coordinator);
        }
        self.wait_for_workers_to_leave();
        result
    }

    /// Gives the last orders time to arrive. A worker closes its link once it has had them.
    fn wait_for_workers_to_leave(&mut self) {
        let start = Instant::now();
        while !self.order_senders.is_empty() && start.elapsed() < SHUTDOWN_WAIT {
            self.next_event();
        }
    }

    /// Waits at most one tick for a notice and deals with it. Returns the event in it, if any.
    fn next_event(&mut self) -> Option<Event> {
        let next = async { tokio::time::timeout(TICK_INTERVAL, self.notices.recv()).await };
        let Ok(Some(notice)) = self.runtime.block_on(next) else { return None };
        match notice {
            Notice::Connected(id, orders) => {
                self.order_senders.insert(id, orders);
                None
            }
            Notice::StatusWanted(caller) => {
                // The caller may have given up by now.
                let _ = caller.send(self.scheduler.status());
                None
            }
            Notice::Event(event) => {
                if let Event::Left(id) = event {
                    self.order_senders.remove(&id);
                }
                Some(event)
            }
        }
    }

    /// Carries out actions in order, up to the first that fails. Returns the last saved step if
    /// the term has ended.
    fn carry_out(
        &mut self,
        actions: Vec<Action>,
        report: &mut impl FnMut(TrainProgress),
    ) -> Result<Option<u64>, TrainError> {
        for action in actions {
            match action {
                Action::Order(id, order) => {
                    // A worker that misses an order must get no later one. So its stream is ended,
                    // and it joins again.
                    if let Some(sender) = self.order_senders.get(&id)
                        && sender.try_send(Ok(order)).is_err()
                    {
                        self.order_senders.remove(&id);
                    }
                }
                Action::Record(row) => {
                    let loss = self.output.metrics.record(&row)?;
                    report(TrainProgress::new(&row, loss));
                }
                Action::Backfill(rows) => {
                    let last_logged = self.output.metrics.last_step();
                    for row in rows.iter().filter(|row| row.step > last_logged) {
                        self.output.metrics.record(row)?;
                    }
                }
                Action::Publish { task, step } => self.publish_in_background(task, step)?,
                Action::End(result) => return result.map(Some),
            }
        }
        Ok(None)
    }

    /// Publishes a staged save on a thread of its own, which reports back with an event.
    fn publish_in_background(&self, task: u64, step: u64) -> Result<(), TrainError> {
        let publication = self.output.prepare_publication(self.lease.term.clone(), task, step)?;
        let notices = self.notice_sender.clone();
        std::thread::spawn(move || {
            let result = publication.publish().map_err(|cause| cause.to_string());
            // The coordinator may have ended by now.
            let _ = notices.blocking_send(Notice::Event(Event::Published(result)));
        });
        Ok(())
    }
}

/// Checks the newest checkpoint. It writes one itself if nothing is left to train, or if starting
/// the run needs files that workers may lack. Returns the step at which the term starts, and the
/// step at which it stops.
fn prepare_checkpoint(
    store: &Store,
    config: &TrainConfig,
    until: Option<u64>,
) -> Result<(u64, u64), TrainError> {
    // Reading it here refuses other settings now, and not only when the first worker comes.
    let resumed = checkpoint::load(store, config)?;
    let first = resumed.as_ref().map_or(0, |(_, state)| state.step);
    let until = until.unwrap_or(config.steps().max(first));
    if first > until {
        return Err(TrainError::Past { reached: first, asked: until });
    }

    if let Some((network, state)) = resumed {
        if first == until {
            // Nothing is left to train, but the model may be missing or have new sampling settings.
            checkpoint::write(store, &SaveKeys::for_step(first), config, &network, &state)?;
        }
    } else if config.needs_local_files() {
        // Workers may lack the files, and so start from a checkpoint.
        let (network, state) = checkpoint::load_or_start(store, config)?;
        checkpoint::write(store, &SaveKeys::for_step(0), config, &network, &state)?;
    }
    Ok((first, until))
}
