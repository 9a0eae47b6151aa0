//! Bad input is named, fails alone, and loses nothing.

use crate::curves::sound;
use crate::support::{Scratch, repository};

#[test]
fn each_bad_file_fails_alone_with_its_place_and_cause() {
    let scratch = Scratch::new();
    let with_line_7 = |line: &str| {
        let mut lines: Vec<String> = sound(10.0).lines().map(String::from).collect();
        lines[6] = line.into();
        lines.join("\n")
    };
    let faults = [
        ("empty", String::new(), "empty: the file is empty"),
        ("ragged", with_line_7("0.075 0.5"), "ragged, line 7: this row has 2 columns"),
        ("nan", with_line_7("0.075 nan 0.001"), "nan, line 7: G is NaN"),
        ("unsorted", with_line_7("0.01 0.5 0.001"), "unsorted, line 7: τ = 0.01 follows"),
        ("signed", with_line_7("0.075 0.5 -1"), "signed, line 7: the error is -1"),
        ("beyond", sound(10.0) + "1.5 1 0.001", "beyond, line 82: τ = 1.5 lies beyond β = 1"),
    ];
    faults.iter().for_each(|(name, contents, _)| scratch.write(&format!("in/{name}"), contents));
    scratch.write("in/sound", sound(10.0));
    let ended = scratch.expect_exit(1, "run in missing --beta 1 --samples 20 --out out");
    for (name, _, message) in faults {
        assert!(ended.stderr.contains(message), "{name}: {}", ended.stderr);
        assert!(!scratch.path(&format!("out/{name}")).exists());
    }
    assert!(ended.stderr.contains("missing: No such file") && ended.stdout.contains("7 failed"));
    let index = scratch.csv("out/index.csv");
    let done: Vec<_> =
        index["name"].iter().zip(&index["status"]).filter(|row| row.1 == "ok").collect();
    assert!(index["name"].len() == 8 && done.len() == 1 && done[0].0 == "sound");
}

#[test]
fn a_wrong_call_exits_with_2_and_writes_nothing() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound(10.0));
    for (flags, named) in [
        ("--beta -1", "--beta"),
        ("--sigma nan", "--sigma"),
        ("--samples 1", "--samples"),
        ("--samples 20001", "20000"),
        ("--mass 0", "--mass"),
        ("--columns tau,value", "value"),
        ("--kernel anyonic", "fermionic"),
    ] {
        assert!(
            scratch.expect_exit(2, &format!("run g.txt --out out {flags}")).stderr.contains(named)
        );
    }
    assert!(!scratch.path("out").exists());
}

#[test]
fn a_damaged_model_is_named() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound(10.0));
    let mut bytes =
        std::fs::read(repository("crates/model/models/paper-prior.safetensors")).unwrap();
    scratch.write("cut", &bytes[..bytes.len() / 2]);
    *bytes.last_mut().unwrap() ^= 1;
    scratch.write("flipped", bytes);
    for (model, cause) in
        [("cut", "damaged"), ("flipped", "damaged"), ("g.txt", "damaged"), ("nil", "no such file")]
    {
        let ended = scratch.expect_exit(1, &format!("run g.txt --out out --model {model}"));
        assert!(ended.stderr.contains(&format!("model {model}: {cause}")), "{}", ended.stderr);
    }
}

#[test]
fn odd_names_stay_text_and_stay_in_the_tree() {
    let scratch = Scratch::new();
    for name in ["=1+1.txt", "<script>.txt", "a, \"b\" 50%#1.txt", "\u{1b}[2J.txt", "index.csv.txt"]
    {
        scratch.write(&format!("in/{name}"), sound(10.0));
    }
    scratch.write("...txt", sound(10.0));
    let ended = scratch.expect_exit(0, "run in ...txt --samples 4 --out out");
    assert!(!ended.stdout.contains('\u{1b}'));
    let names = ["<script>", "'=1+1", "_..", "_[2J", "a, \"b\" 50%#1", "in_index.csv"];
    assert_eq!(scratch.csv("out/index.csv")["name"], names);
    for name in names.map(|name| name.trim_start_matches('\'')) {
        assert_eq!(scratch.json(&format!("out/{name}/summary.json"))["name"], name);
    }
    assert_eq!(scratch.run_json("run in ...txt --samples 4 --out out")["skipped"], 6);
    assert_eq!(scratch.csv("out/index.csv")["name"], names);
}
