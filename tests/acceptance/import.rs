//! Runs `acctl model import` on checkpoints in the format of the paper's authors.

use acctl_formats::Array;

use crate::reference_data::reference_path;
use crate::support::{Scratch, repository, warning_codes};

pub(crate) const IMPORT: &str = "model import net.pt --out imported";

fn npy_matrix(rows: &[Vec<f64>]) -> Vec<u8> {
    Array::matrix(rows).to_npy().unwrap()
}

/// Makes a directory with the small "denoiser" or "regression" checkpoint as `net.pt`, beside
/// made-up statistics of the right form.
pub(crate) fn scratch_with_checkpoint(kind: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&reference_path(&format!("reference/{kind}-small.pt")), "net.pt");

    let quantiles: Vec<Vec<f64>> = (0..=100).map(|k| vec![f64::from(k) / 100.0; 99]).collect();
    scratch.write("pointwise_mean_G.npy", npy_matrix(&[vec![0.3; 99]]));
    scratch.write("pointwise_mean_abd_G.npy", npy_matrix(&[vec![0.1; 99]]));
    scratch.write("cdf_G.npy", npy_matrix(&quantiles));
    scratch
}

#[test]
fn sizes_are_read_from_the_checkpoint_and_the_model_runs() {
    for (file, kind, blocks) in [("denoiser", "diffusion", 2), ("regression", "regression", 1)] {
        let scratch = scratch_with_checkpoint(file);
        let card = scratch.run_json(IMPORT);
        assert_eq!(card["network"]["kind"], kind);
        assert_eq!(card["network"]["blocks"], blocks);
        assert_eq!(card["network"]["heads"], 2);
        assert_eq!(card["training"]["source"], "imported");
        assert_eq!(card["name"], "net");
        assert_eq!(scratch.run_json("model show imported"), card);

        scratch.copy(&repository("examples/curves/oscillator.txt"), "g.txt");
        scratch.expect_exit(0, "run g.txt --model imported --samples 4 --out out");
        assert!(warning_codes(&scratch.json("out/g/summary.json")).contains(&"regridded"));
        assert_eq!(scratch.csv_numbers("out/g/spectrum.csv", "mean").len(), 64);

        scratch.expect_error(1, IMPORT, "imported exists");
    }
}

#[test]
fn damaged_or_misplaced_files_are_refused_and_leave_no_model() {
    /// Turns the bytes of a sound file into those of a damaged one.
    type Damage = fn(Vec<u8>) -> Vec<u8>;

    let flip_a_bit: Damage = |mut bytes| {
        bytes[1_000_000] ^= 1;
        bytes
    };
    let cases: [(&str, Damage, &str); 6] = [
        ("net.pt", flip_a_bit, "is damaged"),
        ("net.pt", |bytes| bytes[..1_000_000].into(), "cut short"),
        ("cdf_G.npy", |_| npy_matrix(&vec![vec![0.5; 101]; 99]), "not levels × 99"),
        ("cdf_G.npy", |_| npy_matrix(&[vec![1.0; 99], vec![0.0; 99]]), "must rise"),
        ("pointwise_mean_abd_G.npy", |_| npy_matrix(&[vec![0.0; 99]]), "must be positive"),
        ("pointwise_mean_G.npy", |_| Vec::new(), "pointwise_mean_G.npy"),
    ];
    for (file, damage, cause) in cases {
        let scratch = scratch_with_checkpoint("denoiser");
        scratch.write(file, damage(scratch.read(file)));
        scratch.expect_error(1, IMPORT, cause);
        assert!(!scratch.path("imported").exists(), "{cause}");
    }
}
