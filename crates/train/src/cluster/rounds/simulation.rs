//! Tests [`RoundScheduler`] against simulated workers, under seeded random schedules.
//!
//! Messages keep their order on one link but not between links, and any process or link may fail
//! between any two of them.
//!
//! A simulated replica is a step count and a checksum of its history. The workers know nothing of
//! the coordinator's reasoning: they check what they are told to add up and to apply.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use acctl_physics::random::{Purpose, Stream, stream};
use acctl_proto::training::dismiss::Then;
use acctl_proto::training::order::Kind as OrderKind;
use acctl_proto::training::report::Kind as ReportKind;
use acctl_proto::training::*;
use rand::RngExt;

use super::state::shares::count_examples;
use super::{Action, Event, MemberId, RoundScheduler, TermPlan};
use crate::TrainConfig;

const BATCH: u32 = 300;
const STEPS: u64 = 12;
const VALIDATE_EVERY: u64 = 3;
const CHECKPOINT_EVERY: u64 = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
struct FakeReplica {
    version: Version,
    /// A checksum of the rounds that have been applied to it.
    content: u64,
    loss_scale: f32,
    /// A bit has flipped in it, or in a replica that it comes from.
    corrupt: bool,
}

/// A worker, with the messages that are on their way to and from it.
#[derive(Default)]
struct FakeWorker {
    /// This is `None` while it is not connected.
    id: Option<MemberId>,
    replica: Option<FakeReplica>,
    rows: Vec<Row>,
    orders: VecDeque<Order>,
    reports: VecDeque<Report>,
    roster: Vec<MemberId>,
    task: Option<Order>,
    /// The number of the round whose summed gradient it has.
    reduced: Option<u64>,
    /// It follows orders, but makes no progress on its task.
    hung: bool,
    /// The other workers cannot connect to it, though the coordinator can.
    unreachable: bool,
}

/// The order that each member computed in one round, with its base, examples and loss scale.
type RoundParts = BTreeMap<MemberId, Round>;

/// Counts how often each path was taken, so that the tests can tell that all were tried.
#[derive(Debug, Default)]
struct Coverage {
    commits: u64,
    /// A new task replaced one that a worker had not finished.
    redone: u64,
    /// A worker's rows extended the log.
    adopted: u64,
    /// A step was logged for a second time.
    rolled_back: u64,
    /// A worker was dismissed for holding up the others.
    evicted: u64,
    /// A corrupt replica was replaced.
    repaired: u64,
    /// A gradient overflowed.
    rescaled: u64,
}

/// A coordinator, its workers and the store, with records against which the orders are checked.
struct Simulation<'a> {
    rng: Stream,
    config: &'a TrainConfig,
    scheduler: RoundScheduler,
    term: u64,
    now: Duration,
    last_member_id: MemberId,
    workers: Vec<FakeWorker>,
    /// The index in `workers` of each connected member.
    worker_of_member: HashMap<MemberId, usize>,
    /// These reports and closings are still on their way from workers that are gone.
    late_events: VecDeque<Event>,
    /// The parts of each round of this term, by its number.
    parts: HashMap<u64, RoundParts>,
    /// The round that took each version's next step in this term.
    successors: HashMap<Version, u64>,
    /// What each member last gave as its hash of each version.
    hashes: HashMap<(MemberId, Version), u64>,
    /// The replica that each save of this term has staged, by its number.
    staged: HashMap<u64, FakeReplica>,
    /// The number and the step of the save that is being published.
    publishing: Option<(u64, u64)>,
    checkpoint: Option<FakeReplica>,
    /// The steps of the rows in the metrics.
    log: Vec<u64>,
    /// The furthest step that must survive, as long as only orderly things happen.
    must_survive: u64,
    finished: bool,
    coverage: &'a mut Coverage,
}

fn holding(replica: FakeReplica) -> Holding {
    Holding { version: Some(replica.version), loss_scale: replica.loss_scale }
}

fn broken_link(member: MemberId) -> ReportKind {
    ReportKind::Broken(Broken { member, cause: String::new() })
}

fn new_scheduler(config: &TrainConfig, term: u64, saved: u64) -> RoundScheduler {
    RoundScheduler::new(TermPlan {
        overlaps: true,
        settings: config.settings.clone(),
        term,
        saved_step: saved,
        until: STEPS,
        expected_workers: 2,
    })
}

