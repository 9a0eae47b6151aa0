//! Every curve ends with exactly one whole result.

use acctl_net::{AccessFile, ServerRole};

use super::*;
use crate::services::Relay;

on_both_stores!(
    a_worker_is_killed,
    a_frozen_worker_wakes_after_its_lease_has_moved_on,
    the_service_is_killed,
    redis_is_killed_and_restarted,
    redis_is_wiped,
    the_store_is_down_for_a_while,
    a_submission_is_retried_after_a_lost_reply,
    two_replicas_serve_at_once,
    a_curve_that_kills_its_worker_is_set_aside,
    foreign_and_damaged_files_are_replaced,
);

fn a_worker_is_killed(site: Site) {
    let (job, worker) = site.midway();
    drop(worker);
    let _next = site.worker();
    site.assert_whole(&job);
}

fn a_frozen_worker_wakes_after_its_lease_has_moved_on(site: Site) {
    let ((job, frozen), next) = (site.midway(), site.worker());
    site.assert_whole(&job);
    next.signal("TERM");
    next.wait_for_json();
    frozen.signal("CONT");
    // It deals with what it held before it gets to this job.
    site.expect_exit(0, &format!("submit in/c00001.txt --wait {QUICK}"));
    frozen.signal("TERM");
    frozen.wait_for_json();
    site.assert_whole(&job);
}

fn the_service_is_killed(mut site: Site) {
    let (job, mut worker) = site.midway();
    let waiting = site.start(&format!("wait {job} --json --patience 5m"));
    site.service = None;
    worker.signal("CONT");
    worker.wait_for_log("trying for up to");
    site.service = Some(site.serve());
    assert_eq!(waiting.wait_for_json()["state"], "done");
    site.assert_whole(&job);
}

/// The outage outlasts a lease, and yet no curve is taken from the worker.
fn redis_is_killed_and_restarted(mut site: Site) {
    let (job, mut worker) = site.midway();
    site.redis.server = None;
    worker.signal("CONT");
    worker.wait_for_log("Redis");
    std::thread::sleep(std::time::Duration::from_secs(4));
    site.redis.revive(&site.scratch);
    site.assert_whole(&job);
    assert_eq!(worker.log().matches("computing").count(), CURVES);
    assert!(!site.service.as_ref().unwrap().log().contains("rebuilt"));
}

fn redis_is_wiped(site: Site) {
    site.write("bad/empty.txt", "");
    site.expect_exit(1, &format!("submit bad in/c00001.txt --name ended --priority 3 {QUICK}"));
    site.drain();
    let cancelled = site.submit(&format!("in {QUICK}"));
    site.run_json(&format!("cancel {cancelled}"));
    let (job, worker) = site.midway();
    let lasting = || {
        let keys =
            ["id", "name", "state", "priority", "submitted_ms", "done", "failures", "queued"];
        ["ended", &cancelled]
            .map(|job| site.run_json(&format!("status {job}")))
            .map(|job| keys.map(|key| job[key].clone()))
    };
    let (before, done) = (lasting(), site.count(&job, "done"));
    assert_eq!(site.redis.command(&site, "FLUSHALL"), "OK");
    assert!(site.count(&job, "done") >= done);
    assert_eq!(lasting(), before);
    worker.signal("CONT");
    site.assert_whole(&job);
}

fn the_store_is_down_for_a_while(site: Site) {
    let set_down = |is_down: bool| match &site.s3 {
        Some(s3) => s3.relay.set_down(is_down),
        None if is_down => std::fs::rename(site.path("store"), site.path("away")).unwrap(),
        None => std::fs::rename(site.path("away"), site.path("store")).unwrap(),
    };
    let (job, worker) = site.midway();
    set_down(true);
    let mut fetching = site.start(&format!("fetch {job} --out fetched --patience 5m --json"));
    fetching.wait_for_log("cannot read");
    worker.signal("CONT");
    let waiting = || site.run_json(&format!("status {job}"))["waiting"].to_string();
    eventually("the status tells of it", || waiting().contains("cannot"));
    // A write that was under way may have made its directory again.
    let _ = std::fs::remove_dir_all(site.path("store"));
    set_down(false);
    fetching.wait();
    site.assert_whole(&job);
}

