//! Results are reproducible, and finished work is neither repeated nor lost.

use crate::curves::sound;
use crate::support::{Scratch, wait_until};

fn files(scratch: &Scratch, result: &str) -> [Vec<u8>; 2] {
    ["spectrum.csv", "posterior.npz"].map(|file| scratch.read(&format!("{result}/{file}")))
}

#[test]
fn a_seed_gives_the_same_bytes_whatever_the_threads_and_the_other_files() {
    let scratch = Scratch::new();
    scratch.write("a/g.txt", sound(10.0));
    scratch.write("b/g.txt", sound(20.0));
    scratch.write("h.txt", sound(5.0));
    scratch.expect_exit(0, "run a/g.txt --samples 300 --seed 7 --threads 1 --out alone");
    scratch.expect_exit(0, "run a/g.txt --samples 300 --seed 7 --threads 2 --out two");
    scratch
        .expect_exit(0, "run h.txt b/g.txt a/g.txt --samples 300 --seed 7 --threads 5 --out among");
    scratch.expect_exit(0, "run a/g.txt --samples 300 --seed 8 --out other");
    assert!(scratch.read("alone/g/summary.json") == scratch.read("two/g/summary.json"));
    assert!(files(&scratch, "alone/g") == files(&scratch, "among/a_g"));
    assert!(files(&scratch, "alone/g")[0] != files(&scratch, "other/g")[0]);
}

#[test]
fn a_rerun_skips_only_whole_results_of_unchanged_input_and_settings() {
    let scratch = Scratch::new();
    scratch.write("a.txt", sound(10.0));
    scratch.write("b.txt", sound(20.0));
    let computed = |flags: &str| {
        scratch.run_json(&format!("run a.txt b.txt --out out --samples 20{flags}"))["computed"]
            .clone()
    };
    assert_eq!([computed(""), computed(""), computed(" --threads 1")], [2, 0, 0]);
    scratch.write("b.txt", sound(21.0));
    assert_eq!(computed(""), 1);
    let whole = files(&scratch, "out/a");
    for file in ["spectrum.csv", "posterior.npz", "summary.json"] {
        scratch.write(&format!("out/a/{file}"), "{");
        assert!(computed("") == 1 && files(&scratch, "out/a") == whole, "{file}");
    }
    for flags in [" --seed 1", " --sigma 0.002", " --beta 1", " --mass 3", " --keep-samples"] {
        assert_eq!([computed(flags), computed(flags), computed("")], [2, 0, 2], "{flags}");
    }
}

#[test]
fn results_outlive_later_calls_a_spoilt_input_and_an_older_acctl() {
    let scratch = Scratch::new();
    scratch.write("a/g.txt", sound(10.0));
    scratch.write("b/g.txt", sound(20.0));
    scratch.expect_exit(0, "run a/g.txt --samples 20 --out out");
    let first = files(&scratch, "out/g");
    scratch.expect_exit(0, "run b/g.txt --samples 20 --out out");
    assert_eq!(scratch.csv("out/index.csv")["name"], ["b_g", "g"]);
    scratch.write("a/g.txt", "spoilt");
    scratch.expect_exit(1, "run a/g.txt --samples 20 --out out");
    scratch.write("a/g.txt", sound(11.0));
    scratch.write("out/g/summary.json", "{\"format_version\": 99}");
    assert!(scratch.expect_exit(1, "run a/g.txt --out out").stderr.contains("upgrade acctl"));
    assert!(files(&scratch, "out/g") == first);
}

#[test]
fn an_interrupted_or_killed_job_is_finished_by_running_it_again() {
    let scratch = Scratch::new();
    (0..16).for_each(|i| scratch.write(&format!("in/{i:02}"), sound(5.0 + f64::from(i))));
    let run = "run in --samples 250 --threads 1 --out out";
    let stopped_after = |name: &str, how: &str| {
        let running = scratch.start(run);
        wait_until("a result appears", || {
            scratch.path(&format!("out/{name}/summary.json")).exists()
        });
        running.signal(how);
        running.wait()
    };
    let ended = stopped_after("00", "INT");
    assert!(ended.code == Some(1) && ended.stdout.contains("not started"), "{ended:?}");
    assert!(scratch.csv("out/index.csv")["name"].contains(&"00".into()));
    assert_eq!(stopped_after("06", "KILL").code, None);
    assert!(scratch.run_json(run)["skipped"].as_u64().unwrap() >= 7);
    scratch.expect_exit(0, "run in --samples 250 --out straight");
    assert!(scratch.read("out/index.csv") == scratch.read("straight/index.csv"));
}
