//! Checks that a result is replaced only by that of the same curve, and that the outcome says so.

use acctl_formats::{Array, write_npz};

use super::workbench::{QUICK, listed_results, workbench};
use crate::curves::{as_text, gaussian_rows, sound_curve};
use crate::support::{Scratch, assert_contains};

/// Runs `arguments` into `out`, and returns the numbers of curves computed, replaced and skipped.
fn counts(scratch: &Scratch, arguments: &str) -> [u64; 3] {
    let outcome = scratch.run_json(&format!("run {arguments} {QUICK} --out out"));
    ["computed", "replaced", "skipped"].map(|count| outcome[count].as_u64().unwrap_or(0))
}

/// Returns a table with the times, and then G and its errors for a peak at each of these centres.
fn several_curves(centres: &[u32]) -> String {
    let curves: Vec<_> = centres.iter().map(|&centre| gaussian_rows(centre.into(), 1e-3)).collect();
    let headings: String = centres.iter().map(|centre| format!(" q={centre} error")).collect();
    let mut text = format!("# tau{headings}\n");
    for (i, [tau, ..]) in curves[0].iter().enumerate() {
        let cells: String =
            curves.iter().map(|rows| format!(" {} {}", rows[i][1], rows[i][2])).collect();
        text += &format!("{tau}{cells}\n");
    }
    text
}

#[test]
fn the_result_of_a_purged_file_gives_way_to_another_of_its_stem_only_with_overwrite() {
    let scratch = workbench();
    scratch.write("a/g.txt", sound_curve(10.0));
    scratch.write("b/g.txt", sound_curve(20.0));
    counts(&scratch, "a/g.txt");
    let first = scratch.read("out/g/spectrum.csv");
    std::fs::remove_dir_all(scratch.path("a")).unwrap();

    let said = scratch.expect_exit(0, &format!("run b/g.txt {QUICK} --out out")).stderr;
    assert!(scratch.read("out/g/spectrum.csv") == first);
    assert_contains(&said, "is called \"b_g\"");
    assert_eq!(listed_results(&scratch, "out"), ["b_g", "g"]);

    assert_eq!(counts(&scratch, "b/g.txt --overwrite"), [1, 1, 0]);
    assert!(scratch.read("out/g/spectrum.csv") == scratch.read("out/b_g/spectrum.csv"));
    assert_eq!(counts(&scratch, "b/g.txt"), [0, 0, 1]);
    assert_eq!(scratch.csv("out/index.csv")["name"], ["g"]);
}

#[test]
fn a_result_follows_its_file_when_that_moves_or_is_written_again() {
    let scratch = workbench();
    scratch.write("a/g.txt", sound_curve(10.0));
    assert_eq!(counts(&scratch, "a/g.txt"), [1, 0, 0]);
    std::fs::rename(scratch.path("a"), scratch.path("b")).unwrap();
    assert_eq!(counts(&scratch, "b/g.txt"), [0, 0, 1]);

    scratch.write("a/g.txt", sound_curve(20.0));
    scratch.write("b/g.txt", sound_curve(11.0));
    assert_eq!(counts(&scratch, "a/g.txt"), [1, 0, 0]);
    let said = scratch.expect_exit(0, &format!("run b/g.txt {QUICK} --out out")).stdout;
    assert_contains(&said, "1 computed (1 earlier result replaced)");
    assert_eq!(listed_results(&scratch, "out"), ["a_g", "g"]);
}

#[test]
fn files_with_the_same_bytes_keep_their_own_results_when_they_move() {
    let scratch = workbench();
    for file in ["a/x/g.txt", "a/y/g.txt"] {
        scratch.write(file, sound_curve(10.0));
    }
    counts(&scratch, "a/x/g.txt a/y/g.txt");
    std::fs::rename(scratch.path("a"), scratch.path("b")).unwrap();
    assert_eq!(counts(&scratch, "b/y/g.txt"), [0, 0, 1]);
    assert_contains(&scratch.csv("out/index.csv")["input"][1], "b/y/g.txt");
}

#[test]
fn a_result_that_the_user_has_copied_or_renamed_stays_as_it_is() {
    let scratch = workbench();
    scratch.write("g.txt", sound_curve(10.0));
    counts(&scratch, "g.txt");
    let first = scratch.read("out/g/spectrum.csv");
    std::fs::rename(scratch.path("out/g"), scratch.path("out/backup")).unwrap();
    std::os::unix::fs::symlink("g", scratch.path("out/current")).unwrap();
    assert_eq!(counts(&scratch, "g.txt --seed 1"), [1, 0, 0]);
    assert_eq!(counts(&scratch, "g.txt --seed 2"), [1, 1, 0]);
    assert!(scratch.read("out/backup/spectrum.csv") == first);
    assert_eq!(listed_results(&scratch, "out"), ["backup", "current", "g"]);
}

