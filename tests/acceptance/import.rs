//! `acctl model import` on checkpoints in the format of the paper's authors.

use acctl_formats::Array;

use crate::data;
use crate::support::{Scratch, codes, repository};

pub(crate) const IMPORT: &str = "model import net.pt --out imported";

/// The checkpoint as `net.pt`, beside made-up statistics of the right form.
pub(crate) fn checkout(kind: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&data(&format!("reference/{kind}-small.pt")), "net.pt");
    let ranks: Vec<Vec<f64>> = (0..=100).map(|k| vec![f64::from(k) / 100.0; 99]).collect();
    for (file, rows) in [
        ("pointwise_mean_G.npy", vec![vec![0.3; 99]]),
        ("pointwise_mean_abd_G.npy", vec![vec![0.1; 99]]),
        ("cdf_G.npy", ranks),
    ] {
        scratch.write(file, Array::matrix(&rows).to_npy().unwrap());
    }
    scratch
}

#[test]
fn sizes_are_read_from_the_checkpoint_and_the_model_runs() {
    for (file, kind, blocks) in [("denoiser", "diffusion", 2), ("regression", "regression", 1)] {
        let scratch = checkout(file);
        let card = scratch.outcome(IMPORT);
        let network = &card["network"];
        assert!(network["kind"] == kind && network["blocks"] == blocks && network["heads"] == 2);
        assert!(card["training"]["source"] == "imported" && card["name"] == "net");
        assert_eq!(scratch.outcome("model show imported"), card);

        scratch.copy(&repository("examples/curves/oscillator.txt"), "g.txt");
        scratch.expect(0, "run g.txt --model imported --samples 4 --out out");
        assert!(codes(&scratch.json("out/g/summary.json")).contains(&"regridded"));
        assert_eq!(scratch.numbers("out/g/spectrum.csv", "mean").len(), 64);
        assert!(scratch.expect(1, IMPORT).stderr.contains("imported exists"));
    }
}

#[test]
fn damaged_or_misplaced_files_are_refused_and_leave_no_model() {
    type Harm = fn(Vec<u8>) -> Vec<u8>;
    fn matrix(rows: &[Vec<f64>]) -> Vec<u8> {
        Array::matrix(rows).to_npy().unwrap()
    }
    let flip: Harm = |mut bytes| {
        bytes[1_000_000] ^= 1;
        bytes
    };
    let harms: [(&str, Harm, &str); 6] = [
        ("net.pt", flip, "is damaged"),
        ("net.pt", |bytes| bytes[..1_000_000].into(), "cut short"),
        ("cdf_G.npy", |_| matrix(&vec![vec![0.5; 101]; 99]), "not levels × 99"),
        ("cdf_G.npy", |_| matrix(&[vec![1.0; 99], vec![0.0; 99]]), "must rise"),
        ("pointwise_mean_abd_G.npy", |_| matrix(&[vec![0.0; 99]]), "must be positive"),
        ("pointwise_mean_G.npy", |_| Vec::new(), "pointwise_mean_G.npy"),
    ];
    for (file, harm, cause) in harms {
        let scratch = checkout("denoiser");
        scratch.write(file, harm(scratch.read(file)));
        let error = scratch.expect(1, IMPORT).stderr;
        assert!(error.contains(cause) && !scratch.path("imported").exists(), "{error}");
    }
}
