//! Tests health, metrics, JSON logs and `doctor`, as an operator sees them.

use std::io::{Read, Write};
use std::net::TcpStream;

use acctl_net::{AccessFile, ServerRole, health};
use serde_json::Value;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};

use super::deployment::{CURVES, Deployment, QUICK_FLAGS, StoreKind};
use crate::files::{ACCESS_FILE, COMPACT_CONFIG, scratch_with_tiny_model};
use crate::polling::eventually;
use crate::services::RedisServer;
use crate::support::{RunningProcess, assert_contains};

pub(super) const MONITOR_FLAG: &str = " --monitor 127.0.0.1:0";

/// A client of the port at which a process serves its health and metrics.
pub(super) struct Monitor {
    address: String,
}

impl Monitor {
    /// Waits for a process to log the address of its monitor.
    pub(super) fn of(process: &mut RunningProcess) -> Self {
        process.wait_for_log("/metrics");
        let log = process.log();
        let after_scheme = log.split("http://").nth(1).unwrap();
        Self { address: after_scheme.split('/').next().unwrap().into() }
    }

    /// Returns the whole HTTP answer, from its status line on.
    fn get(&self, path: &str) -> String {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        write!(stream, "GET {path} HTTP/1.1\r\nHost: acctl\r\nConnection: close\r\n\r\n").unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        answer
    }

    /// Waits until the metrics have exactly this line.
    #[track_caller]
    fn wait_for_metric(&self, line: &str) {
        eventually(line, || self.get("/metrics").lines().any(|shown| shown == line));
    }

    /// Asks for the health of one part over gRPC, as the kubelet does.
    pub(super) fn is_healthy(&self, part: &str) -> bool {
        acctl_net::runtime(1).unwrap().block_on(async {
            let endpoint = Channel::from_shared(format!("http://{}", self.address)).unwrap();
            health::ask(endpoint.connect().await.unwrap(), part).await.unwrap()
        })
    }

    /// Asks for the health of the whole process, which has the empty name.
    fn is_ready(&self) -> bool {
        self.is_healthy("")
    }
}

/// Replaces the deployment's service with one that has these flags, and returns its monitor.
pub(super) fn restart_with_monitor(deployment: &mut Deployment, flags: &str) -> Monitor {
    let service = deployment.start_service_with(flags);
    Monitor::of(deployment.service.insert(service))
}

/// Runs `acctl doctor` on Redis, the store and the service, and returns the names of those that
/// fail. It must exit with `code`, and show no password.
fn parts_failing_doctor(deployment: &Deployment, code: i32) -> Vec<String> {
    let redis = deployment.redis.url();
    let doctor = format!("doctor --redis {redis} --store store --access {ACCESS_FILE} --json");
    let printed = deployment.expect_exit(code, &doctor).stdout;
    assert!(!printed.contains(RedisServer::PASSWORD));

    let output: Value = serde_json::from_str(&printed).unwrap();
    let findings = output["services"].as_array().unwrap();
    assert_eq!(findings.len(), 3);
    let failed = findings.iter().filter(|finding| finding["passed"] == false);
    failed.map(|finding| finding["part"].as_str().unwrap().into()).collect()
}

/// Parses a log, every line of which must be JSON.
fn json_records(log: &str) -> Vec<Value> {
    log.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[test]
fn health_and_doctor_follow_redis_and_the_store() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let monitor = restart_with_monitor(&mut deployment, MONITOR_FLAG);
    let mut worker = deployment.start(&format!("worker{MONITOR_FLAG}"));
    let worker_monitor = Monitor::of(&mut worker);
    eventually("both are ready", || monitor.is_ready() && worker_monitor.is_ready());
    assert!(parts_failing_doctor(&deployment, 0).is_empty());
    assert!(monitor.get("/readyz").starts_with("HTTP/1.1 200"));

    deployment.redis.server = None;
    eventually("both notice", || {
        !monitor.is_healthy("redis") && !worker_monitor.is_healthy("service")
    });
    assert!(monitor.is_healthy("store"));
    assert!(monitor.is_healthy("alive"));
    assert!(worker_monitor.is_healthy("device"));
    assert!(monitor.get("/readyz").starts_with("HTTP/1.1 503"));
    assert!(!monitor.is_ready());
    assert_eq!(parts_failing_doctor(&deployment, 1), ["redis", "service"]);
    // A service that was not named is not required.
    assert_contains(&deployment.expect_exit(0, "doctor").stdout, "not checked: the job service");

    deployment.redis.restart(&deployment.scratch);
    eventually("both recover", || monitor.is_ready() && worker_monitor.is_ready());

    std::fs::rename(deployment.path("store"), deployment.path("unmounted")).unwrap();
    monitor.wait_for_metric("acctl_healthy{part=\"store\"} 0");
    worker_monitor.wait_for_metric("acctl_healthy{part=\"store\"} 0");
    // A write that was under way may have made the directory again, and `doctor` would take that
    // for a new store. No write starts any more, now that both have noticed.
    if deployment.path("store").exists() {
        std::fs::remove_dir_all(deployment.path("store")).unwrap();
    }
    assert_eq!(parts_failing_doctor(&deployment, 1), ["store", "service"]);
}