fn a_submission_is_retried_after_a_lost_reply(mut site: Site) {
    let direct = AccessFile::read(&site.path(ACCESS), ServerRole::JobService).unwrap();
    let address = &direct.addresses(ServerRole::JobService)[0];
    let (relay, text) = (Relay::to(address.port), String::from_utf8(site.read(ACCESS)).unwrap());
    std::fs::copy(site.path(ACCESS), site.path("relayed")).unwrap();
    site.write("relayed", text.replace(&address.to_string(), &relay.address.to_string()));

    // A frozen Redis holds the reply back until the relay is ready to lose it.

    site.redis.server.as_ref().unwrap().signal("STOP");
    let submitting = site.start(&format!("submit in --access relayed --json {QUICK}"));
    site.service.as_mut().unwrap().wait_for_log("has been submitted");
    relay.lose_replies();
    site.redis.server.as_ref().unwrap().signal("CONT");
    eventually("the job is queued", || column(&site.run_json("jobs"), "id").len() == 1);
    relay.set_down(false);

    let ended = submitting.wait();
    assert!(ended.code == Some(0) && ended.stderr.contains("trying for up to"), "{ended:?}");
    let [job] = column(&site.run_json("jobs"), "id").try_into().unwrap();
    assert!(ended.stdout.contains(&job));
    assert_eq!(site.drain(), CURVES as u64);
    site.assert_whole(&job);
}

fn two_replicas_serve_at_once(mut site: Site) {
    std::fs::copy(site.path(ACCESS), site.path("first")).unwrap();
    let _second = site.serve();
    let (text, both) = (
        String::from_utf8(site.read(ACCESS)).unwrap(),
        AccessFile::read(&site.path(ACCESS), ServerRole::JobService).unwrap(),
    );
    let [second, first] = both.addresses(ServerRole::JobService) else { panic!("{text}") };
    std::fs::copy(site.path(ACCESS), site.path("second")).unwrap();
    site.write("second", text.replace(&first.to_string(), &second.to_string()));

    let at_each = |command: &str| {
        ["first", "second"].map(|file| site.start(&format!("{command} --json --access {file}")))
    };
    let [job, same] =
        at_each(&format!("submit in --key once {QUICK}")).map(|s| s.wait_for_json()["id"].clone());
    assert_eq!((&job, column(&site.run_json("jobs"), "id").len()), (&same, 1));
    assert_eq!(site.redis.command(&site, "FLUSHALL"), "OK");
    let done = at_each("worker --threads 1 --idle-timeout 2")
        .map(|w| w.wait_for_json()["done"].as_u64().unwrap());
    assert!(done[0] > 0 && done[1] > 0 && done[0] + done[1] == CURVES as u64, "{done:?}");
    site.service = None;
    site.assert_whole(job.as_str().unwrap());
}

/// The test stands in for the kernel's out-of-memory killer. The curve is long, and so takes seconds.
fn a_curve_that_kills_its_worker_is_set_aside(site: Site) {
    site.write("in/c00007.txt", curve(7, 100_000));
    site.submit("in --samples 2");
    let (mut worker, mut deaths) = (site.worker(), 0);
    eventually("the job ends", || {
        if worker.log().contains("computing curve=\"c00007\"") {
            (worker, deaths) = (site.worker(), deaths + 1);
        }
        site.run_json("status last")["state"] == "failed"
    });
    let job = site.run_json("status last");
    assert_eq!((deaths, &job["done"]), (3, &Value::from(CURVES - 1)));
    assert_eq!(column(&job["failures"], "name"), ["c00007"]);
    assert!(column(&job["failures"], "error")[0].starts_with("set aside"));

    assert_eq!(site.run_json("retry last")["failed"], 0);
    assert_eq!(site.run_json("wait last")["done"], CURVES);
}

fn foreign_and_damaged_files_are_replaced(site: Site) {
    let job = site.submit(&format!("in {QUICK}"));
    let key = |file| format!("jobs/{job}/results/{file}");
    site.overwrite(&key("c00003/spectrum.csv"), b"from a worker that rounded otherwise, and died");
    let _worker = site.worker();
    site.expect_exit(0, "wait last");
    site.overwrite(&key("c00004/posterior.npz"), b"rotten");
    let outcome: Value =
        serde_json::from_str(&site.expect_exit(1, "fetch last --out fetched --json").stdout)
            .unwrap();
    assert_eq!(
        (&outcome["damaged"], &outcome["fetched"]),
        (&Value::from(1), &Value::from(CURVES - 1))
    );
    assert!(!site.path("fetched/c00004").exists());
    site.assert_whole(&job);
}
