//! Passes files of many kinds through `inspect` and `run`.

use std::io::Write;

use acctl_formats::{Array, write_npz};
use flate2::write::GzEncoder;

use crate::curves::{POINTS, as_text, gaussian_rows, sound_curve};
use crate::support::{Scratch, assert_contains, assert_within};

const MEBIBYTE: usize = 1 << 20;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

/// Returns a gzip file that unpacks to `mebibytes` of `pattern`, repeated.
fn gzip_bomb(pattern: &str, mebibytes: usize) -> Vec<u8> {
    let one_mebibyte = pattern.repeat(MEBIBYTE / pattern.len());
    gzip(one_mebibyte.as_bytes()).repeat(mebibytes)
}

/// Returns an `.npz` whose one entry unpacks to `mebibytes` of zeros.
fn zip_bomb(mebibytes: usize) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    zip.start_file("G.npy", zip::write::SimpleFileOptions::default()).unwrap();
    for _ in 0..mebibytes {
        zip.write_all(&[0; MEBIBYTE]).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Formats a row as Fortran does, in fixed widths and with `D` before the exponent.
fn fortran_line(row: &[f64; 3]) -> String {
    row.map(|value| format!("{value:26.16E}").replace('E', "D")).concat() + "\n"
}

#[test]
fn another_encoding_separator_decimal_mark_or_line_end_gives_the_clean_result() {
    let scratch = Scratch::new();
    let clean = sound_curve(10.0);
    let utf16 =
        format!("\u{feff}τ\tG\terror\r\n{}", clean.replace(' ', "\t").replace('\n', "\r\n"));
    let german = format!("Lauf 7\ntau;G;Fehler\n{}", clean.replace(' ', ";").replace('.', ","));
    let data = gaussian_rows(10.0, 1e-3);
    let column = |k: usize| Array::vector(&data.iter().map(|row| row[k]).collect::<Vec<_>>());
    let files = [
        ("clean", clean.clone().into_bytes()),
        ("bom", format!("\u{feff}{}", clean.replace(' ', ",")).into()),
        ("commas", german.into()),
        ("fortran", data.iter().map(fortran_line).collect::<String>().into()),
        ("gzip", gzip(clean.as_bytes())),
        ("mac", clean.replace('\n', "\r").into()),
        ("negative", as_text(data.iter().map(|&[tau, g, error]| [tau, -g, error])).into()),
        ("npz", write_npz([("tau", column(0)), ("G", column(1)), ("error", column(2))]).unwrap()),
        ("utf16", utf16.encode_utf16().flat_map(u16::to_be_bytes).collect()),
    ];
    for (name, bytes) in &files {
        scratch.write(&format!("in/{name}"), bytes);
    }

    scratch.expect_exit(0, "run in --samples 20 --out out");
    let expected = scratch.read("out/clean/spectrum.csv");
    for (name, _) in files {
        assert!(scratch.read(&format!("out/{name}/spectrum.csv")) == expected, "{name}");
    }
}

#[test]
fn oversized_files_and_bombs_are_refused_within_400_megabytes() {
    let scratch = Scratch::new();
    for (bytes, cause) in [
        (vec![b'1'; 33 * MEBIBYTE], "larger than 32 MiB"),
        (gzip_bomb("0", 10_000), "unpacks to over 128 MiB"),
        (zip_bomb(600), "unpacks to over 128 MiB"),
        (gzip_bomb("1\n", 120), "at most 8000000 values"),
        (gzip_bomb("a b c 1\n", 120), "at most 8000000 values"),
        (gzip_bomb("1 ", 120), "over 4 MiB"),
        (gzip(&gzip_bomb("0", 100)), "not text"),
    ] {
        scratch.write("bomb", bytes);
        let (output, megabytes) = scratch.measure_memory("inspect bomb");
        assert_contains(&output, cause);
        assert!(megabytes < 400, "{cause}: {megabytes} MB");
    }
}

#[test]
fn every_curve_that_a_manifest_names_in_vain_is_reported() {
    let scratch = Scratch::new();
    let rows = gaussian_rows(10.0, 1e-3).into_iter();
    scratch.write("scan.txt", as_text(rows.map(|[tau, g, error]| [tau, g, error, g, error])));
    scratch.write("manifest.csv", "file,curve\nscan.txt,7\nscan.txt,2\nscan.txt,up\n");

    let run = "run --manifest manifest.csv --samples 20 --out out";
    scratch.expect_error(1, run, "none of its 2 curves is any of \"7\", \"up\"");
    assert_eq!(scratch.csv("out/index.csv")["name"], ["scan", "scan_2"]);
}

#[test]
fn a_manifest_gives_each_curve_its_beta_and_labels_and_a_rerun_skips_them() {
    let scratch = Scratch::new();
    let low = gaussian_rows(10.0, 1e-3);
    let high = gaussian_rows(20.0, 1e-3);
    // The scan has a column of τ, and then G and its error for each of two curves.
    let side_by_side = low.iter().zip(&high).map(|(a, b)| [a[0], a[1], a[2], b[1], b[2]]);
    scratch.write("data/scan.txt", as_text(side_by_side));
    scratch.write("data/g.txt", as_text(low.iter().map(|&[tau, g, _]| [tau, g])));
    scratch.write("data/g.err", as_text(low.iter().map(|&[_, _, error]| [error])));
    let manifest = "file,curve,beta,errors,q,=note\n\
                    scan.txt,2,4,,-0.5,\n\
                    g.txt,,2,g.err,1,=1+1\n\
                    scan.txt,1,,,2,\n";

    // A row whose file is missing fails alone.
    scratch.write("data/manifest.csv", format!("{manifest}lost.txt,,,,3,\n"));
    let inputs = "--manifest data/manifest.csv --beta 5";
    let run = format!("run {inputs} --samples 50 --out out");
    scratch.expect_error(1, &run, "data/lost.txt: No such file");
    let index = scratch.csv("out/index.csv");
    assert_eq!(index["name"], ["g", "lost", "scan_1", "scan_2"]);
    assert_eq!(index["beta"], ["2.0", "", "5.0", "4.0"]);
    assert_eq!(index["label_q"][3], "-0.5");
    assert_eq!(index["label_=note"][0], "'=1+1");
    for (name, omega) in [("g", 5.0), ("scan_1", 2.0), ("scan_2", 5.0)] {
        let summary = scratch.json(&format!("out/{name}/summary.json"));
        assert_within(&summary["observables"]["peak_position"]["q50"], 0.9 * omega..=1.1 * omega);
    }

    // `inspect` sees each curve as `run` did.
    scratch.write("data/manifest.csv", manifest);
    let inspected = scratch.run_json(&format!("inspect {inputs}"));
    for curve in inspected["curves"].as_array().unwrap() {
        let name = curve["name"].as_str().unwrap();
        let summary = scratch.json(&format!("out/{name}/summary.json"));
        for key in ["beta", "points", "noise_source", "notes"] {
            assert_eq!(curve[key], summary[key], "{name}: {key}");
        }
        assert_contains(&curve["notes"].to_string(), "τ/β");
        assert_eq!(curve["labels"], summary["settings"]["labels"]);
    }

    // A rerun computes only the curve whose file of errors has changed.
    assert_eq!(scratch.run_json(&run)["skipped"], 3);
    scratch.write("data/g.err", "0.002\n".repeat(POINTS));
    let output = scratch.run_json(&run);
    assert_eq!(output["computed"], 1);
    assert_eq!(output["skipped"], 2);

    scratch.write("data/manifest.csv", format!("{manifest}scan.txt,2,9,,,\n"));
    scratch.expect_error(2, &run, "named twice");
}

#[test]
fn a_pipe_is_read_once() {
    let scratch = Scratch::new();
    scratch.write("g.txt", sound_curve(10.0).repeat(2));
    scratch.write("pipe.sh", "cat g.txt | \"$@\"");
    let output = scratch
        .start_under("sh pipe.sh", "run /dev/stdin --samples 4 --out out --json")
        .wait_for_json();
    assert_eq!(output["computed"], 2);
}