#[test]
fn metrics_count_the_queue_and_json_logs_name_the_job_and_the_curve() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let flags = format!("{MONITOR_FLAG} --log-format json");
    let monitor = restart_with_monitor(&mut deployment, &flags);
    let job = deployment.submit(&format!("in {QUICK_FLAGS}"));
    monitor.wait_for_metric(&format!("acctl_queue_depth {CURVES}"));
    monitor.wait_for_metric("acctl_jobs{state=\"queued\"} 1");
    deployment.expect_exit(0, "cancel last");
    monitor.wait_for_metric("acctl_queue_depth 0");
    deployment.expect_exit(0, "retry last");

    let variables = "env ACCTL_LOG_FORMAT=json ACCTL_MONITOR=127.0.0.1:0 ACCTL_LOG=acctl=debug";
    let mut worker = deployment.start_under(variables, "worker");
    Monitor::of(&mut worker)
        .wait_for_metric(&format!("acctl_curves_total{{outcome=\"done\"}} {CURVES}"));
    monitor.wait_for_metric("acctl_workers 1");
    monitor.wait_for_metric("acctl_jobs{state=\"done\"} 1");
    assert!(!monitor.get("/metrics").contains(&job));

    worker.signal("USR1");
    let log = json_records(&worker.wait().stderr);
    assert!(log.iter().any(|record| record["job"] == *job && record["curve"] == "c00003"));
    let log = json_records(&deployment.service.as_ref().unwrap().log());
    assert!(log.iter().any(|record| record["job"] == *job && record["curves"] == CURVES));

    let failure = deployment.expect_exit(1, "status nothing --log-format json");
    assert_eq!(json_records(&failure.stderr)[0]["level"], "ERROR");
}

#[test]
fn a_training_run_shows_its_progress_and_tells_a_stop_from_its_end() {
    let scratch = scratch_with_tiny_model();
    scratch.write("run.toml", COMPACT_CONFIG);
    let variables = "env ACCTL_LOG_FORMAT=json ACCTL_MONITOR=127.0.0.1:0 ACCTL_CONFIG=run.toml \
                     ACCTL_OUT=run ACCTL_LISTEN=127.0.0.1:0 ACCTL_UNFINISHED_STATUS=75";
    let mut coordinator = scratch.start_under(variables, "coordinator");
    let mut worker = scratch.start_under(variables, "train-worker");
    let monitor = Monitor::of(&mut coordinator);
    let worker_monitor = Monitor::of(&mut worker);

    monitor.wait_for_metric("acctl_train_workers 1");
    eventually("it trains", || {
        let metrics = monitor.get("/metrics");
        let step = metrics.lines().find_map(|line| line.strip_prefix("acctl_train_step "));
        step.is_some_and(|step| step != "0")
    });
    assert!(monitor.is_healthy("store"));
    assert!(worker_monitor.is_healthy("coordinator"));

    // A scheduler and a job script may both send the signal.
    coordinator.signal("TERM");
    coordinator.signal("TERM");
    let ended = coordinator.wait();
    assert_eq!(ended.code, Some(75));
    assert!(json_records(&ended.stderr).iter().any(|record| record["round"].is_u64()));
    eventually("the worker notices", || !worker_monitor.is_healthy("coordinator"));

    let steps = scratch.csv_numbers("run/metrics.csv", "step").len() + 3;
    let coordinator = scratch.start_under(variables, &format!("coordinator --steps {steps}"));
    assert_eq!(coordinator.wait().code, Some(0));
    assert_eq!(worker.wait().code, Some(0));
}

#[test]
fn any_grpc_client_finds_the_certificate_valid_for_the_names_it_was_made_for() {
    let mut deployment = Deployment::start(StoreKind::Directory);
    let make =
        "access --job-service acctl-jobs:7070 --job-service jobs.acctl.svc:7070 --access made";
    deployment.expect_exit(0, make);
    deployment.expect_error(1, make, "it exists");
    deployment.service = Some(deployment.start_service_with(" --access made"));

    let file: toml::Table = toml::from_slice(&deployment.read("made")).unwrap();
    let [certificate, key] = ["certificate", "key"].map(|name| file[name].as_str().unwrap());
    let access = AccessFile::read(&deployment.path("made"), ServerRole::JobService).unwrap();
    let address = format!("https://{}", access.addresses(ServerRole::JobService)[0]);

    // This gives the service's health, or `None` if the connection or the call fails.
    let health_as = |name: &str| {
        let tls = ClientTlsConfig::new()
            .domain_name(name)
            .ca_certificate(Certificate::from_pem(certificate))
            .identity(Identity::from_pem(certificate, key));
        acctl_net::runtime(1).unwrap().block_on(async {
            let server = Channel::from_shared(address.clone()).unwrap().tls_config(tls).unwrap();
            health::ask(server.connect().await.ok()?, "").await.ok()
        })
    };
    for name in ["acctl-jobs", "jobs.acctl.svc", "localhost"] {
        assert_eq!(health_as(name), Some(true), "{name}");
    }
    assert_eq!(health_as("another"), None);
}
