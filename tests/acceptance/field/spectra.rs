//! Checks the spectra that acctl gives for users' curves against what is known of them.

use std::f64::consts::PI;

use acctl_formats::Npz;
use acctl_physics::numeric::peak;
use acctl_physics::{OmegaGrid, Resampling, linspace};

use super::files::{
    column, field_path, first_summary, numeric_rows, run_on_field_file, scratch_with_field_data,
};
use super::known_curves::{DEAC, OMEGAMAXENT};
use crate::known_fault::KnownFault;
use crate::support::{Scratch, assert_contains, assert_within, warning_codes};

/// On a spectrum that is not drawn from its prior, the 90 % band must cover at least this share.
const REQUIRED_COVERAGE: f64 = 0.8;

/// The spectrum from which a synthetic curve was made.
struct TrueSpectrum {
    omega: Vec<f64>,
    values: Vec<f64>,
}

impl TrueSpectrum {
    /// Reads columns of ω and the spectrum. `factor` converts the spectrum to acctl's convention.
    fn from_text(file: &str, factor: f64) -> Self {
        let rows = numeric_rows(file);
        let values = column(&rows, 1).iter().map(|value| factor * value).collect();
        Self { omega: column(&rows, 0), values }
    }

    fn of_smoqydeac() -> Self {
        let bytes = std::fs::read(field_path("smoqydeac/greens.jld2")).unwrap();
        let file = hdf5_reader::Hdf5File::from_bytes(&bytes).unwrap();
        let values = file.dataset("/A").unwrap().read_array::<f64>().unwrap();
        Self { omega: linspace(-10.0, 10.0, 401), values: values.iter().copied().collect() }
    }

    fn of_deac() -> Self {
        let mut npz = Npz::open(&field_path("deac/tso_dsf.npz")).unwrap();
        let [omega, values] = ["frequency", "dsf"].map(|name| npz.array(name).unwrap().values);
        Self { omega, values }
    }
}

/// How well a result matches the true spectrum.
#[derive(Debug)]
struct Score {
    /// This is the L² distance of the estimate from the truth, relative to the truth's L² norm.
    error: f64,
    /// This is the share of the frequency axis on which the 90 % band covers the truth. Only the
    /// part counts where the mean is above 5 % of its peak.
    coverage: f64,
}

/// Runs acctl on a user's file and flags, and scores the first result on the truth's grid.
fn score(arguments: &str, truth: &TrueSpectrum) -> Score {
    let scratch = scratch_with_field_data();
    let file = format!("{}/spectrum.csv", run_on_field_file(&scratch, arguments));
    let resampling = Resampling::new(&scratch.csv_numbers(&file, "omega"), &truth.omega);
    let [estimate, mean, low, high] = ["estimate", "mean", "q05", "q95"]
        .map(|heading| resampling.apply(&scratch.csv_numbers(&file, heading)));

    let steps = OmegaGrid::trapezoid(truth.omega.clone()).unwrap().steps();
    let threshold = 0.05 * peak(&mean);
    let mut squared_error = 0.0;
    let mut squared_norm = 0.0;
    let mut relevant_width = 0.0;
    let mut covered_width = 0.0;
    for i in 0..truth.omega.len() {
        let exact = truth.values[i];
        squared_error += steps[i] * (estimate[i] - exact).powi(2);
        squared_norm += steps[i] * exact.powi(2);
        if mean[i] > threshold {
            relevant_width += steps[i];
            if (low[i]..=high[i]).contains(&exact) {
                covered_width += steps[i];
            }
        }
    }
    Score { error: (squared_error / squared_norm).sqrt(), coverage: covered_width / relevant_width }
}

