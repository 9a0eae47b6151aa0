//! Runs a campaign through seeded, random and overlapping faults, and compares it with `acctl run`.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use acctl_net::ServerRole;
use acctl_physics::random::{Purpose, stream};
use rand_distr::{Distribution, Uniform};

use super::deployment::{Deployment, StoreKind};
use crate::files::{read_tree, write_curves};
use crate::services::{RedisServer, TcpRelay};
use crate::support::{RunningProcess, poll};

const JOBS: usize = 10;
const CURVES_PER_JOB: usize = 200;
/// A job is submitted before each group of so many faults, so that there is work all the way
/// through.
const FAULTS_PER_JOB: usize = 4;
const FLAGS: &str = "--model tiny --samples 100 --seed 7";
const WORKERS: usize = 3;
const REPLICAS: usize = 2;
/// A fault lasts for up to this long, which is more than a lease and more than any time-out of a
/// link.
const LONGEST_FAULT_MS: usize = 8000;
const LONGEST_GAP_MS: usize = 3000;
/// Once the last fault is over, the campaign must end within this time.
const DRAINS_WITHIN: Duration = Duration::from_secs(600);

/// The thing that a fault strikes. No two faults strike the same one at once.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Target {
    Worker(usize),
    Replica(usize),
    Redis,
    Store,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Harm {
    Kill,
    Freeze,
    /// Its traffic vanishes, with no sign to either side.
    Partition,
    /// Redis loses all its data.
    Wipe,
    /// Redis's place goes to a replica that lacks all that was written during the fault.
    FailOver,
    Slow,
    Refuse,
}

struct Fault {
    target: Target,
    harm: Harm,
    ends: Instant,
}

/// A deployment with a relay on each link that a fault may cut.
struct SoakedService {
    workers: Vec<Option<RunningProcess>>,
    /// Each worker has a relay to each replica, and an access file that names those.
    worker_relays: Vec<Vec<TcpRelay>>,
    replicas: Vec<Option<RunningProcess>>,
    redis_relay: TcpRelay,
    standby: RedisServer,
    deployment: Deployment,
}

impl SoakedService {
    fn start(store: StoreKind) -> Self {
        let mut deployment = Deployment::start(store);
        let redis_relay = deployment.relay_redis();
        deployment.service = None;
        let relays = || (0..REPLICAS).map(|_| TcpRelay::to(0)).collect();
        let mut service = Self {
            workers: (0..WORKERS).map(|_| None).collect(),
            worker_relays: (0..WORKERS).map(|_| relays()).collect(),
            replicas: (0..REPLICAS).map(|_| None).collect(),
            redis_relay,
            standby: RedisServer::start(&deployment),
            deployment,
        };

        for (index, relays) in service.worker_relays.iter().enumerate() {
            let name = format!("worker{index}.toml");
            service.deployment.redirect_access_file(&name, "", "");
            let mut file: toml::Table = service.deployment.read_text(&name).parse().unwrap();
            let addresses: Vec<String> =
                relays.iter().map(|relay| relay.address.to_string()).collect();
            file["job_service"]["addresses"] = addresses.into();
            service.deployment.write(&name, file.to_string());
        }
        service.start_what_has_ended(&[]);
        service
    }

    /// Starts each process that is not running and not under a fault, as a supervisor would.
    fn start_what_has_ended(&mut self, faults: &[Fault]) {
        let is_free = |target| faults.iter().all(|fault| fault.target != target);
        // A service does not start without its Redis and its store.
        let can_serve = is_free(Target::Redis) && is_free(Target::Store);
        for index in 0..REPLICAS {
            if self.replicas[index].is_none() && is_free(Target::Replica(index)) && can_serve {
                self.replicas[index] = Some(self.deployment.start_service());
                let port = self.deployment.access_file().addresses(ServerRole::JobService)[0].port;
                for relays in &self.worker_relays {
                    relays[index].redirect((Ipv4Addr::LOCALHOST, port).into());
                }
            }
        }
        for index in 0..WORKERS {
            // A worker that finds no directory at its start takes that for a wrong setup, and
            // exits.
            self.workers[index]
                .take_if(|worker| worker.log().contains("is not the service's store"));
            if self.workers[index].is_none() && is_free(Target::Worker(index)) {
                let arguments = format!("worker --threads 1 --access worker{index}.toml");
                self.workers[index] = Some(self.deployment.start(&arguments));
            }
        }
    }

