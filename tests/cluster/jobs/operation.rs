//! Health, metrics, JSON logs and `doctor`, as an operator sees them.

use std::io::{Read, Write};
use std::net::TcpStream;

use acctl_net::{AccessFile, ServerRole, health};
use serde_json::Value;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};

use super::{ACCESS, CURVES, QUICK, Site};
use crate::eventually;
use crate::support::RunningProcess;
use crate::training::COMPACT;

const MONITOR: &str = " --monitor 127.0.0.1:0";

/// The address of a process's monitor.
struct Port(String);

impl Port {
    fn of(process: &mut RunningProcess) -> Self {
        process.wait_for_log("/metrics");
        Self(process.log().split("http://").nth(1).unwrap().split('/').next().unwrap().into())
    }

    fn get(&self, path: &str) -> String {
        let (mut stream, mut answer) = (TcpStream::connect(&self.0).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.1\r\nHost: acctl\r\nConnection: close\r\n\r\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    }

    #[track_caller]
    fn shows(&self, line: &str) {
        eventually(line, || self.get("/metrics").lines().any(|shown| shown == line));
    }

    /// As the kubelet asks.
    fn is_well(&self, part: &str) -> bool {
        acctl_net::runtime(1).unwrap().block_on(async {
            let address = Channel::from_shared(format!("http://{}", self.0)).unwrap();
            health::ask(address.connect().await.unwrap(), part).await.unwrap()
        })
    }
}

fn records(log: &str) -> Vec<Value> {
    log.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[test]
fn health_and_doctor_follow_redis_and_the_store() {
    let mut site = Site::start(false);
    let port = Port::of(site.service.insert(site.serve_with(MONITOR)));
    let mut worker = site.start(&format!("worker{MONITOR}"));
    let worker_port = Port::of(&mut worker);
    eventually("both are ready", || port.is_well("") && worker_port.is_well(""));
    let doctor = format!("doctor --redis {} --store store --access {ACCESS}", site.redis.url());
    let failed = |site: &Site, code| {
        let ended = site.expect_exit(code, &format!("{doctor} --json"));
        assert!(!ended.stdout.contains(crate::services::Redis::PASSWORD));
        let outcome: Value = serde_json::from_str(&ended.stdout).unwrap();
        let all = outcome["services"].as_array().unwrap();
        assert_eq!(all.len(), 3);
        let failed = all.iter().filter(|finding| finding["passed"] == false);
        failed.map(|finding| finding["part"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
    };
    assert!(failed(&site, 0).is_empty() && port.get("/readyz").starts_with("HTTP/1.1 200"));

    site.redis.server = None;
    eventually("both notice", || !port.is_well("redis") && !worker_port.is_well("service"));
    assert!(port.is_well("store") && port.is_well("alive") && worker_port.is_well("device"));
    assert!(port.get("/readyz").starts_with("HTTP/1.1 503") && !port.is_well(""));
    assert_eq!(failed(&site, 1), "redis service");
    // A service that was not named is not required.
    assert!(site.expect_exit(0, "doctor").stdout.contains("not checked: the job service"));
    site.redis.revive(&site.scratch);
    eventually("both recover", || port.is_well("") && worker_port.is_well(""));

    std::fs::rename(site.path("store"), site.path("unmounted")).unwrap();
    port.shows("acctl_healthy{part=\"store\"} 0");
    worker_port.shows("acctl_healthy{part=\"store\"} 0");
    assert_eq!(failed(&site, 1), "store service");
}

#[test]
fn metrics_count_the_queue_and_json_logs_name_the_job_and_the_curve() {
    let mut site = Site::start(false);
    let flags = format!("{MONITOR} --log-format json");
    let port = Port::of(site.service.insert(site.serve_with(&flags)));
    let job = site.submit(&format!("in {QUICK}"));
    port.shows(&format!("acctl_queue_depth {CURVES}"));
    port.shows("acctl_jobs{state=\"queued\"} 1");
    site.expect_exit(0, "cancel last");
    port.shows("acctl_queue_depth 0");
    site.expect_exit(0, "retry last");

    let variables = "env ACCTL_LOG_FORMAT=json ACCTL_MONITOR=127.0.0.1:0 ACCTL_LOG=acctl=debug";
    let mut worker = site.start_under(variables, "worker");
    Port::of(&mut worker).shows(&format!("acctl_curves_total{{outcome=\"done\"}} {CURVES}"));
    ["acctl_workers 1", "acctl_jobs{state=\"done\"} 1"].into_iter().for_each(|l| port.shows(l));
    assert!(!port.get("/metrics").contains(&job));
    worker.signal("USR1");
    let log = records(&worker.wait().stderr);
    assert!(log.iter().any(|record| record["job"] == *job && record["curve"] == "c00003"));
    let log = records(&site.service.as_ref().unwrap().log());
    assert!(log.iter().any(|record| record["job"] == *job && record["curves"] == CURVES));

    let failure = site.expect_exit(1, "status nothing --log-format json");
    assert_eq!(records(&failure.stderr)[0]["level"], "ERROR");
}

#[test]
fn a_training_run_shows_its_progress_and_tells_a_stop_from_its_end() {
    let scratch = super::scratch();
    scratch.write("run.toml", COMPACT);
    let variables = "env ACCTL_LOG_FORMAT=json ACCTL_MONITOR=127.0.0.1:0 ACCTL_CONFIG=run.toml \
                     ACCTL_OUT=run ACCTL_LISTEN=127.0.0.1:0 ACCTL_UNFINISHED_STATUS=75";
    let [mut leader, mut worker] =
        ["coordinator", "train-worker"].map(|command| scratch.start_under(variables, command));
    let [port, worker_port] = [&mut leader, &mut worker].map(Port::of);
    port.shows("acctl_train_workers 1");
    eventually("it trains", || !port.get("/metrics").contains("acctl_train_step 0\n"));
    assert!(port.is_well("store") && worker_port.is_well("coordinator"));
    // A scheduler and a job script may both send it.
    (0..2).for_each(|_| leader.signal("TERM"));
    let ended = leader.wait();
    assert!(ended.code == Some(75) && records(&ended.stderr).iter().any(|r| r["round"].is_u64()));
    eventually("the worker notices", || !worker_port.is_well("coordinator"));

    let steps = scratch.csv_numbers("run/metrics.csv", "step").len() + 3;
    let leader = scratch.start_under(variables, &format!("coordinator --steps {steps}"));
    assert_eq!([leader.wait().code, worker.wait().code], [Some(0); 2]);
}

#[test]
fn any_grpc_client_finds_the_certificate_valid_for_the_names_it_was_made_for() {
    let mut site = Site::start(false);
    let make =
        "access --job-service acctl-jobs:7070 --job-service jobs.acctl.svc:7070 --access made";
    site.expect_exit(0, make);
    assert!(site.expect_exit(1, make).stderr.contains("it exists"));
    site.service = Some(site.serve_with(" --access made"));
    let file: toml::Table = toml::from_slice(&site.read("made")).unwrap();
    let [certificate, key] = ["certificate", "key"].map(|name| file[name].as_str().unwrap());
    let access = AccessFile::read(&site.path("made"), ServerRole::JobService).unwrap();
    let address = format!("https://{}", access.addresses(ServerRole::JobService)[0]);
    let is_served = |name: &str| {
        let tls = ClientTlsConfig::new().domain_name(name);
        let tls = tls.ca_certificate(Certificate::from_pem(certificate));
        let tls = tls.identity(Identity::from_pem(certificate, key));
        acctl_net::runtime(1).unwrap().block_on(async {
            let server = Channel::from_shared(address.clone()).unwrap().tls_config(tls).unwrap();
            health::ask(server.connect().await.ok()?, "").await.ok()
        })
    };
    let names = ["acctl-jobs", "jobs.acctl.svc", "localhost", "another"];
    assert_eq!(names.map(is_served), [Some(true), Some(true), Some(true), None]);
}
