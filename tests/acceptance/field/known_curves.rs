//! Lists the users' text and NumPy files, with what acctl should read from each.

use std::ops::Range;

use acctl_formats::{Array, Npz};
use acctl_physics::linspace;
use acctl_physics::numeric::mean;

use super::files::{column, field_path, numeric_rows};

/// These arguments read OmegaMaxEnt's fermionic example, whose errors are in a second file.
pub(super) const OMEGAMAXENT: &str = "omegamaxent/ex3_G_tau.dat --kernel fermionic --beta 50 \
                                      --errors field/omegamaxent/ex3_error.dat";
/// These arguments read DEAC's synthetic curve, which is at a temperature of 1.2.
pub(super) const DEAC: &str = "deac/tso_isf_small_M00064.npz --beta 0.8333333333333334";
/// These arguments read SrVO₃, whose error column is a placeholder.
pub(super) const SRVO3: &str = "triqs/srvo3_G_tau.dat --kernel fermionic --beta 37.5";

const ELECTRON_GAS_BETA: f64 = 54.301_063_787;

// These are the lists of warnings that several files share.
const TOO_LARGE: &[&str] = &["errors_too_large"];
const REPLACED: &[&str] = &["errors_replaced", "errors_too_large"];
const PLACEHOLDER: &[&str] = &["errors_placeholder", "noise_estimated"];
const ESTIMATED: &[&str] = &["noise_estimated"];

/// What acctl should read as the first curve of a file.
pub(super) struct KnownCurve {
    /// This is the file's path within `field`, followed by the flags that it needs.
    pub(super) arguments: &'static str,
    pub(super) curves_in_file: usize,
    pub(super) beta: f64,
    /// acctl uses only this many of the leading values of `tau` and `g`.
    pub(super) points: usize,
    pub(super) tau: Vec<f64>,
    pub(super) g: Vec<f64>,
    pub(super) errors: ExpectedErrors,
    pub(super) warning_codes: &'static [&'static str],
}

/// The error bars that acctl should give a curve.
pub(super) enum ExpectedErrors {
    /// The file has these. acctl keeps them, but may put a positive value for a zero or a NaN.
    Given(Vec<f64>),
    /// The file has none, and acctl's estimates lie in this range.
    Estimated(Range<f64>),
}

impl ExpectedErrors {
    /// Tells whether `sigma` is right as the error of the point at `index`.
    pub(super) fn accepts(&self, index: usize, sigma: f64) -> bool {
        match self {
            Self::Given(errors) => {
                let given = errors[index];
                let is_missing = given == 0.0 || given.is_nan();
                sigma == given || (is_missing && sigma > 0.0)
            }
            Self::Estimated(range) => range.contains(&sigma),
        }
    }
}

pub(super) fn known_curves() -> Vec<KnownCurve> {
    let mut curves = text_curves();
    curves.extend(numpy_curves());
    curves
}

/// Describes a text file with columns of τ, G and perhaps errors, below `header_rows` other rows of
/// numbers.
fn text_curve(
    arguments: &'static str,
    header_rows: usize,
    beta: f64,
    points: usize,
    warning_codes: &'static [&'static str],
) -> KnownCurve {
    let file = arguments.split(' ').next().unwrap();
    let rows = numeric_rows(file).split_off(header_rows);
    let errors = if rows[0].len() > 2 {
        ExpectedErrors::Given(column(&rows, 2))
    } else {
        // PyLIT's noise is 1.3e-5 on average, and follows G from 0.7 to 1.7 times that.
        ExpectedErrors::Estimated(0.8e-5..2.5e-5)
    };
    let tau = column(&rows, 0);
    let g = column(&rows, 1);
    KnownCurve { arguments, curves_in_file: 1, beta, points, tau, g, errors, warning_codes }
}

/// Returns multiples of `step`, as many as the longest curve has points.
fn even_times(step: f64) -> Vec<f64> {
    (0..4001).map(|i| f64::from(i) * step).collect()
}

