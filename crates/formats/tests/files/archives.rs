//! Tests the archives of TRIQS, w2dynamics and ALF, which are in `inputs`.

use acctl_formats::{CurveReading, RawCurve, ReadOptions, choose};
use acctl_physics::{Axis, Kernel, linspace};

use crate::helpers::*;
use crate::poles::*;

const TRIQS: &[u8] = include_bytes!("../inputs/triqs.h5.gz");
const W2DYNAMICS: &[u8] = include_bytes!("../inputs/w2dynamics.h5.gz");
const HARTREE: f64 = 2.0;

fn with_dataset(name: &str) -> impl FnOnce(&mut ReadOptions) {
    move |options| options.datasets = vec![name.into()]
}

#[track_caller]
fn assert_is_self_energy(reading: &CurveReading) {
    let frequencies = ladder(BETA, 20, true);
    let mut parts = element(0, 0).parts(&frequencies);
    parts[..20].iter_mut().for_each(|real| *real += HARTREE);
    assert_points(reading, &frequencies, &parts);
    assert!(reading.curve.is_self_energy());
}

#[test]
fn every_function_of_triqs_is_read_with_no_flag() {
    let curves = read_all(TRIQS, no_flags).unwrap();
    assert_eq!(curves.len(), 17, "{:?}", names(&curves));
    let times = linspace(0.0, BETA, 41);
    let frequencies = ladder(BETA, 20, true);
    for [row, column] in [[0, 0], [0, 1], [1, 0], [1, 1]] {
        let poles = element(row, column);
        let in_time = named(&curves, &format!("G_tau_up_{row}{column}"));
        assert_points(in_time, &times, &poles.fermion(BETA, &times));
        assert_eq!(in_time.curve.is_signed(), row != column);
        assert_points(
            named(&curves, &format!("G_iw_{row}{column}")),
            &frequencies,
            &poles.parts(&frequencies),
        );
    }
    for (name, orbital) in [("G_tau_down", 1), ("G_k_k0", 0), ("G_k_k1", 1)] {
        assert_points(
            named(&curves, name),
            &times,
            &element(orbital, orbital).fermion(BETA, &times),
        );
    }
    assert_is_self_energy(named(&curves, "Sigma_iw"));
    assert_points(
        named(&curves, "G_l"),
        &linspace(0.0, 23.0, 24),
        &element(0, 0).legendre(BETA, 24),
    );

    let sparse = &named(&curves, "dlr_tau").curve;
    assert!(are_close(sparse.g(), &element(0, 0).fermion(BETA, &sparse.positions()), 1e-9));
    let sparse = &named(&curves, "dlr_iw").curve;
    let own_frequencies = &sparse.positions()[..sparse.g().len() / 2];
    assert!(are_close(sparse.g(), &element(0, 0).parts(own_frequencies), 1e-9));

    for FileCurve { raw, reading } in &curves {
        let kernel = match &*raw.name {
            "chi_tau" => Kernel::Symmetric,
            "b_iw" => Kernel::Bose,
            _ => Kernel::Fermionic,
        };
        assert_eq!(reading.curve.kernel().unwrap_or(Kernel::Symmetric), kernel, "{}", raw.name);
        assert_eq!(reading.curve.beta(), BETA);
        assert!(
            warning_codes(reading).iter().all(|code| !code.starts_with("ambiguous")),
            "{}",
            raw.name
        );
        let stored = RawCurve::from_bytes(&raw.to_bytes()).unwrap();
        assert_eq!(&stored.read("f".as_ref(), &ReadOptions::default()).unwrap(), reading);
    }
    let notes = curves[0].reading.notes.join("\n");
    assert!(
        notes.contains("\"G_w\" does not lie on") && notes.contains("\"unmeasured\" is zero"),
        "{notes}"
    );
}

