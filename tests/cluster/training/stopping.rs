//! SIGTERM loses no step.

use super::*;

/// No checkpoint falls due by itself.
fn unsaved() -> Scratch {
    scratch(&COMPACT.replace("checkpoint_every = 25", "checkpoint_every = 100000"))
}

#[test]
fn the_last_worker_to_leave_saves_and_a_later_one_goes_on_from_there() {
    let scratch = unsaved();
    let (coordinator, workers) = (lead(&scratch, "run"), [(); 3].map(|()| scratch.start(WORK)));
    train_with(&scratch, "env", 3);
    let [first, rest @ ..] = workers;
    first.signal("TERM");
    assert_eq!(first.wait_for_json()["finished"], false);
    assert_eq!(train_with(&scratch, "env", 2)["saved_step"], 0);

    rest.iter().for_each(|worker| worker.signal("TERM"));
    let reached = rest.map(|worker| step(&worker.wait_for_json())).into_iter().max().unwrap();
    assert_eq!(status(&scratch, "env")["saved_step"], reached);
    let mut next = scratch.start(WORK);
    next.wait_for_log(&format!("training from step {reached} "));

    // As Slurm does at the end of an allocation.
    [&next, &coordinator].iter().for_each(|process| process.signal("TERM"));
    let (held, ended) = (step(&next.wait_for_json()), coordinator.wait_for_json());
    assert!(ended["finished"] == false && step(&ended) == held, "{ended}");
    scratch.expect_exit(0, &format!("train --config run.toml --out run --steps {}", held + 1));
    assert_as_alone(&scratch, "run", held + 1);
}

#[test]
fn local_workers_end_with_their_parent_however_it_ends() {
    let mut scratch = unsaved();
    scratch.environment.push(("ACCTL_ACCESS", "run/access.toml".into()));
    for signal in ["INT", "KILL"] {
        let parent = scratch.start("train --config run.toml --out run --workers 2 --json");
        let before = train_with(&scratch, "env", 2);
        parent.signal(signal);
        if signal == "INT" {
            assert!(step(&parent.wait_for_json()) >= step(&before));
        }
        for worker in before["workers"].as_array().unwrap() {
            let id = worker["name"].as_str().unwrap().rsplit('/').next().unwrap();
            eventually("its workers end", || {
                std::fs::read_link(format!("/proc/{id}/exe")).is_err()
            });
        }
    }
}

#[test]
fn a_worker_gives_its_allocation_back_when_there_is_nothing_to_do() {
    let scratch = unsaved();
    let (coordinator, worker) =
        (lead(&scratch, "run"), scratch.start(&format!("{WORK} --patience 1")));
    train_with(&scratch, "env", 1);
    drop(coordinator);
    let ended = worker.wait();
    assert!(ended.code == Some(1) && ended.stderr.contains("cannot reach"), "{ended:?}");

    let (coordinator, worker) = (lead(&scratch, "run --steps 2"), scratch.start(WORK));
    assert!(
        coordinator.wait_for_json()["finished"] == true && worker.wait_for_json()["steps"] == 2
    );
    assert_eq!(scratch.run_json("train-worker --patience 0")["finished"], true);
    assert_eq!(lead(&scratch, "run --steps 2").wait_for_json()["finished"], true);
}
