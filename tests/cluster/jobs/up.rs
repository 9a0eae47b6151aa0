//! Tests `acctl up`, which keeps a whole service going on one machine.

use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use super::deployment::QUICK_FLAGS;
use crate::files::{read_tree, scratch_with_tiny_model, write_curves};
use crate::polling::eventually;
use crate::support::{NO_WRAPPER, RunningProcess, Scratch, assert_contains};

fn scratch_with_curves() -> Scratch {
    let scratch = scratch_with_tiny_model();
    write_curves(&scratch, "in", 5);
    scratch
}

fn start_up(scratch: &Scratch, wrapper: &str, workers: u8) -> RunningProcess {
    let mut up = scratch.start_under(wrapper, &format!("up --workers {workers}"));
    up.wait_for_log("listening at");
    up
}

/// Counts the processes that run in the scratch directory, which is how to find the Redis and the
/// workers of an `acctl up`.
fn processes_in(scratch: &Scratch) -> usize {
    let entries = Path::new("/proc").read_dir().unwrap().flatten();
    let working_directories = entries.flat_map(|entry| entry.path().join("cwd").read_link());
    working_directories.filter(|directory| directory.starts_with(scratch.path(""))).count()
}

#[test]
fn one_command_brings_all_up_and_keeps_its_jobs_from_one_start_to_the_next() {
    let scratch = scratch_with_curves();
    let first = start_up(&scratch, NO_WRAPPER, 0);
    scratch.expect_exit(0, &format!("submit in {QUICK_FLAGS}"));
    scratch.expect_error(1, "up", "another `acctl up`");
    assert!(processes_in(&scratch) >= 2);
    assert!(!first.log().contains("not durable"));
    drop(first);
    eventually("nothing outlives a kill", || processes_in(&scratch) == 0);

    let second = start_up(&scratch, NO_WRAPPER, 2);
    assert_eq!(scratch.run_json("wait last")["done"], 5);
    second.signal("INT");
    assert_eq!(second.wait().code, Some(0));
    assert_eq!(processes_in(&scratch), 0);
}

#[test]
fn a_hangup_stops_it_unless_it_runs_under_nohup() {
    let scratch = scratch_with_curves();
    let up = start_up(&scratch, NO_WRAPPER, 0);
    up.signal("HUP");
    assert_eq!(up.wait().code, Some(0));

    let up = start_up(&scratch, "nohup", 1);
    up.signal("HUP");
    assert_eq!(scratch.run_json(&format!("submit in --wait {QUICK_FLAGS}"))["done"], 5);
    assert!(!up.log().contains("stopping"));
}

#[test]
fn its_redis_comes_back_after_a_crash_even_with_damaged_data() {
    let scratch = scratch_with_curves();
    let up = start_up(&scratch, NO_WRAPPER, 0);
    scratch.expect_exit(0, &format!("submit in {QUICK_FLAGS}"));
    let kill_redis = || {
        let parent = up.child.id().to_string();
        let kill = scratch.spawn(["pkill", "-KILL", "-P", &parent, "redis-server"].into_iter());
        assert_eq!(kill.wait().code, Some(0));
    };

    kill_redis();
    assert_eq!(scratch.run_json("status last")["queued"], 5);
    assert!(!scratch.path("acctl-service/redis/damaged").exists());

    // A machine that loses its power may leave zeros at the end of a file.
    let log = scratch.path("acctl-service/redis/appendonlydir/appendonly.aof.1.incr.aof");
    std::fs::File::options().append(true).open(log).unwrap().write_all(&[0; 4096]).unwrap();
    kill_redis();
    assert_eq!(scratch.run_json("status last")["queued"], 5);
    assert_contains(&up.log(), "redis/damaged");
    assert_eq!(scratch.run_json("worker --idle-timeout 0")["done"], 5);
}

