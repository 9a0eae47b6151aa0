//! [`Rounds`] against simulated workers, under seeded random schedules. Messages keep their order
//! on one link and no other, and any process or link may fail between any two of them.
//!
//! A simulated replica is a step count and a checksum of its history. The workers know nothing of
//! the coordinator's reasoning: they check what they are told to add up and to apply.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use acctl_physics::random::{Purpose, Stream, stream};
use acctl_proto::training::dismiss::Then;
use acctl_proto::training::order::Kind as Do;
use acctl_proto::training::report::Kind as Reply;
use acctl_proto::training::*;
use rand::RngExt;

use super::{Action, Brief, Event, Id, Rounds};
use crate::TrainConfig;

const BATCH: u32 = 300;
const STEPS: u64 = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Model {
    version: Version,
    content: u64,
    loss_scale: f32,
    /// A bit has flipped in it, or in a replica that it comes from.
    corrupt: bool,
}

#[derive(Default)]
struct Worker {
    id: Option<Id>,
    model: Option<Model>,
    rows: Vec<Row>,
    orders: VecDeque<Order>,
    reports: VecDeque<Report>,
    roster: Vec<Id>,
    task: Option<Order>,
    /// The round whose sum it has.
    reduced: Option<u64>,
    hung: bool,
    unreachable: bool,
}

/// Each member's base, examples and scale in a round, as it computed them.
type Parts = BTreeMap<Id, Round>;

#[derive(Debug, Default)]
struct Seen {
    commits: u64,
    redone: u64,
    adopted: u64,
    rolled_back: u64,
    evicted: u64,
    repaired: u64,
    rescaled: u64,
}

struct World<'a> {
    rng: Stream,
    config: &'a TrainConfig,
    rounds: Rounds,
    term: u64,
    now: Duration,
    links: Id,
    workers: Vec<Worker>,
    places: HashMap<Id, usize>,
    /// Reports and closings still on their way from workers that are gone.
    stragglers: VecDeque<Event>,
    parts: HashMap<u64, Parts>,
    /// The round that took each version's next step in this term.
    successors: HashMap<Version, u64>,
    /// What each member last gave as its hash of each version.
    hashes: HashMap<(Id, Version), u64>,
    staged: HashMap<u64, Model>,
    publishing: Option<(u64, u64)>,
    checkpoint: Option<Model>,
    log: Vec<u64>,
    /// The furthest step that must survive, as long as only orderly things happen.
    promised: u64,
    finished: bool,
    seen: &'a mut Seen,
}

fn holding(model: Model) -> Holding {
    Holding { version: Some(model.version), loss_scale: model.loss_scale }
}

fn lead(config: &TrainConfig, term: u64, saved: u64) -> Rounds {
    Rounds::new(Brief { settings: config.settings.clone(), term, saved, until: STEPS, expected: 2 })
}