    fn harms_for(&self, target: Target) -> &'static [Harm] {
        use Harm::*;
        match target {
            Target::Worker(_) | Target::Replica(_) => &[Kill, Freeze, Partition],
            Target::Redis => &[Kill, Freeze, Partition, Wipe, FailOver, FailOver],
            Target::Store if self.deployment.s3.is_some() => &[Slow, Refuse, Partition],
            Target::Store => &[Refuse],
        }
    }

    fn process(&mut self, target: Target) -> &mut Option<RunningProcess> {
        match target {
            Target::Worker(index) => &mut self.workers[index],
            Target::Replica(index) => &mut self.replicas[index],
            Target::Redis => &mut self.deployment.redis.server,
            Target::Store => unreachable!("the store is harmed only on its link"),
        }
    }

    fn relays(&self, target: Target) -> Vec<&TcpRelay> {
        match target {
            Target::Worker(index) => self.worker_relays[index].iter().collect(),
            Target::Replica(index) => {
                self.worker_relays.iter().map(|relays| &relays[index]).collect()
            }
            Target::Redis => vec![&self.redis_relay],
            Target::Store => self.deployment.s3.iter().map(|s3| &s3.relay).collect(),
        }
    }

    /// Begins a fault if `is_on`, and else ends it.
    fn set_fault(&mut self, &Fault { target, harm, .. }: &Fault, is_on: bool) {
        match harm {
            Harm::Kill if is_on => *self.process(target) = None,
            Harm::Kill if target == Target::Redis => {
                self.deployment.redis.restart(&self.deployment.scratch);
            }
            Harm::Kill => {}
            Harm::Freeze => {
                if let Some(process) = self.process(target) {
                    process.signal(if is_on { "STOP" } else { "CONT" });
                }
            }
            Harm::Partition => self.relays(target).iter().for_each(|relay| relay.set_silent(is_on)),
            Harm::Slow => self.relays(target)[0].limit_rate(if is_on { 20_000 } else { 0 }),
            Harm::Refuse => self.deployment.set_store_down(is_on),
            Harm::Wipe => {
                assert_eq!(self.deployment.redis.command(&self.deployment, "FLUSHALL"), "OK")
            }
            Harm::FailOver if is_on => {
                self.standby.follow(&self.deployment, &self.deployment.redis);
                self.standby.command(&self.deployment, "REPLICAOF NO ONE");
            }
            Harm::FailOver => {
                std::mem::swap(&mut self.standby, &mut self.deployment.redis);
                self.redis_relay.redirect(self.deployment.redis.address());
                self.standby.follow(&self.deployment, &self.deployment.redis);
            }
        }
    }

    /// Lets time pass until `moment`, and ends each fault when it is due.
    fn run_until(&mut self, moment: Instant, faults: &mut Vec<Fault>) {
        loop {
            let now = Instant::now();
            for fault in faults.extract_if(.., |fault| fault.ends <= now).collect::<Vec<_>>() {
                self.set_fault(&fault, false);
            }
            self.start_what_has_ended(faults);
            if now >= moment {
                return;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

/// Odd seeds have an S3 server for their store, and even ones a directory.
fn soak(seed: u64) {
    let start = Instant::now();
    let mut random = stream(Purpose::Evaluation, seed, 0, 0);
    let mut random_below = |limit: usize| Uniform::new(0, limit).unwrap().sample(&mut random);
    let in_ms = |ms: usize| Instant::now() + Duration::from_millis(ms as u64);
    let store = if seed % 2 == 1 { StoreKind::S3 } else { StoreKind::Directory };
    let mut service = SoakedService::start(store);
    write_curves(&service.deployment, "all", JOBS * CURVES_PER_JOB);

    let mut targets = vec![Target::Redis, Target::Redis, Target::Store, Target::Store];
    targets.extend((0..WORKERS).map(Target::Worker).chain((0..REPLICAS).map(Target::Replica)));
    let mut faults: Vec<Fault> = Vec::new();
    let mut counts = BTreeMap::<Harm, usize>::new();
    let mut submissions = Vec::new();
    for job in 0..JOBS {
        let places = job * CURVES_PER_JOB..(job + 1) * CURVES_PER_JOB;
        let list: String = places.map(|place| format!("all/c{place:05}.txt\n")).collect();
        service.deployment.write(&format!("list{job}"), list);
        let submit = format!("submit --list list{job} --wait --patience 20m --json {FLAGS}");
        submissions.push(service.deployment.start(&submit));

        for _ in 0..FAULTS_PER_JOB {
            // The choices follow from the seed alone, however long the steps take.
            let target = targets[random_below(targets.len())];
            let harms = service.harms_for(target);
            let harm = harms[random_below(harms.len())];
            let earlier =
                faults.iter().find(|fault| fault.target == target).map(|fault| fault.ends);
            let begins = in_ms(random_below(LONGEST_GAP_MS)).max(earlier.unwrap_or(start));
            service.run_until(begins, &mut faults);

            println!("{:5.1} s: {harm:?} {target:?}", start.elapsed().as_secs_f64());
            let fault = Fault { target, harm, ends: in_ms(random_below(LONGEST_FAULT_MS)) };
            service.set_fault(&fault, true);
            faults.push(fault);
            *counts.entry(harm).or_default() += 1;
        }
    }
    service.run_until(faults.iter().map(|fault| fault.ends).max().unwrap(), &mut faults);

    let has_ended = |process: &mut RunningProcess| process.child.try_wait().unwrap().is_some();
    let pause = Duration::from_millis(200);
    poll("every job ends", DRAINS_WITHIN, pause, || submissions.iter_mut().all(has_ended));
    let seconds = start.elapsed().as_secs();
    for process in service.workers.iter_mut().chain(&mut service.replicas).flatten() {
        assert!(!has_ended(process) && !process.log().contains("panicked"), "{}", process.log());
    }

    let deployment = &service.deployment;
    for submission in submissions {
        let job = submission.wait_for_json();
        deployment.expect_exit(0, &format!("fetch {} --out fetched", job["id"].as_str().unwrap()));
    }
    assert_eq!(deployment.run_json("jobs").as_array().unwrap().len(), JOBS);
    deployment.expect_exit(0, &format!("run all --out local {FLAGS}"));
    let local = read_tree(&deployment.path("local"));
    assert_eq!(local.len(), 3 * JOBS * CURVES_PER_JOB + 2);
    assert!(read_tree(&deployment.path("fetched")) == local, "the results differ");
    println!("seed {seed}: every result equals run's, after {seconds} s and {counts:?}");
}

#[test]
#[ignore = "each seed takes minutes; scripts/test-deployments soak runs it"]
fn every_result_equals_that_of_run_whatever_the_faults() {
    let seeds = std::env::var("SEEDS").unwrap_or("1 2 3 4 5".into());
    for seed in seeds.split_whitespace() {
        soak(seed.parse().unwrap());
    }
}