#[test]
fn a_directory_that_was_made_for_a_group_stays_open_to_it_whatever_the_umask() {
    let scratch = scratch_with_curves();
    scratch.write("private", "umask 077; exec \"$@\"");
    let mode = |path: &str| scratch.path(path).metadata().unwrap().mode() & 0o777;
    std::fs::create_dir(scratch.path("acctl-service")).unwrap();
    std::fs::set_permissions(scratch.path("acctl-service"), PermissionsExt::from_mode(0o2770))
        .unwrap();

    let _up = start_up(&scratch, "sh private", 0);
    let _worker = scratch.start_under("sh private", "worker");
    let job = scratch.run_json(&format!("submit in --wait {QUICK_FLAGS}"));

    let results = format!("acctl-service/store/jobs/{}/results", job["id"].as_str().unwrap());
    assert_eq!([mode(&results), mode(&format!("{results}/c00000"))], [0o770; 2]);
    for file in read_tree(&scratch.path(&results)).keys() {
        assert_eq!(mode(&format!("{results}/{file}")), 0o660, "{file}");
    }
    assert_eq!([mode("acctl-service/redis"), mode("config/acctl/access.toml")], [0o700, 0o600]);
}

/// This follows docs/groups.md. The numbers of the users and the group need no accounts.
#[test]
#[ignore = "it needs root; scripts/test-deployments users runs it"]
fn two_unix_users_share_one_service() {
    let scratch = scratch_with_curves();
    scratch.copy(Path::new(env!("CARGO_BIN_EXE_acctl")), "bin/acctl");
    let shell = |wrapper: &str, script: &str| {
        scratch.spawn(wrapper.split(' ').chain(["sh", "-ec", script]))
    };
    let set_up = "chmod -R a+rX .; chmod +x bin/acctl; install -d -m 1777 project; \
                  for user in 61000 61001 61002; do install -d -m 700 -o $user home$user; done";
    assert_eq!(shell(NO_WRAPPER, set_up).wait().code, Some(0));
    let [owner, ada, ben] = [61000, 61001, 61002].map(|user| {
        let home = scratch.path(&format!("home{user}")).display().to_string();
        let path = format!("{}:/usr/bin:/bin", scratch.path("bin").display());
        format!(
            "setpriv --reuid {user} --regid {user} --groups 61100 \
             env -u XDG_CONFIG_HOME HOME={home} PATH={path}"
        )
    });
    let succeed = |user: &str, script: &str| {
        let ended = shell(user, script).wait();
        assert_eq!(ended.code, Some(0), "{script}: {ended:?}");
        ended.stdout
    };

    succeed(&owner, "install -d -m 2770 -g 61100 project/acctl");
    let mut up = shell(&owner, "exec nohup acctl up --dir project/acctl --workers 0");
    up.wait_for_log("listening at");
    for (name, number, user) in [("ada", 61001, &ada), ("ben", 61002, &ben)] {
        let file = format!("project/{name}.toml");
        succeed(&owner, &format!("acctl user add {name} --runs-workers --out {file}"));
        succeed(&owner, &format!("setfacl -m u:{number}:r {file}"));
        succeed(user, &format!("install -D -m 600 {file} ~/.config/acctl/access.toml"));
    }
    shell(&ben, "cat project/ada.toml").wait().assert_failed_with("Permission denied");

    let [of_ada, of_ben] = [&ada, &ben].map(|user| {
        let job = shell(user, &format!("acctl submit in --json {QUICK_FLAGS}")).wait_for_json();
        job["id"].as_str().unwrap().to_owned()
    });
    for (user, job) in [(&ada, &of_ben), (&ben, &of_ada)] {
        shell(user, &format!("acctl cancel {job}")).wait().assert_failed_with("belongs to");
    }
    assert_contains(&succeed(&ben, "umask 077; acctl worker --idle-timeout 1"), "10 curves done");
    succeed(&ada, "acctl wait last; acctl fetch last --out ~/results");
    for (user, job) in [(&ada, &of_ben), (&ben, &of_ada)] {
        shell(user, &format!("acctl remove {job}")).wait().assert_failed_with("belongs to");
    }
    // The service deletes files that Ben's worker has made.
    succeed(&ada, "acctl remove last");

    succeed(&owner, "acctl user revoke ben; chmod g-w project/acctl/store");
    shell(&ben, "acctl jobs").wait().assert_failed_with("revoked");
    shell(&ada, "acctl worker").wait().assert_failed_with("must be able to write");
}