impl World<'_> {
    fn chance(&mut self, odds: f64) -> bool {
        self.rng.random_bool(odds)
    }

    fn saved(&self) -> u64 {
        self.checkpoint.map_or(0, |model| model.version.step)
    }

    fn handle(&mut self, event: Event) {
        for action in self.rounds.handle(event, self.now) {
            match action {
                Action::Order(id, order) => self.send(id, order),
                Action::Record(row) => {
                    assert!(row.step <= self.log.len() as u64 + 1, "a gap in the metrics");
                    self.seen.rolled_back += u64::from(row.step <= self.log.len() as u64);
                    self.log.truncate(row.step as usize - 1);
                    self.log.push(row.step);
                }
                Action::Recall(rows) => {
                    let last = self.log.len() as u64;
                    self.log.extend(rows.iter().map(|row| row.step).filter(|&step| step > last));
                    self.seen.adopted += u64::from(self.log.len() as u64 > last);
                }
                Action::Publish { task, step } => {
                    assert!(self.publishing.replace((task, step)).is_none())
                }
                Action::End(outcome) => {
                    assert_eq!(outcome.unwrap(), self.saved());
                    assert!(self.saved() >= self.promised, "an orderly stop lost steps");
                    self.finished = self.saved() == STEPS;
                    if !self.finished {
                        self.restart();
                    }
                }
            }
        }
    }

    fn send(&mut self, id: Id, order: Order) {
        if let Some(Do::Commit(Commit { row: Some(row), .. })) = &order.kind {
            let parts = &self.parts[&order.task];
            let base = parts[&id].base.unwrap();
            if self.successors.insert(base, order.task) != Some(order.task) {
                let mut spans: Vec<Span> =
                    parts.values().flat_map(|p| p.examples.clone()).collect();
                spans.sort_by_key(|span| span.start);
                let end =
                    spans.iter().try_fold(0, |end, span| (span.start == end).then_some(span.end));
                assert_eq!(end, Some(BATCH), "an example is lost or used twice: {spans:?}");
                let scale = parts[&id].loss_scale;
                assert!(
                    parts.values().all(|part| (part.base, part.loss_scale) == (Some(base), scale))
                );
                assert!(row.step == base.step + 1 && row.gradient_norm.is_finite());
                assert!((row.loss - 1.0).abs() < 1e-9, "the sum is not of this round's parts");
                let hashes: Vec<_> =
                    parts.keys().filter_map(|&id| self.hashes.get(&(id, base))).collect();
                assert!(hashes.iter().all(|hash| *hash == hashes[0]), "replicas train apart");
                assert!(
                    !base.step.is_multiple_of(3) || hashes.len() == parts.len(),
                    "a review is missed"
                );
                self.seen.commits += 1;
                self.promised = row.step;
            }
        }
        if let Some(worker) = self.places.get(&id).map(|&place| &mut self.workers[place]) {
            worker.orders.push_back(order);
        }
    }

    /// A new coordinator, which knows only the store. Its metrics may reach no further.
    fn restart(&mut self) {
        // The last orders reach some workers and not others.
        for place in 0..self.workers.len() {
            while !self.workers[place].orders.is_empty() && self.chance(0.5) {
                self.obey(place);
            }
            self.unlink(place);
        }
        (self.term, self.now, self.publishing) = (self.term + 1, Duration::ZERO, None);
        self.rounds = lead(self.config, self.term, self.saved());
        self.stragglers.clear();
        (self.parts, self.successors, self.staged) = Default::default();
        if self.chance(0.5) {
            self.log.truncate(self.saved() as usize);
        }
    }

    fn unlink(&mut self, place: usize) {
        let Worker { id, model, rows, reports, .. } = std::mem::take(&mut self.workers[place]);
        self.workers[place] = Worker { model, rows, ..Worker::default() };
        if let Some(id) = id {
            self.places.remove(&id);
            self.stragglers.extend(reports.into_iter().map(|r| Event::Report(id, r)));
            self.stragglers.push_back(Event::Left(id));
        }
    }

    fn say(&mut self, place: usize, task: u64, reply: Reply) {
        self.workers[place].reports.push_back(Report { task, kind: Some(reply) });
    }

    fn obey(&mut self, place: usize) {
        let (term, worker) = (self.term, &mut self.workers[place]);
        let Some(order) = worker.orders.pop_front() else { return };
        match order.kind.clone().unwrap() {
            Do::Roster(Roster { members, rank }) => {
                worker.roster = members.iter().map(|member| member.id).collect();
                assert_eq!(Some(worker.roster[rank as usize]), worker.id);
            }
            Do::Commit(Commit { row, loss_scale }) => {
                assert_eq!(worker.reduced.take(), Some(order.task), "a commit before its sum");
                let (model, step) = (worker.model.as_mut().unwrap(), row.unwrap().step);
                assert_eq!(step, model.version.step + 1);
                model.version = Version { step, term, task: order.task };
                model.content = model.content.wrapping_mul(31).wrapping_add(order.task);
                model.loss_scale = loss_scale;
                worker.rows.extend(row);
            }
            Do::Save(_) => {
                self.staged.insert(order.task, worker.model.expect("a save of nothing"));
                let error = if self.chance(0.1) { "the disk is full" } else { "" }.into();
                self.say(place, order.task, Reply::Saved(Saved { error }));
            }
            Do::Dismiss(dismiss) => {
                assert_ne!(dismiss.then(), Then::Fail);
                self.seen.evicted += u64::from(dismiss.then() == Then::Retry);
                self.unlink(place);
                if dismiss.then() == Then::Leave {
                    self.workers[place] = Worker::default();
                }
            }
            task => {
                match task {
                    Do::Round(round) => assert_eq!(round.base, worker.model.map(|m| m.version)),
                    Do::Review(_) => assert!(worker.model.is_some()),
                    _ => {
                        self.seen.repaired += u64::from(worker.model.is_some_and(|m| m.corrupt));
                        (worker.model, worker.rows) = (None, Vec::new());
                    }
                }
                self.seen.redone += u64::from(worker.task.is_some());
                (worker.task, worker.reduced) = (Some(order), None);
            }
        }
    }

    fn reach(&self, id: Id) -> Option<&Worker> {
        self.places.get(&id).map(|&place| &self.workers[place]).filter(|peer| !peer.unreachable)
    }

    /// Moves a worker's task on, if it can be.
    fn labour(&mut self, place: usize) {
        let worker = &self.workers[place];
        let (Some(id), Some(Order { task, kind: Some(kind) }), false) =
            (worker.id, worker.task.clone(), worker.hung)
        else {
            return;
        };
        let broken = |member| Reply::Broken(Broken { member, cause: String::new() });
        let reply = match kind {
            Do::Restore(_) => {
                let version = Version { step: self.saved(), term: self.term, task };
                let start = Model { version, content: 0, loss_scale: 1024.0, corrupt: false };
                let model = Model { version, ..self.checkpoint.unwrap_or(start) };
                self.workers[place].model = Some(model);
                Reply::Holding(holding(model))
            }
            Do::Copy(CopyFrom { source: Some(source), version }) => match self.reach(source.id) {
                Some(peer) if peer.model.map(|model| model.version) == version => {
                    let (model, rows) = (peer.model.unwrap(), peer.rows.clone());
                    (self.workers[place].model, self.workers[place].rows) = (Some(model), rows);
                    Reply::Holding(holding(model))
                }
                Some(peer) if !peer.orders.is_empty() => return,
                _ => broken(source.id),
            },
            Do::Review(_) => {
                let Model { version, content, .. } = worker.model.unwrap();
                self.hashes.insert((id, version), content);
                let hash = content.to_string();
                Reply::Reviewed(Reviewed { hash, validation_error: 0.0 })
            }
            Do::Round(round)
                if !self.parts.get(&task).is_some_and(|parts| parts.contains_key(&id)) =>
            {
                let examples = super::shares::count(&round.examples);
                self.parts.entry(task).or_default().insert(id, round);
                let seconds = f64::from(examples) * 1e-3 * (1 + place % 5) as f64;
                return self.say(place, task, Reply::Computed(Computed { examples, seconds }));
            }
            Do::Round(round) => {
                if self.parts[&task].len() < worker.roster.len() && self.rng.random_bool(0.9) {
                    return;
                }
                let cut_off =
                    worker.roster.iter().find(|&&peer| peer != id && self.reach(peer).is_none());
                match cut_off {
                    Some(&peer) => broken(peer),
                    None if self.parts[&task].len() < worker.roster.len() => return,
                    None => {
                        // Every fifth step overflows until the scale is halved twice.
                        let overflows =
                            round.base.unwrap().step % 5 == 4 && round.loss_scale > 256.0;
                        self.seen.rescaled += u64::from(overflows);
                        let loss =
                            f64::from(super::shares::count(&round.examples)) / f64::from(BATCH);
                        let squares = if overflows { f64::NAN } else { 1.0 };
                        self.workers[place].reduced = Some(task);
                        Reply::Reduced(Reduced { loss, squares, ..Reduced::default() })
                    }
                }
            }
            other => panic!("{other:?} is not a task"),
        };
        self.workers[place].task = None;
        self.say(place, task, reply);
    }

    fn progress(&mut self) {
        let place = self.rng.random_range(0..self.workers.len());
        match (self.workers[place].id, self.rng.random_range(0..3)) {
            (None, _) => {
                self.links += 1;
                self.places.insert(self.links, place);
                let worker = &mut self.workers[place];
                worker.id = Some(self.links);
                let (holding, rows) = (worker.model.map(holding), worker.rows.clone());
                self.say(place, 0, Reply::Enlist(Enlist { holding, rows, ..Enlist::default() }));
            }
            (_, 0) => self.obey(place),
            (_, 1) => self.labour(place),
            (Some(id), _) => {
                if let Some(report) = self.workers[place].reports.pop_front() {
                    self.handle(Event::Report(id, report));
                }
            }
        }
        if self.chance(0.1)
            && let Some(event) = self.stragglers.pop_front()
        {
            self.handle(event);
        }
        if self.rng.random_range(0..20 * self.workers.len()) == 0 {
            self.pass_time();
        }
    }

    fn pass_time(&mut self) {
        let is_stuck = self.workers.iter().any(|worker| worker.hung) && self.chance(0.3);
        self.now += Duration::from_secs(if is_stuck { 1000 } else { 1 });
        if is_stuck && self.chance(0.2) {
            self.workers.iter_mut().for_each(|worker| worker.hung = false);
        }
        self.handle(Event::Tick);
        let Some((task, step)) = self.publishing.take() else { return };
        if self.chance(0.1) {
            return self.handle(Event::Published(Err("the store is down".into())));
        }
        let model = self.staged[&task];
        assert!(model.version.step == step && step > self.saved(), "the checkpoint went back");
        assert!(self.log.len() as u64 >= step, "a checkpoint is ahead of the metrics");
        self.checkpoint = Some(model);
        self.handle(Event::Published(Ok(())));
    }

    /// Preemption with notice: nothing may be lost by it.
    fn give_notice(&mut self, place: usize) {
        match self.rng.random_range(0..4) {
            0 => self.handle(Event::Stop),
            1 => (0..self.workers.len()).for_each(|place| self.leave(place)),
            _ => self.leave(place),
        }
    }

    fn leave(&mut self, place: usize) {
        if self.workers[place].id.is_some() {
            self.say(place, 0, Reply::Leaving(Leaving {}));
        }
    }

    fn break_something(&mut self, place: usize) {
        let is_sound = self.workers.iter().all(|w| w.model.is_none_or(|model| !model.corrupt));
        let worker = &mut self.workers[place];
        match self.rng.random_range(0..7) {
            0 | 1 => {
                (worker.model, worker.rows) = (None, Vec::new());
                self.unlink(place);
            }
            2 => self.unlink(place),
            3 => worker.hung = true,
            4 => worker.unreachable = true,
            5 => self.restart(),
            _ => {
                if let Some(model) = worker.model.as_mut().filter(|_| is_sound) {
                    (model.content, model.corrupt) = (!model.content, true);
                }
            }
        }
    }
}