impl Simulation<'_> {
    fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    fn saved(&self) -> u64 {
        self.checkpoint.map_or(0, |replica| replica.version.step)
    }

    /// Gives the scheduler an event, and checks and carries out its actions.
    fn handle(&mut self, event: Event) {
        for action in self.scheduler.handle(event, self.now) {
            match action {
                Action::Order(id, order) => self.send(id, order),
                Action::Record(row) => {
                    assert!(row.step <= self.log.len() as u64 + 1, "a gap in the metrics");
                    self.coverage.rolled_back += u64::from(row.step <= self.log.len() as u64);
                    self.log.truncate(row.step as usize - 1);
                    self.log.push(row.step);
                }
                Action::Backfill(rows) => {
                    let last = self.log.len() as u64;
                    self.log.extend(rows.iter().map(|row| row.step).filter(|&step| step > last));
                    self.coverage.adopted += u64::from(self.log.len() as u64 > last);
                }
                Action::Publish { task, step } => {
                    assert!(self.publishing.replace((task, step)).is_none())
                }
                Action::End(outcome) => {
                    assert_eq!(outcome.unwrap(), self.saved());
                    assert!(self.saved() >= self.must_survive, "an orderly stop lost steps");
                    self.finished = self.saved() == STEPS;
                    if !self.finished {
                        self.restart();
                    }
                }
            }
        }
    }

    fn send(&mut self, id: MemberId, order: Order) {
        if let Some(OrderKind::Commit(Commit { row: Some(row), .. })) = &order.kind {
            self.check_commit(id, order.task, row);
        }
        if let Some(&index) = self.worker_of_member.get(&id) {
            self.workers[index].orders.push_back(order);
        }
    }

    /// Checks, on the first commit of a round, that the round makes a correct step.
    fn check_commit(&mut self, id: MemberId, task: u64, row: &Row) {
        let parts = &self.parts[&task];
        let base = parts[&id].base.unwrap();
        if self.successors.insert(base, task) == Some(task) {
            return;
        }

        let mut spans: Vec<Span> = parts.values().flat_map(|part| part.examples.clone()).collect();
        spans.sort_by_key(|span| span.start);
        let mut end = 0;
        for span in &spans {
            assert_eq!(span.start, end, "an example is lost or used twice: {spans:?}");
            end = span.end;
        }
        assert_eq!(end, BATCH, "an example is lost or used twice: {spans:?}");

        let loss_scale = parts[&id].loss_scale;
        assert!(
            parts.values().all(|part| part.base == Some(base) && part.loss_scale == loss_scale)
        );
        assert_eq!(row.step, base.step + 1);
        assert!(row.gradient_norm.is_finite());
        assert!((row.loss - 1.0).abs() < 1e-9, "the sum is not of this round's parts");

        let hashes: Vec<_> = parts.keys().filter_map(|&id| self.hashes.get(&(id, base))).collect();
        assert!(hashes.iter().all(|hash| *hash == hashes[0]), "replicas train apart");
        if base.step.is_multiple_of(VALIDATE_EVERY) {
            assert_eq!(hashes.len(), parts.len(), "a review is missed");
        }
        self.coverage.commits += 1;
        self.must_survive = row.step;
    }

    /// Starts a new coordinator, which knows only the store. Its metrics may reach no further than
    /// the checkpoint.
    fn restart(&mut self) {
        // The last orders reach some workers and not others.
        for index in 0..self.workers.len() {
            while !self.workers[index].orders.is_empty() && self.chance(0.5) {
                self.follow_next_order(index);
            }
            self.disconnect(index);
        }
        self.term += 1;
        self.now = Duration::ZERO;
        self.publishing = None;
        self.scheduler = new_scheduler(self.config, self.term, self.saved());
        self.late_events.clear();
        self.parts.clear();
        self.successors.clear();
        self.staged.clear();
        if self.chance(0.5) {
            self.log.truncate(self.saved() as usize);
        }
    }

    /// Cuts a worker's link. It keeps its replica, and the reports that it has sent arrive late.
    fn disconnect(&mut self, index: usize) {
        let FakeWorker { id, replica, rows, reports, .. } =
            std::mem::take(&mut self.workers[index]);
        self.workers[index] = FakeWorker { replica, rows, ..FakeWorker::default() };
        if let Some(id) = id {
            self.worker_of_member.remove(&id);
            self.late_events.extend(reports.into_iter().map(|report| Event::Report(id, report)));
            self.late_events.push_back(Event::Left(id));
        }
    }

    fn report(&mut self, index: usize, task: u64, reply: ReportKind) {
        self.workers[index].reports.push_back(Report { task, kind: Some(reply) });
    }

    fn follow_next_order(&mut self, index: usize) {
        let worker = &mut self.workers[index];
        let Some(order) = worker.orders.pop_front() else { return };
        match order.kind.clone().unwrap() {
            OrderKind::Roster(Roster { members, rank, .. }) => {
                worker.roster = members.iter().map(|member| member.id).collect();
                assert_eq!(Some(worker.roster[rank as usize]), worker.id);
            }
            OrderKind::Commit(Commit { row, loss_scale }) => {
                assert_eq!(worker.reduced.take(), Some(order.task), "a commit before its sum");
                let replica = worker.replica.as_mut().unwrap();
                let step = row.unwrap().step;
                assert_eq!(step, replica.version.step + 1);
                replica.version = Version { step, term: self.term, task: order.task };
                replica.content = replica.content.wrapping_mul(31).wrapping_add(order.task);
                replica.loss_scale = loss_scale;
                worker.rows.extend(row);
            }
            OrderKind::Save(_) => {
                self.staged.insert(order.task, worker.replica.expect("a save of nothing"));
                let error = if self.chance(0.1) { "the disk is full" } else { "" }.into();
                self.report(index, order.task, ReportKind::Saved(Saved { error }));
            }
            OrderKind::Dismiss(dismiss) => {
                assert_ne!(dismiss.then(), Then::Fail);
                self.coverage.evicted += u64::from(dismiss.then() == Then::Retry);
                self.disconnect(index);
                if dismiss.then() == Then::Leave {
                    self.workers[index] = FakeWorker::default();
                }
            }
            task => {
                match task {
                    OrderKind::Round(round) => {
                        assert_eq!(round.base, worker.replica.map(|held| held.version))
                    }
                    OrderKind::Review(_) => assert!(worker.replica.is_some()),
                    _ => {
                        self.coverage.repaired +=
                            u64::from(worker.replica.is_some_and(|held| held.corrupt));
                        worker.replica = None;
                        worker.rows.clear();
                    }
                }
                self.coverage.redone += u64::from(worker.task.is_some());
                worker.task = Some(order);
                worker.reduced = None;
            }
        }
    }

    fn reachable_worker(&self, id: MemberId) -> Option<&FakeWorker> {
        let peer = &self.workers[*self.worker_of_member.get(&id)?];
        if peer.unreachable { None } else { Some(peer) }
    }

    /// Moves a worker's task on, unless it hangs or has to wait for another worker.
    fn work_on_task(&mut self, index: usize) {
        let worker = &self.workers[index];
        if worker.hung {
            return;
        }
        let Some(id) = worker.id else { return };
        let Some(Order { task, kind: Some(kind) }) = worker.task.clone() else { return };

        let last_reply = match kind {
            OrderKind::Restore(_) => Some(self.restore(index, task)),
            OrderKind::Copy(CopyFrom { source: Some(source), version }) => {
                self.copy(index, source.id, version)
            }
            OrderKind::Review(_) => {
                let FakeReplica { version, content, .. } = worker.replica.unwrap();
                self.hashes.insert((id, version), content);
                let hash = content.to_string();
                Some(ReportKind::Reviewed(Reviewed { hash, ..Reviewed::default() }))
            }
            OrderKind::Round(round) => {
                let has_computed =
                    self.parts.get(&task).is_some_and(|parts| parts.contains_key(&id));
                if has_computed {
                    self.exchange(index, id, task, &round)
                } else {
                    self.compute(index, id, task, round);
                    None
                }
            }
            other => panic!("{other:?} is not a task"),
        };
        if let Some(reply) = last_reply {
            self.workers[index].task = None;
            self.report(index, task, reply);
        }
    }

    fn restore(&mut self, index: usize, task: u64) -> ReportKind {
        let version = Version { step: self.saved(), term: self.term, task };
        let initial = FakeReplica { version, content: 0, loss_scale: 1024.0, corrupt: false };
        let replica = FakeReplica { version, ..self.checkpoint.unwrap_or(initial) };
        self.workers[index].replica = Some(replica);
        ReportKind::Holding(holding(replica))
    }

    /// Copies the source's replica, or returns `None` while the source has orders to catch up on.
    fn copy(
        &mut self,
        index: usize,
        source: MemberId,
        version: Option<Version>,
    ) -> Option<ReportKind> {
        let Some(peer) = self.reachable_worker(source) else { return Some(broken_link(source)) };
        if peer.replica.map(|replica| replica.version) != version {
            return if peer.orders.is_empty() { Some(broken_link(source)) } else { None };
        }
        let replica = peer.replica.unwrap();
        let rows = peer.rows.clone();
        self.workers[index].replica = Some(replica);
        self.workers[index].rows = rows;
        Some(ReportKind::Holding(holding(replica)))
    }

    /// Does the first half of a round. The workers have five different speeds.
    fn compute(&mut self, index: usize, id: MemberId, task: u64, round: Round) {
        let examples = count_examples(&round.examples);
        self.parts.entry(task).or_default().insert(id, round);
        let seconds = f64::from(examples) * 1e-3 * (1 + index % 5) as f64;
        self.report(index, task, ReportKind::Computed(Computed { examples, seconds }));
    }

    /// Does the second half of a round, or returns `None` while other members are still computing.
    fn exchange(
        &mut self,
        index: usize,
        id: MemberId,
        task: u64,
        round: &Round,
    ) -> Option<ReportKind> {
        let is_waiting = self.parts[&task].len() < self.workers[index].roster.len();
        // A worker that is waiting notices a broken link only now and then.
        if is_waiting && self.chance(0.9) {
            return None;
        }
        for &peer in &self.workers[index].roster {
            if peer != id && self.reachable_worker(peer).is_none() {
                return Some(broken_link(peer));
            }
        }
        if is_waiting {
            return None;
        }

        // Every fifth step overflows until the scale is halved twice.
        let overflows = round.base.unwrap().step % 5 == 4 && round.loss_scale > 256.0;
        self.coverage.rescaled += u64::from(overflows);
        let loss = f64::from(count_examples(&round.examples)) / f64::from(BATCH);
        let squares = if overflows { f64::NAN } else { 1.0 };
        self.workers[index].reduced = Some(task);
        Some(ReportKind::Reduced(Reduced { loss, squares, ..Reduced::default() }))
    }

    /// Lets a random worker join, follow an order, work or report. Now and then it also delivers a
    /// late event, or lets time pass.
    fn make_random_move(&mut self) {
        let index = self.rng.random_range(0..self.workers.len());
        match (self.workers[index].id, self.rng.random_range(0..3)) {
            (None, _) => {
                self.last_member_id += 1;
                self.worker_of_member.insert(self.last_member_id, index);
                let worker = &mut self.workers[index];
                worker.id = Some(self.last_member_id);
                let holding = worker.replica.map(holding);
                let rows = worker.rows.clone();
                self.report(
                    index,
                    0,
                    ReportKind::Enlist(Enlist { holding, rows, ..Enlist::default() }),
                );
            }
            (_, 0) => self.follow_next_order(index),
            (_, 1) => self.work_on_task(index),
            (Some(id), _) => {
                if let Some(report) = self.workers[index].reports.pop_front() {
                    self.handle(Event::Report(id, report));
                }
            }
        }
        if self.chance(0.1)
            && let Some(event) = self.late_events.pop_front()
        {
            self.handle(event);
        }
        if self.rng.random_range(0..20 * self.workers.len()) == 0 {
            self.pass_time();
        }
    }

    /// Moves the clock on, and finishes any publishing.
    fn pass_time(&mut self) {
        let is_stuck = self.workers.iter().any(|worker| worker.hung) && self.chance(0.3);
        self.now += Duration::from_secs(if is_stuck { 1000 } else { 1 });
        if is_stuck && self.chance(0.2) {
            for worker in &mut self.workers {
                worker.hung = false;
            }
        }
        self.handle(Event::Tick);
        let Some((task, step)) = self.publishing.take() else { return };
        if self.chance(0.1) {
            self.handle(Event::Published(Err("the store is down".into())));
            return;
        }
        let replica = self.staged[&task];
        assert!(replica.version.step == step && step > self.saved(), "the checkpoint went back");
        assert!(self.log.len() as u64 >= step, "a checkpoint is ahead of the metrics");
        self.checkpoint = Some(replica);
        self.handle(Event::Published(Ok(())));
    }

    /// Asks the coordinator, every worker or one worker to stop. Nothing may be lost by that.
    fn request_stop(&mut self, index: usize) {
        match self.rng.random_range(0..4) {
            0 => self.handle(Event::Stop),
            1 => {
                for index in 0..self.workers.len() {
                    self.leave(index);
                }
            }
            _ => self.leave(index),
        }
    }

    fn leave(&mut self, index: usize) {
        if self.workers[index].id.is_some() {
            self.report(index, 0, ReportKind::Leaving(Leaving {}));
        }
    }

    /// Kills, disconnects, hangs, isolates or corrupts a worker, or kills the coordinator.
    fn break_something(&mut self, index: usize) {
        let is_sound =
            self.workers.iter().all(|worker| worker.replica.is_none_or(|replica| !replica.corrupt));
        let worker = &mut self.workers[index];
        match self.rng.random_range(0..7) {
            0 | 1 => {
                worker.replica = None;
                worker.rows.clear();
                self.disconnect(index);
            }
            2 => self.disconnect(index),
            3 => worker.hung = true,
            4 => worker.unreachable = true,
            5 => self.restart(),
            _ => {
                // No bit flips while another corrupt replica is left.
                if is_sound && let Some(replica) = &mut worker.replica {
                    replica.content = !replica.content;
                    replica.corrupt = true;
                }
            }
        }
    }
}