#[test]
fn a_part_of_an_archive_is_chosen_by_its_path_or_its_name() {
    assert_eq!(read_all(TRIQS, with_dataset("G_tau")).unwrap().len(), 5);
    assert_eq!(read(TRIQS, with_dataset("g=/G_l")).unwrap().curve.axis(), Axis::Legendre);
    assert_refused(read(TRIQS, with_dataset("G_time")), "no function \"G_time\", only");
    assert_refused(read(TRIQS, with_dataset("G_w")), "no curve to continue");
    // The plain array has no mesh, but its real part must not be taken for times.
    let plain = read(TRIQS, |options| {
        options.datasets = vec!["G_tau/down/data".into()];
        options.beta = Some(BETA);
    });
    let times = linspace(0.0, BETA, 41);
    assert_points(&plain.unwrap(), &times, &element(1, 1).fermion(BETA, &times));

    let raw: Vec<RawCurve> =
        read_all(TRIQS, no_flags).unwrap().into_iter().map(|curve| curve.raw).collect();
    for (wanted, count) in [("G_tau", 5), ("G_tau/up", 4), ("*_00", 2), ("G_l", 1), ("3", 1)] {
        assert_eq!(choose("f".as_ref(), &raw, &[wanted.into()]).unwrap().len(), count, "{wanted}");
    }
    assert!(choose("f".as_ref(), &raw, &["G_t".into()]).is_err());
}

#[test]
fn flags_are_honoured_or_refused_for_an_archive() {
    let one = |set: fn(&mut ReadOptions)| {
        read(TRIQS, |options| {
            options.select = vec!["G_tau_down".into()];
            set(options);
        })
    };
    assert_refused(one(|options| options.bins = Some(true)), "leave out --bins");
    assert_refused(
        one(|options| options.columns = vec!["g".parse().unwrap()]),
        "leave out --columns",
    );
    assert_refused(one(|options| options.axis = Some(Axis::Matsubara)), "states another axis");
    let cold = one(|options| options.kernel = Some(Kernel::ZeroTemperature)).unwrap();
    assert!(!warning_codes(&cold).contains(&"wrong_kernel"));

    let errors = [(acctl_formats::CompanionRole::Errors, "0.25e-3\n".repeat(41))];
    let curves = read_with_companions(TRIQS, &errors, |options| {
        with_dataset("G_tau")(options);
        options.correlation = Some(0.0);
    })
    .unwrap();
    assert!(curves.iter().all(|curve| curve.reading.curve.noise().sigma() == [0.25e-3; 41]));
}

#[test]
fn an_archive_of_triqs_1_has_only_positive_frequencies() {
    let reading = read(include_bytes!("../inputs/old_triqs.h5.gz"), no_flags).unwrap();
    let frequencies = ladder(BETA, 20, true);
    assert_points(&reading, &frequencies, &element(0, 0).parts(&frequencies));
}

#[test]
fn w2dynamics_gives_its_last_iteration_at_the_centres_of_its_bins() {
    let curves = read_all(W2DYNAMICS, no_flags).unwrap();
    assert_eq!(curves.len(), 6);
    let centres = linspace(0.125, 9.875, 40);
    let frequencies = ladder(BETA, 20, true);
    let last = |name: &str| named(&curves, &format!("dmft-last_ineq-001_{name}"));
    assert_points(last("gtau_band1_down"), &centres, &element(1, 1).fermion(BETA, &centres));
    assert_points(last("giw_band1_up"), &frequencies, &element(0, 0).parts(&frequencies));
    assert_is_self_energy(last("siw_band1_up"));

    // A stated correlation keeps the errors, which on a curve with no noise look like placeholders.
    let in_time = read_all(W2DYNAMICS, |options| {
        with_dataset("dmft-last/ineq-001/gtau")(options);
        options.correlation = Some(0.0);
    });
    assert_eq!(in_time.unwrap()[0].reading.curve.noise().sigma(), [1e-4; 40]);

    let matrix = read_all(W2DYNAMICS, with_dataset("dmft-001/ineq-001/gtau-full")).unwrap();
    assert_points(
        &matrix[1].reading,
        &centres,
        &scaled(&element(0, 1).fermion(BETA, &centres), 0.5),
    );
    assert_refused(read(W2DYNAMICS, with_dataset("dmft-003")), "dmft-last/ineq-001/gtau");
}

#[test]
fn alf_s_archive_gives_each_element_and_the_trace_divided_by_the_sign() {
    let bytes = include_bytes!("../inputs/alf.h5.gz");
    let curves = read_all(bytes, |options| options.sigma = Some(1e-4)).unwrap();
    assert_eq!(curves.len(), 10);
    let times = linspace(0.0, BETA, 21);
    assert_points(
        named(&curves, "Green_tau_k1_01"),
        &times,
        &scaled(&element(0, 1).fermion(BETA, &times), 2.0),
    );
    let trace = named(&curves, "Green_tau_k0_trace");
    assert_points(trace, &times, &Poles([[1.0, -1.0], [1.0, 1.5]]).fermion(BETA, &times));
    assert_eq!(trace.curve.kernel(), Some(Kernel::Fermionic));
}