#[test]
fn the_result_of_a_file_that_has_turned_bad_stays_out_of_later_indexes() {
    let scratch = workbench();
    scratch.write("other.txt", sound_curve(20.0));
    for bad in ["", "0 1 0.1\n"] {
        scratch.write("g.txt", sound_curve(10.0));
        counts(&scratch, "g.txt other.txt");
        assert_eq!(listed_results(&scratch, "out"), ["g", "other"]);
        scratch.write("g.txt", bad);
        scratch.expect_exit(1, &format!("run g.txt {QUICK} --out out"));
        counts(&scratch, "other.txt");
        assert_eq!(scratch.csv("out/index.csv")["name"], ["other"]);
    }
}

#[test]
fn other_columns_or_arrays_of_one_file_are_other_curves() {
    let scratch = workbench();
    scratch.write("table.txt", several_curves(&[10, 20]));
    let column = |centre, k: usize| {
        Array::vector(&gaussian_rows(centre, 1e-3).iter().map(|row| row[k]).collect::<Vec<_>>())
    };
    let arrays = [("tau", column(10.0, 0)), ("up", column(10.0, 1)), ("down", column(20.0, 1))];
    scratch.write("arrays.npz", write_npz(arrays).unwrap());
    let calls = [
        "table.txt --columns tau,g,error,skip,skip",
        "table.txt --columns tau,skip,skip,g,error",
        "arrays.npz --sigma 0.001 --dataset g=up,tau=tau",
        "arrays.npz --sigma 0.001 --dataset g=down,tau=tau",
    ];
    for call in calls {
        counts(&scratch, call);
    }
    assert_eq!(listed_results(&scratch, "out").len(), calls.len());
    for call in calls {
        assert_eq!(counts(&scratch, call), [0, 0, 1], "{call}");
    }

    // The same values with other errors are still the same curve.
    assert_eq!(counts(&scratch, "table.txt --columns tau,g,skip,skip,error"), [1, 1, 0]);
}

#[test]
fn what_comes_through_a_pipe_or_a_descriptor_is_known_by_its_numbers() {
    let scratch = workbench();
    scratch.write("a.txt", sound_curve(10.0));
    scratch.write("b.txt", sound_curve(20.0));
    for (out, script) in [("piped", "cat \"$FILE\" | \"$@\""), ("redirected", "\"$@\" <\"$FILE\"")]
    {
        scratch.write("feed", script);
        let skipped = ["a.txt", "b.txt", "a.txt", "b.txt"].map(|file| {
            let run = format!("run /dev/stdin {QUICK} --out {out} --json");
            let process = scratch.start_under(&format!("env FILE={file} sh feed"), &run);
            process.wait_for_json()["skipped"].clone()
        });
        assert_eq!(skipped, [0, 0, 1, 1]);
        assert_eq!(listed_results(&scratch, out).len(), 2);
    }
}

#[test]
fn a_curve_that_its_file_no_longer_has_leaves_the_index_and_keeps_its_files() {
    let scratch = workbench();
    let listed_after = |arguments: &str| {
        counts(&scratch, &format!("{arguments} --columns tau,g,error,..."));
        scratch.csv("out/index.csv")["name"].clone()
    };
    scratch.write("other.txt", sound_curve(10.0));
    scratch.write("scan.txt", several_curves(&[5, 6, 7]));
    assert_eq!(listed_after("scan.txt"), ["scan_q5", "scan_q6", "scan_q7"]);
    let lost = scratch.read("out/scan_q7/spectrum.csv");

    scratch.write("scan.txt", several_curves(&[5, 6]));
    assert_eq!(listed_after("scan.txt --select q5"), ["scan_q5", "scan_q6"]);
    assert_eq!(listed_after("other.txt"), ["other", "scan_q5", "scan_q6"]);
    assert_eq!(scratch.run_json("report out")["curves"], 3);
    assert!(scratch.read("out/scan_q7/spectrum.csv") == lost);

    scratch.write("scan.txt", several_curves(&[5, 6, 7]));
    assert_eq!(listed_after("scan.txt"), ["other", "scan_q5", "scan_q6", "scan_q7"]);
}

#[test]
fn a_result_of_another_algorithm_or_release_is_computed_again() {
    let scratch = workbench();
    scratch.write("g.txt", as_text(gaussian_rows(10.0, 1e-3)));
    counts(&scratch, "g.txt");
    for (field, value) in [("algorithm", 0.into()), ("version", "0.0.1".into())] {
        let mut summary = scratch.json("out/g/summary.json");
        summary[field] = value;
        scratch.write("out/g/summary.json", summary.to_string());
        assert_eq!(counts(&scratch, "g.txt"), [1, 1, 0], "{field}");
    }
}
