//! Checks that a manifest's labels, and the names of files, reach the index as they were meant.

use serde_json::json;

use crate::curves::sound_curve;
use crate::support::Scratch;

const RUN: &str = "run --manifest m.csv --engine network --samples 2 --out out";

fn with_two_curves() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("a.txt", sound_curve(10.0));
    scratch.write("b.txt", sound_curve(20.0));
    scratch
}

#[test]
fn labels_keep_their_spelling_and_only_quantities_are_numbers() {
    let scratch = with_two_curves();
    let manifest = "file,run,version,T,seed,tag\n\
                    a.txt,007,1.10,1.10,12345678901234567891,'5\n\
                    b.txt,100,1.1,2.0,2,x\n";
    scratch.write("m.csv", manifest);
    scratch.expect_exit(0, RUN);

    let index = scratch.csv("out/index.csv");
    assert_eq!(index["label_run"], ["007", "100"]);
    assert_eq!(index["label_version"], ["1.10", "1.1"]);
    assert_eq!(index["label_T"], ["1.10", "2.0"]);
    let labels = json!({
        "run": "007", "version": "1.10", "T": 1.1, "seed": "12345678901234567891", "tag": "5",
    });
    assert_eq!(scratch.json("out/a/summary.json")["settings"]["labels"], labels);
}

#[test]
fn a_manifest_has_at_most_sixteen_labels_beside_any_settings() {
    let scratch = with_two_curves();
    let write_manifest = |labels: usize| {
        let headings: String = (0..labels).map(|i| format!(",label{i}")).collect();
        scratch.write(
            "m.csv",
            format!("file,beta,signed{headings}\na.txt,1,no{}", ",1".repeat(labels)),
        );
    };
    write_manifest(16);
    scratch.expect_exit(0, RUN);
    write_manifest(17);
    scratch.expect_error(1, RUN, "17 labels in the manifest; the limit is 16");
}

#[test]
fn the_index_has_no_control_characters() {
    let scratch = with_two_curves();
    scratch.write("bad\u{1b}[2J\n.txt", "spoilt");
    scratch.write("m.csv", "file,la\u{7}bel\na.txt,x\u{1b}[31my\n");
    scratch.expect_exit(1, &format!("{RUN} bad\u{1b}[2J\n.txt"));

    let index = scratch.read_text("out/index.csv");
    assert_eq!(index.matches(char::is_control).collect::<String>(), "\n\n\n");
    assert_eq!(scratch.csv("out/index.csv")["label_la\\u{7}bel"][0], "x\\u{1b}[31my");
}

#[test]
fn a_named_pipe_among_the_files_of_a_directory_or_a_pattern_is_passed_over() {
    let scratch = Scratch::new();
    scratch.write("in/g.txt", sound_curve(10.0));
    assert_eq!(scratch.spawn(["mkfifo", "in/pipe.txt"].into_iter()).wait().code, Some(0));
    for input in ["in", "in/*.txt"] {
        let found = scratch.start_under("timeout -s KILL 20", &format!("inspect {input} --json"));
        assert_eq!(found.wait_for_json()["curves"].as_array().unwrap().len(), 1);
    }
}
