//! Checks that results are reproducible, and that finished work is neither repeated nor lost.

use crate::curves::sound_curve;
use crate::support::{Scratch, assert_contains, wait_until};

/// Reads the two files that hold the numbers of the result in the directory `result`.
fn result_files(scratch: &Scratch, result: &str) -> [Vec<u8>; 2] {
    ["spectrum.csv", "posterior.npz"].map(|file| scratch.read(&format!("{result}/{file}")))
}

#[test]
fn a_seed_gives_the_same_bytes_whatever_the_threads_and_the_other_files() {
    let scratch = Scratch::new();
    scratch.write("a/g.txt", sound_curve(10.0));
    scratch.write("b/g.txt", sound_curve(20.0));
    scratch.write("h.txt", sound_curve(5.0));

    scratch.expect_exit(0, "run a/g.txt --samples 300 --seed 7 --threads 1 --out alone");
    scratch.expect_exit(0, "run a/g.txt --samples 300 --seed 7 --threads 2 --out two");
    scratch
        .expect_exit(0, "run h.txt b/g.txt a/g.txt --samples 300 --seed 7 --threads 5 --out among");
    scratch.expect_exit(0, "run a/g.txt --samples 300 --seed 8 --out other");

    assert!(scratch.read("alone/g/summary.json") == scratch.read("two/g/summary.json"));
    assert!(result_files(&scratch, "alone/g") == result_files(&scratch, "among/a_g"));
    assert!(result_files(&scratch, "alone/g")[0] != result_files(&scratch, "other/g")[0]);
}

#[test]
fn a_rerun_skips_only_whole_results_of_unchanged_input_and_settings() {
    let scratch = Scratch::new();
    scratch.write("a.txt", sound_curve(10.0));
    scratch.write("b.txt", sound_curve(20.0));
    let computed = |flags: &str| {
        let output = scratch.run_json(&format!("run a.txt b.txt --out out --samples 20{flags}"));
        output["computed"].clone()
    };
    assert_eq!(computed(""), 2);
    assert_eq!(computed(""), 0);
    assert_eq!(computed(" --threads 1"), 0);

    scratch.write("b.txt", sound_curve(21.0));
    assert_eq!(computed(""), 1);

    // A result with any of its files damaged is computed again.
    let whole = result_files(&scratch, "out/a");
    for file in ["spectrum.csv", "posterior.npz", "summary.json"] {
        scratch.write(&format!("out/a/{file}"), "{");
        assert_eq!(computed(""), 1, "{file}");
        assert!(result_files(&scratch, "out/a") == whole, "{file}");
    }

    for flags in [" --seed 1", " --sigma 0.002", " --beta 1", " --mass 3", " --keep-samples"] {
        assert_eq!(computed(flags), 2, "with {flags}");
        assert_eq!(computed(flags), 0, "with {flags} again");
        assert_eq!(computed(""), 2, "after {flags}");
    }
}

#[test]
fn results_outlive_later_calls_a_spoilt_input_and_an_older_acctl() {
    let scratch = Scratch::new();
    scratch.write("a/g.txt", sound_curve(10.0));
    scratch.write("b/g.txt", sound_curve(20.0));
    scratch.expect_exit(0, "run a/g.txt --samples 20 --out out");
    let first = result_files(&scratch, "out/g");

    scratch.expect_exit(0, "run b/g.txt --samples 20 --out out");
    assert_eq!(scratch.csv("out/index.csv")["name"], ["b_g", "g"]);

    scratch.write("a/g.txt", "spoilt");
    scratch.expect_exit(1, "run a/g.txt --samples 20 --out out");

    scratch.write("a/g.txt", sound_curve(11.0));
    scratch.write("out/g/summary.json", "{\"format_version\": 99}");
    scratch.expect_error(1, "run a/g.txt --out out", "upgrade acctl");
    assert!(result_files(&scratch, "out/g") == first);
}

#[test]
fn an_interrupted_or_killed_job_is_finished_by_running_it_again() {
    let scratch = Scratch::new();
    for i in 0..16 {
        scratch.write(&format!("in/{i:02}"), sound_curve(5.0 + f64::from(i)));
    }
    let run = "run in --samples 250 --threads 1 --out out";
    let run_and_signal_after = |curve: &str, signal: &str| {
        let running = scratch.start(run);
        let summary = scratch.path(&format!("out/{curve}/summary.json"));
        wait_until("a result appears", || summary.exists());
        running.signal(signal);
        running.wait()
    };

    let interrupted = run_and_signal_after("00", "INT");
    assert_eq!(interrupted.code, Some(1), "{interrupted:?}");
    assert_contains(&interrupted.stdout, "not started");
    assert!(scratch.csv("out/index.csv")["name"].contains(&"00".into()));

    let killed = run_and_signal_after("06", "KILL");
    assert_eq!(killed.code, None);

    assert!(scratch.run_json(run)["skipped"].as_u64().unwrap() >= 7);
    scratch.expect_exit(0, "run in --samples 250 --out straight");
    assert!(scratch.read("out/index.csv") == scratch.read("straight/index.csv"));
}