/// Runs to the end through `faults` faults, which are all orderly for even seeds.
fn simulate(config: &TrainConfig, seed: u64, workers: usize, mut faults: u32, seen: &mut Seen) {
    let mut world = World {
        rng: stream(Purpose::Evaluation, seed, workers as u64, 0),
        config,
        rounds: lead(config, 1, 0),
        term: 1,
        now: Duration::ZERO,
        links: 0,
        workers: (0..workers).map(|_| Worker::default()).collect(),
        places: HashMap::new(),
        stragglers: VecDeque::new(),
        parts: HashMap::new(),
        successors: HashMap::new(),
        hashes: HashMap::new(),
        staged: HashMap::new(),
        publishing: None,
        checkpoint: None,
        log: Vec::new(),
        promised: 0,
        finished: false,
        seen,
    };
    let is_orderly = seed.is_multiple_of(2);
    for moves in 0.. {
        assert!(moves < 200_000 * workers, "seed {seed} does not end: {:?}", world.rounds.status());
        if world.finished {
            break;
        } else if faults > 0 && world.rng.random_range(0..40 * workers) == 0 {
            let place = world.rng.random_range(0..workers);
            match is_orderly || world.chance(0.2) {
                true => world.give_notice(place),
                false => world.break_something(place),
            }
            faults -= 1;
        }
        if !is_orderly {
            world.promised = 0;
        }
        let before = world.seen.rolled_back;
        world.progress();
        assert!(!is_orderly || world.seen.rolled_back == before, "seed {seed} repeats a step");
    }
    assert_eq!(world.log[..STEPS as usize], Vec::from_iter(1..=STEPS), "seed {seed}");
}

