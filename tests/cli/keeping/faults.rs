//! Checks that results outlast concurrent runs, a full disk, and a kill at any step of a write.

use super::workbench::{
    QUICK, kill_at, listed_results, on_a_full_disk, shared_file_system, whole_results, with_faults,
    workbench,
};
use crate::curves::sound_curve;
use crate::support::NO_WRAPPER;

#[test]
fn runs_into_one_directory_at_once_keep_all_their_results_and_failures() {
    let scratch = workbench();
    let tasks = ["a", "b", "c"];
    for (task, offset) in tasks.into_iter().zip([0.0, 0.1, 0.2]) {
        for i in 0..30 {
            scratch
                .write(&format!("{task}/c{i}.txt"), sound_curve(5.0 + offset + f64::from(i) / 3.0));
        }
        scratch.write(&format!("{task}/bad.txt"), "spoilt");
    }

    for (out, wrapper) in
        [("local", NO_WRAPPER.into()), ("shared", with_faults(&shared_file_system()))]
    {
        // Each waits for its list, so all have begun before any ends.
        scratch.write("together", "(sleep 0.3; echo \"$TASK\") | \"$@\"");
        let runs = tasks.map(|task| {
            let wrapper = format!("env TASK={task} sh together {wrapper}");
            scratch.start_under(&wrapper, &format!("run --list - --model tiny --out {out}"))
        });
        for run in runs {
            run.wait().assert_failed_with("bad.txt");
        }

        assert_eq!(whole_results(&scratch.path(out)).len(), 90);
        let index = scratch.csv(&format!("{out}/index.csv"));
        let inputs: std::collections::HashSet<_> = index["input"].iter().collect();
        assert_eq!([index["name"].len(), inputs.len()], [93, 93]);
        assert_eq!(scratch.path(out).read_dir().unwrap().count(), 92);
    }
}

#[test]
fn a_rerun_on_a_full_disk_leaves_the_earlier_results_whole() {
    let scratch = workbench();
    for i in 0..4 {
        scratch.write(&format!("in/{i}.txt"), sound_curve(5.0 + f64::from(i)));
    }
    scratch.expect_exit(0, &format!("run in {QUICK} --out disk/out"));
    let before = whole_results(&scratch.path("disk/out"));

    for spare_bytes in [0, 20_000] {
        let rerun = "run in --model tiny --keep-samples --out disk/out";
        let ended = scratch.start_under(&on_a_full_disk(spare_bytes), rerun).wait();
        ended.assert_failed_with("No space left");
        assert!(whole_results(&scratch.path("disk/out")) == before);
        assert_eq!(scratch.path("disk/out").read_dir().unwrap().count(), 6);
    }
}

/// The run is killed at each of its calls that change the directory, one after the other.
#[test]
fn a_kill_at_any_step_of_a_replacement_leaves_the_old_result_or_the_new() {
    let scratch = workbench();
    scratch.write("g.txt", sound_curve(10.0));
    let run = |seed: u32| format!("run g.txt {QUICK} --threads 1 --seed {seed} --out out");
    let mut kills = 0;
    for is_shared in [false, true] {
        for call in
            ["mkdir", "mkdirat", "fsync", "rename", "renameat", "unlink", "unlinkat", "rmdir"]
        {
            for nth in 1.. {
                scratch.expect_exit(0, &run(0));
                let mut faults = if is_shared { shared_file_system() } else { Vec::new() };
                faults.push(kill_at(call, nth));
                if scratch.start_under(&with_faults(&faults), &run(1)).wait().code == Some(0) {
                    break;
                }
                kills += 1;

                // Where directories cannot be swapped, the next command finishes the replacement.
                let at_once = whole_results(&scratch.path("out"));
                assert!(is_shared || at_once.len() == 1, "{call} {nth}");
                scratch.expect_exit(0, "report out");
                assert_eq!(listed_results(&scratch, "out"), ["g"], "{call} {nth}");
                assert_eq!(scratch.path("out").read_dir().unwrap().count(), 3, "{call} {nth}");
            }
        }
    }
    assert!(kills > 10, "{kills}");
}
