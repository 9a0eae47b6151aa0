//! Files of many kinds, through `inspect` and `run`.

use std::io::Write;

use acctl_formats::{Array, write_npz};
use flate2::write::GzEncoder;
use serde_json::json;

use crate::curves::{rows, sound, text};
use crate::support::{Scratch, assert_within};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

#[test]
fn another_encoding_separator_decimal_mark_or_line_end_gives_the_clean_result() {
    let (scratch, clean) = (Scratch::new(), sound(10.0));
    let utf16 =
        format!("\u{feff}τ\tG\terror\r\n{}", clean.replace(' ', "\t").replace('\n', "\r\n"));
    let fortran = |row: &[f64; 3]| {
        row.map(|value| format!("{value:26.16E}").replace('E', "D")).concat() + "\n"
    };
    let data = rows(10.0, 1e-3);
    let column = |k: usize| Array::vector(&data.iter().map(|row| row[k]).collect::<Vec<_>>());
    let files = [
        ("clean", clean.clone().into_bytes()),
        ("bom", format!("\u{feff}{}", clean.replace(' ', ",")).into()),
        (
            "commas",
            format!("Lauf 7\ntau;G;Fehler\n{}", clean.replace(' ', ";").replace('.', ",")).into(),
        ),
        ("fortran", data.iter().map(fortran).collect::<String>().into()),
        ("gzip", gzip(clean.as_bytes())),
        ("mac", clean.replace('\n', "\r").into()),
        ("negative", text(data.iter().map(|&[t, g, e]| [t, -g, e])).into()),
        ("npz", write_npz([("tau", column(0)), ("G", column(1)), ("error", column(2))]).unwrap()),
        ("utf16", utf16.encode_utf16().flat_map(u16::to_be_bytes).collect()),
    ];
    files.iter().for_each(|(name, bytes)| scratch.write(&format!("in/{name}"), bytes));
    scratch.expect_exit(0, "run in --samples 20 --out out");
    for (name, _) in files {
        assert!(
            scratch.read(&format!("out/{name}/spectrum.csv"))
                == scratch.read("out/clean/spectrum.csv"),
            "{name}"
        );
    }
}

#[test]
fn oversized_files_and_bombs_are_refused_within_400_megabytes() {
    let scratch = Scratch::new();
    let mebibytes = |unit: &str, count: usize| {
        gzip(unit.repeat((1 << 20) / unit.len()).as_bytes()).repeat(count)
    };
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    zip.start_file("G.npy", zip::write::SimpleFileOptions::default()).unwrap();
    (0..600).for_each(|_| zip.write_all(&[0; 1 << 20]).unwrap());
    scratch.write("measure.py", "import resource, subprocess, sys\nsubprocess.run(sys.argv[1:])\nprint(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)");
    for (bytes, cause) in [
        (vec![b'1'; 33 << 20], "larger than 32 MiB"),
        (mebibytes("0", 10_000), "unpacks to over 128 MiB"),
        (zip.finish().unwrap().into_inner(), "unpacks to over 128 MiB"),
        (mebibytes("1\n", 120), "at most 8000000 values"),
        (mebibytes("a b c 1\n", 120), "at most 8000000 values"),
        (mebibytes("1 ", 120), "over 4 MiB"),
        (gzip(&mebibytes("0", 100)), "not text"),
    ] {
        scratch.write("bomb", bytes);
        let ended = scratch.start_under("python3 measure.py", "inspect bomb").wait();
        let kilobytes: u64 = ended.stdout.lines().last().unwrap().parse().unwrap();
        assert!(ended.stderr.contains(cause) && kilobytes < 400_000, "{cause}: {ended:?}");
    }
}

#[test]
fn a_manifest_gives_each_curve_its_beta_and_labels_and_a_rerun_skips_them() {
    let scratch = Scratch::new();
    let [low, high] = [10.0, 20.0].map(|centre| rows(centre, 1e-3));
    scratch.write(
        "data/scan.txt",
        text(low.iter().zip(&high).map(|(a, b)| [a[0], a[1], a[2], b[1], b[2]])),
    );
    scratch.write("data/g.txt", text(low.iter().map(|&[t, g, _]| [t, g])));
    scratch.write("data/g.err", text(low.iter().map(|&[_, _, e]| [e])));
    let manifest = "file,curve,beta,errors,q,=note\nscan.txt,2,4,,-0.5,\ng.txt,,2,g.err,1,=1+1\nscan.txt,1,,,2,\n";
    scratch.write("data/manifest.csv", format!("{manifest}lost.txt,,,,3,\n"));
    let inputs = "--manifest data/manifest.csv --beta 5";
    let run = format!("run {inputs} --samples 50 --out out");
    assert!(scratch.expect_exit(1, &run).stderr.contains("data/lost.txt: No such file"));
    let index = scratch.csv("out/index.csv");
    assert_eq!(index["name"], ["g", "lost", "scan_1", "scan_2"]);
    assert_eq!(index["beta"], ["2.0", "", "5.0", "4.0"]);
    assert_eq!((&*index["label_q"][3], &*index["label_=note"][0]), ("-0.5", "'=1+1"));
    for (name, omega) in [("g", 5.0), ("scan_1", 2.0), ("scan_2", 5.0)] {
        let summary = scratch.json(&format!("out/{name}/summary.json"));
        assert_within(&summary["observables"]["peak_position"]["q50"], 0.9 * omega..=1.1 * omega);
    }

    scratch.write("data/manifest.csv", manifest);
    let seen = scratch.run_json(&format!("inspect {inputs}"));
    for curve in seen["curves"].as_array().unwrap() {
        let summary =
            scratch.json(&format!("out/{}/summary.json", curve["name"].as_str().unwrap()));
        assert!(
            ["beta", "points", "noise_source", "notes"]
                .iter()
                .all(|key| curve[key] == summary[key])
        );
        assert!(
            curve["notes"].to_string().contains("τ/β")
                && curve["labels"] == summary["settings"]["labels"]
        );
    }
    assert_eq!(scratch.run_json(&run)["skipped"], 3);
    scratch.write("data/g.err", "0.002\n".repeat(81));
    let outcome = scratch.run_json(&run);
    assert_eq!([&outcome["computed"], &outcome["skipped"]], [&json!(1), &json!(2)]);
    scratch.write("data/manifest.csv", format!("{manifest}scan.txt,2,9,,,\n"));
    assert!(scratch.expect_exit(2, &run).stderr.contains("named twice"));
}

#[test]
fn a_pipe_is_read_once() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound(10.0).repeat(2));
    scratch.write("pipe.sh", "cat g.txt | \"$@\"");
    let outcome = scratch
        .start_under("sh pipe.sh", "run /dev/stdin --samples 4 --out out --json")
        .wait_for_json();
    assert_eq!(outcome["computed"], 2);
}