#[test]
fn the_synthetic_curves_give_their_true_spectra() {
    let pylit_truth =
        TrueSpectrum::from_text("pylit/Skw_static-Lindhard_N34_rs10_theta1_k5.dat", 1.0);
    let deac_truth = TrueSpectrum::of_deac();
    let omegamaxent_truth = TrueSpectrum::from_text("omegamaxent/ex3_spectrum.dat", 0.5 / PI);

    let pylit = "pylit/F_synthetic_noise_0p001_k5_rs10.csv --spectrum structure";
    for (arguments, truth, max_error) in [
        (pylit, &pylit_truth, 0.05),
        (&format!("{pylit} --model paper-prior"), &pylit_truth, 0.05),
        (&format!("{DEAC} --spectrum structure --model paper-prior"), &deac_truth, 0.1),
        (OMEGAMAXENT, &omegamaxent_truth, 0.05),
    ] {
        let score = score(arguments, truth);
        assert!(score.error < max_error, "{arguments}: {score:?}");
        assert!(score.coverage > 0.9, "{arguments}: {score:?}");
    }
}

#[test]
fn the_bands_hold_the_spectra_of_deac_and_smoqydeac() {
    let deac = score(&format!("{DEAC} --spectrum structure"), &TrueSpectrum::of_deac());
    let smoqydeac = score(
        "smoqydeac/greens.jld2 --kernel fermionic --dataset tau= --bins",
        &TrueSpectrum::of_smoqydeac(),
    );
    assert!(deac.coverage >= REQUIRED_COVERAGE, "{deac:?}");
    assert!(smoqydeac.coverage >= REQUIRED_COVERAGE, "{smoqydeac:?}");

    // The error must be at most MaxEnt's, which `scripts/bench accuracy field` measures as 0.278.
    assert!(smoqydeac.error <= 0.278, "{smoqydeac:?}");
}

#[test]
fn known_fault_the_lorentzian_of_spm_is_covered_but_maxent_is_closer() {
    // `scripts/bench accuracy field` measures this.
    const MAXENT_ERROR: f64 = 0.008;

    let truth = TrueSpectrum::from_text("spm/boson_Gtau.in.dos", PI);
    let score = score("spm/boson_Gtau.in --columns tau,g,skip --spectrum susceptibility", &truth);
    assert!(score.coverage >= REQUIRED_COVERAGE, "{score:?}");
    let large_error = KnownFault {
        description: "the estimate is further from SpM's spectrum than MaxEnt's is",
        required: 0.0..=MAXENT_ERROR,
        tolerated: 0.0..=0.15,
    };
    large_error.guard(score.error);
}

/// The file's first two times have contact terms, which no positive spectrum gives.
#[test]
fn the_lattice_file_gives_its_lowest_line() {
    const LOWEST_LINE: f64 = 0.4163;

    let arguments = "lattice-qcd/etas.data --beta 64 --samples 200";
    let whole = first_summary(arguments);
    let cut = first_summary(&format!("{arguments} --tau-range 2:62"));
    for summary in [&whole, &cut] {
        assert_within(&summary["peaks"][0]["omega"], 0.97 * LOWEST_LINE..=1.03 * LOWEST_LINE);
    }
    assert!(warning_codes(&whole).contains(&"no_positive_spectrum"), "{}", whole["warnings"]);
    assert_within(&cut["chi2_per_point"], 0.8..=2.5);
}

#[test]
fn the_electron_gas_has_its_peak_with_few_samples_or_many() {
    // The peak is at βω = 6.4, and β is 54.3.
    const PEAK_OMEGA: f64 = 6.4 / 54.3;

    let scratch = scratch_with_field_data();
    let output = scratch.run_json("run field/electron-gas --samples 300 --out out");
    for curve in output["curves"].as_array().unwrap() {
        let position = &curve["observables"]["peak_position"];
        assert_within(&position["q05"], 0.0..=PEAK_OMEGA);
        assert_within(&position["q50"], 0.8 * PEAK_OMEGA..=1.2 * PEAK_OMEGA);
        assert_within(&position["q95"], PEAK_OMEGA..=2.0 * PEAK_OMEGA);
        assert_eq!(curve["verdict"], "caution");
    }
}

