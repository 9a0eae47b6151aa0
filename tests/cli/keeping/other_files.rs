//! Checks that no command replaces a file that acctl did not write.

use super::workbench::{QUICK, listed_results, workbench};
use crate::curves::sound_curve;

#[test]
fn an_index_or_a_report_of_the_users_own_is_refused_before_any_work() {
    for (file, content, arguments) in [
        ("index.csv", "file,q\ng.txt,1\n", "--manifest index.csv"),
        ("index.csv", "name,status\nmine,ok\n", "g.txt --overwrite"),
        ("report.html", "<title>My report</title>", "g.txt"),
    ] {
        let scratch = workbench();
        scratch.write("g.txt", sound_curve(10.0));
        scratch.write(file, content);
        scratch.expect_error(1, &format!("run {arguments} {QUICK} --out ."), "did not write");
        assert_eq!(scratch.read_text(file), content);
        assert!(!scratch.path("g").exists());
    }
}

#[test]
fn an_index_to_which_the_user_has_added_a_column_is_the_users() {
    let scratch = workbench();
    scratch.write("g.txt", sound_curve(10.0));
    let run = format!("run g.txt {QUICK} --out out");
    scratch.expect_exit(0, &run);
    let annotated = scratch.read_text("out/index.csv").replace('\n', ",notes\n");
    scratch.write("out/index.csv", &annotated);
    scratch.expect_error(1, &run, "did not write");
    assert_eq!(scratch.read_text("out/index.csv"), annotated);
}

#[test]
fn an_input_that_lies_where_its_result_would_go_stays_as_it_is() {
    let scratch = workbench();
    let inputs =
        ["out/spectrum/spectrum.csv", "out/summary/summary.json", "out/plain", "out/g/g.txt"];
    for input in inputs {
        scratch.write(input, sound_curve(10.0));
    }
    for flags in ["", " --seed 1 --overwrite"] {
        scratch.expect_exit(0, &format!("run {} {QUICK} --out out{flags}", inputs.join(" ")));
        for input in inputs {
            assert!(scratch.read_text(input) == sound_curve(10.0), "{input}");
        }
        let names = ["g", "out_plain", "spectrum_spectrum", "summary_summary"];
        assert_eq!(listed_results(&scratch, "out"), names);
    }
}

#[test]
fn an_input_that_was_put_in_place_of_a_results_file_stays_as_it_is() {
    let scratch = workbench();
    scratch.write("spectrum.txt", sound_curve(20.0));
    scratch.expect_exit(0, &format!("run spectrum.txt {QUICK} --out out"));
    let input = "out/spectrum/spectrum.csv";
    scratch.write(input, sound_curve(10.0));
    scratch.expect_exit(0, &format!("run {input} {QUICK} --out out --overwrite"));
    assert!(scratch.read_text(input) == sound_curve(10.0));
}

#[test]
fn another_programs_summary_with_a_version_is_not_taken_for_a_newer_result() {
    let scratch = workbench();
    scratch.write("in/g.txt", sound_curve(10.0));
    scratch.write("out/g/summary.json", r#"{"format_version": 7}"#);
    scratch.expect_exit(0, &format!("run in/g.txt {QUICK} --out out"));
    assert_eq!(listed_results(&scratch, "out"), ["in_g"]);
}

#[test]
fn report_export_and_train_leave_other_files_alone() {
    let scratch = workbench();
    scratch.copy(&crate::support::repository("tests/fixtures/v2/part/giw.dat"), "g.dat");
    scratch.expect_exit(0, "run g.dat --kernel fermionic --engine network --samples 20 --out out");
    for (file, command) in [
        ("notes.html", "report out --out notes.html"),
        ("sample_2.dat", "export out/g --out ."),
        ("metrics.csv", "train --config smoke --steps 1 --out ."),
    ] {
        let mine = "epoch,value\n1,2\n";
        scratch.write(file, mine);
        scratch.expect_error(1, command, "did not write");
        assert_eq!(scratch.read_text(file), mine);
    }
    for _ in 0..2 {
        scratch.expect_exit(0, "export out/g --out samples");
    }
}