fn text_curves() -> Vec<KnownCurve> {
    let lattice_bins = numeric_rows("lattice-qcd/etas.data");
    let omegamaxent_errors = column(&numeric_rows("omegamaxent/ex3_error.dat"), 1);
    vec![
        text_curve("electron-gas/ueg_k15_rs10_n10.csv", 0, ELECTRON_GAS_BETA, 101, TOO_LARGE),
        text_curve("electron-gas/ueg_k15_rs10_n3600.csv", 0, ELECTRON_GAS_BETA, 101, TOO_LARGE),
        text_curve("alf/ladder_ty1_SpinZ_g_3.14_0.00 --beta 10", 0, 10.0, 100, TOO_LARGE),
        text_curve("alf/honeycomb_Green_g_R0 --kernel fermionic", 1, 40.0, 401, REPLACED),
        text_curve(
            "pylit/F_synthetic_noise_0p001_k5_rs10.csv",
            0,
            ELECTRON_GAS_BETA,
            201,
            ESTIMATED,
        ),
        KnownCurve {
            // The scatter is 2e-4 on average and grows as √G, which spans a factor of six.
            errors: ExpectedErrors::Estimated(5e-5..1.5e-3),
            ..text_curve(SRVO3, 0, 37.5, 500, PLACEHOLDER)
        },
        KnownCurve {
            curves_in_file: 3,
            // This noise is smooth, so errors that cover it are far above its scatter of 2e-7.
            errors: ExpectedErrors::Estimated(1e-5..1e-2),
            ..text_curve("iqist/solver.schi.dat.1", 0, 8.0, 512, ESTIMATED)
        },
        KnownCurve {
            tau: even_times(0.025),
            errors: ExpectedErrors::Estimated(0.95e-3..1.05e-3),
            ..text_curve("spm/boson_Gtau.in --columns tau,g,skip", 0, 100.0, 4001, ESTIMATED)
        },
        KnownCurve {
            tau: even_times(0.04),
            ..text_curve("dqmc/dynamic.dat --kernel fermionic --beta 4", 0, 4.0, 100, REPLACED)
        },
        KnownCurve {
            errors: ExpectedErrors::Given(omegamaxent_errors),
            ..text_curve(OMEGAMAXENT, 0, 50.0, 1025, &[])
        },
        KnownCurve {
            tau: even_times(1.0),
            g: (0..64).map(|time| mean(&column(&lattice_bins, time))).collect(),
            errors: ExpectedErrors::Estimated(4e-10..4e-5),
            ..text_curve("lattice-qcd/etas.data --beta 64", 0, 64.0, 64, &[])
        },
    ]
}

fn numpy_curves() -> Vec<KnownCurve> {
    vec![
        npy_curve("pimd/G_PIMD_14.0K_180p.npy", 50, 0.0015..0.003),
        npy_curve("pimd/G_PIMD_5.8K_2p.npy", 36, 0.009..0.015),
        npy_curve("pimd/G_anal_5.8K_2p.npy", 19, 0.0..1e-7),
        deac_curve(),
        digitised_curve(),
    ]
}

fn read_npy(file: &str) -> Vec<f64> {
    Array::read(&field_path(file), 1).unwrap().values
}

/// Describes a file that holds only G, at even times from 0 to β = 1.
fn npy_curve(file: &'static str, points: usize, error_range: Range<f64>) -> KnownCurve {
    let g = read_npy(file);
    KnownCurve {
        arguments: file,
        curves_in_file: 1,
        beta: 1.0,
        points,
        tau: linspace(0.0, 1.0, g.len()),
        g,
        errors: ExpectedErrors::Estimated(error_range),
        warning_codes: ESTIMATED,
    }
}

fn deac_curve() -> KnownCurve {
    let mut npz = Npz::open(&field_path("deac/tso_isf_small_M00064.npz")).unwrap();
    let [tau, g, errors] = ["tau", "isf", "error"].map(|name| npz.array(name).unwrap().values);
    KnownCurve {
        arguments: DEAC,
        curves_in_file: 1,
        beta: 1.0 / 1.2,
        points: 65,
        tau,
        g,
        errors: ExpectedErrors::Given(errors),
        warning_codes: TOO_LARGE,
    }
}

/// Describes a digitised curve. Its file holds all the times, unsorted, and then all the values.
fn digitised_curve() -> KnownCurve {
    const POINTS: usize = 220;

    let values = read_npy("pimd/G_Rabani_14.0K_180p.npy");
    let mut rows: Vec<Vec<f64>> =
        (0..POINTS).map(|i| vec![values[i], values[POINTS + i]]).collect();
    rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
    KnownCurve {
        arguments: "pimd/G_Rabani_14.0K_180p.npy --beta 1",
        curves_in_file: 1,
        beta: 1.0,
        points: POINTS,
        tau: column(&rows, 0),
        g: column(&rows, 1),
        errors: ExpectedErrors::Estimated(1e-4..1e-2),
        warning_codes: ESTIMATED,
    }
}
