//! Checks that bad input is named, fails alone, and loses nothing.

use crate::curves::sound_curve;
use crate::support::{Scratch, assert_contains, repository};

#[test]
fn each_bad_file_fails_alone_with_its_place_and_cause() {
    let scratch = Scratch::new();
    let with_line_7 = |line: &str| {
        let mut lines: Vec<String> = sound_curve(10.0).lines().map(String::from).collect();
        lines[6] = line.into();
        lines.join("\n")
    };
    let faults = [
        ("empty", String::new(), "empty: the file is empty"),
        ("ragged", with_line_7("0.075 0.5"), "ragged, line 7: this row has 2 columns"),
        ("nan", with_line_7("0.075 nan 0.001"), "nan, line 7: G is NaN"),
        ("unsorted", with_line_7("0.01 0.5 0.001"), "unsorted, line 7: τ = 0.01 follows"),
        ("signed", with_line_7("0.075 0.5 -1"), "signed, line 7: the error is -1"),
        ("beyond", sound_curve(10.0) + "1.5 1 0.001", "beyond, line 82: τ = 1.5 lies beyond β = 1"),
    ];
    for (name, contents, _) in &faults {
        scratch.write(&format!("in/{name}"), contents);
    }
    scratch.write("in/sound", sound_curve(10.0));

    let ended = scratch.expect_exit(1, "run in missing --beta 1 --samples 20 --out out");
    for (name, _, message) in faults {
        assert!(ended.stderr.contains(message), "{name}: {}", ended.stderr);
        assert!(!scratch.path(&format!("out/{name}")).exists());
    }
    assert_contains(&ended.stderr, "missing: No such file");
    assert_contains(&ended.stdout, "7 failed");

    let index = scratch.csv("out/index.csv");
    assert_eq!(index["name"].len(), 8);
    let rows = index["name"].iter().zip(&index["status"]);
    let done: Vec<_> = rows.filter(|(_, status)| *status == "ok").map(|(name, _)| name).collect();
    assert_eq!(done, ["sound"]);
}

#[test]
fn a_wrong_call_exits_with_2_and_writes_nothing() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound_curve(10.0));
    for (flags, named) in [
        ("--beta -1", "--beta"),
        ("--sigma nan", "--sigma"),
        ("--samples 1", "--samples"),
        ("--samples 20001", "20000"),
        ("--mass 0", "--mass"),
        ("--columns tau,value", "value"),
        ("--kernel anyonic", "fermionic"),
    ] {
        scratch.expect_error(2, &format!("run g.txt --out out {flags}"), named);
    }
    assert!(!scratch.path("out").exists());
}

#[test]
fn a_damaged_model_is_named() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound_curve(10.0));
    let mut bytes =
        std::fs::read(repository("crates/model/models/paper-prior.safetensors")).unwrap();
    scratch.write("cut", &bytes[..bytes.len() / 2]);
    *bytes.last_mut().unwrap() ^= 1;
    scratch.write("flipped", bytes);

    let cases =
        [("cut", "damaged"), ("flipped", "damaged"), ("g.txt", "damaged"), ("nil", "no such file")];
    for (model, cause) in cases {
        let run = format!("run g.txt --out out --model {model}");
        scratch.expect_error(1, &run, &format!("model {model}: {cause}"));
    }
}

#[test]
fn odd_names_stay_text_and_stay_in_the_tree() {
    let scratch = Scratch::new();
    let files =
        ["=1+1.txt", "<script>.txt", "a, \"b\" 50%#1.txt", "\u{1b}[2J.txt", "index.csv.txt"];
    for name in files {
        scratch.write(&format!("in/{name}"), sound_curve(10.0));
    }
    scratch.write("...txt", sound_curve(10.0));
    let ended = scratch.expect_exit(0, "run in ...txt --samples 4 --out out");
    assert!(!ended.stdout.contains('\u{1b}'));

    // The index puts an apostrophe before a name that a spreadsheet would take for a formula.
    let names = ["<script>", "'=1+1", "_..", "_[2J", "a, \"b\" 50%#1", "in_index.csv"];
    assert_eq!(scratch.csv("out/index.csv")["name"], names);
    for name in names.map(|name| name.trim_start_matches('\'')) {
        assert_eq!(scratch.json(&format!("out/{name}/summary.json"))["name"], name);
    }
    assert_eq!(scratch.run_json("run in ...txt --samples 4 --out out")["skipped"], 6);
    assert_eq!(scratch.csv("out/index.csv")["name"], names);
}