fn config() -> TrainConfig {
    let optimiser = format!("optimiser = {{ batch = {BATCH}, precision = 'f16' }}");
    TrainConfig::parse(&format!(
        "{optimiser}\noutput = {{ checkpoint_every = 5, validate_every = 3 }}"
    ))
    .unwrap()
}

#[test]
fn thousands_of_schedules_lose_no_example_and_all_end() {
    let (config, mut seen) = (config(), Seen::default());
    for seed in 0..6000 {
        simulate(&config, seed, 1 + (seed / 2 % 8) as usize, 12, &mut seen);
    }
    let Seen { commits, redone, adopted, rolled_back, evicted, repaired, rescaled } = seen;
    let paths = [commits, redone, adopted, rolled_back, evicted, repaired, rescaled];
    assert!(paths.iter().all(|&count| count > 100), "some fault is hardly tried: {seen:?}");
}

#[test]
fn so_do_schedules_of_up_to_256_workers() {
    let (config, mut seen) = (config(), Seen::default());
    for (seed, workers) in (0..48).zip([16, 16, 61, 61, 256, 256].into_iter().cycle()) {
        simulate(&config, seed, workers, 30, &mut seen);
    }
    assert!(seen.redone > 1000 && seen.evicted > 10, "{seen:?}");
}