#[test]
fn parahydrogen_gives_its_diffusion_coefficient_and_a_warning_about_its_first_point() {
    // These are the published diffusion coefficients, in Å²/ps.
    const EXPERIMENT: f64 = 0.4;
    const PAPER: f64 = 0.59;

    let scratch = Scratch::new();
    scratch.copy(&field_path("pimd/G_PIMD_14.0K_180p.npy"), "h2.npy");
    let run = "run h2.npy --temperature 14 --mass 2.01588 --out out";
    let printed = scratch.expect_exit(0, run).stdout;
    for part in ["Å²/ps (90 %: ", "UPV", "the point at τ = 0 fits badly"] {
        assert_contains(&printed, part);
    }

    // The 90 % interval must hold both published values. To be of use, it must also end within a
    // factor of two of them.
    let diffusion = &scratch.json("out/h2/summary.json")["observables"]["diffusion"];
    assert_within(&diffusion["q05"], EXPERIMENT / 2.0..=EXPERIMENT);
    assert_within(&diffusion["q95"], PAPER..=2.0 * PAPER);

    scratch.expect_exit(0, &format!("{run} --drop-tau 0"));
    let summary = scratch.json("out/h2/summary.json");
    assert_eq!(warning_codes(&summary), ["noise_estimated"]);
    assert_within(&summary["chi2_per_point"], 0.8..=1.3);
}

#[test]
fn a_noisy_single_line_is_found_at_its_frequency() {
    const LINE_OMEGA: f64 = 10.2;

    let scratch = Scratch::new();
    scratch.copy(&field_path("pimd/G_PIMD_5.8K_2p.npy"), "line.npy");
    scratch.expect_exit(0, "run line.npy --out out");

    let omega = scratch.csv_numbers("out/line/spectrum.csv", "omega");
    let mean = scratch.csv_numbers("out/line/spectrum.csv", "mean");
    let highest = (0..mean.len()).max_by(|&a, &b| mean[a].total_cmp(&mean[b])).unwrap();
    assert!((omega[highest] / LINE_OMEGA - 1.0).abs() < 0.03, "{}", omega[highest]);
}

#[test]
fn the_fermion_of_spm_has_its_three_peaks_and_no_other() {
    // The header of the true spectrum gives each Gaussian's centre and width.
    const GAUSSIANS: [[f64; 2]; 3] = [[-1.0, 0.8], [0.0, 0.15], [1.0, 0.8]];

    let arguments = "spm/fermion_Gtau.in --columns tau,g,skip --kernel fermionic";
    let summary = first_summary(arguments);
    assert_eq!(warning_codes(&summary), ["noise_estimated"]);
    let peaks = summary["peaks"].as_array().unwrap();
    assert_eq!(peaks.len(), GAUSSIANS.len(), "{peaks:?}");
    for (peak, [centre, width]) in peaks.iter().zip(GAUSSIANS) {
        assert_within(&peak["omega"], centre - width / 2.0..=centre + width / 2.0);
    }

    let score = score(arguments, &TrueSpectrum::from_text("spm/fermion_Gtau.in.dos", 1.0));
    assert!(score.coverage >= REQUIRED_COVERAGE, "{score:?}");
}

/// The band is that of the square lattice, whose ∫ω²·A dω is 4.
#[test]
fn the_free_band_of_cqmp_lies_between_its_edges_despite_a_placeholder() {
    let summary =
        first_summary("cqmp/U0_Gtau --kernel fermionic --beta 8 --samples 200 --window=-4.2:4.2");
    assert_eq!(warning_codes(&summary), ["errors_placeholder", "noise_estimated"]);
    assert_within(&summary["observables"]["weight_-4.2_to_4.2"]["mean"], 0.99..=1.01);
    assert_within(&summary["observables"]["moment_2"]["mean"], 3.96..=4.04);
}