/// Runs to the end through `faults` faults, which are all orderly for even seeds.
fn simulate(
    config: &TrainConfig,
    seed: u64,
    workers: usize,
    mut faults: u32,
    coverage: &mut Coverage,
) {
    let mut simulation = Simulation {
        rng: stream(Purpose::Evaluation, seed, workers as u64, 0),
        config,
        scheduler: new_scheduler(config, 1, 0),
        term: 1,
        now: Duration::ZERO,
        last_member_id: 0,
        workers: (0..workers).map(|_| FakeWorker::default()).collect(),
        worker_of_member: HashMap::new(),
        late_events: VecDeque::new(),
        parts: HashMap::new(),
        successors: HashMap::new(),
        hashes: HashMap::new(),
        staged: HashMap::new(),
        publishing: None,
        checkpoint: None,
        log: Vec::new(),
        must_survive: 0,
        finished: false,
        coverage,
    };
    let is_orderly = seed.is_multiple_of(2);
    for moves in 0.. {
        assert!(
            moves < 200_000 * workers,
            "seed {seed} does not end: {:?}",
            simulation.scheduler.status()
        );
        if simulation.finished {
            break;
        }
        if faults > 0 && simulation.rng.random_range(0..40 * workers) == 0 {
            let index = simulation.rng.random_range(0..workers);
            if is_orderly || simulation.chance(0.2) {
                simulation.request_stop(index);
            } else {
                simulation.break_something(index);
            }
            faults -= 1;
        }
        if !is_orderly {
            simulation.must_survive = 0;
        }
        let before = simulation.coverage.rolled_back;
        simulation.make_random_move();
        assert!(
            !is_orderly || simulation.coverage.rolled_back == before,
            "seed {seed} repeats a step"
        );
    }
    assert_eq!(simulation.log[..STEPS as usize], Vec::from_iter(1..=STEPS), "seed {seed}");
}

fn config() -> TrainConfig {
    let text = format!(
        "optimiser = {{ batch = {BATCH}, precision = 'f16' }}\n\
         output = {{ checkpoint_every = {CHECKPOINT_EVERY}, validate_every = {VALIDATE_EVERY} }}"
    );
    TrainConfig::parse(&text).unwrap()
}

#[test]
fn thousands_of_schedules_lose_no_example_and_all_end() {
    let config = config();
    let mut coverage = Coverage::default();
    for seed in 0..6000 {
        simulate(&config, seed, 1 + (seed / 2 % 8) as usize, 12, &mut coverage);
    }
    let Coverage { commits, redone, adopted, rolled_back, evicted, repaired, rescaled } = coverage;
    let paths = [commits, redone, adopted, rolled_back, evicted, repaired, rescaled];
    assert!(paths.iter().all(|&count| count > 100), "some fault is hardly tried: {coverage:?}");
}

#[test]
fn schedules_of_up_to_256_workers_lose_no_example_and_all_end() {
    let config = config();
    let mut coverage = Coverage::default();
    for (seed, workers) in (0..48).zip([16, 16, 61, 61, 256, 256].into_iter().cycle()) {
        simulate(&config, seed, workers, 30, &mut coverage);
    }
    assert!(coverage.redone > 1000 && coverage.evicted > 10, "{coverage:?}");
}
