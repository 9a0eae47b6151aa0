//! Tests the text files of simulation codes, sound and damaged.

use acctl_formats::{CompanionRole, Label, PeriodSpan, ReadOptions, ValueSource};
use acctl_physics::{Kernel, linspace};

use crate::code_files::*;
use crate::helpers::*;
use crate::poles::*;

const MODES: [Poles; 2] = [Poles([[1.0, 0.3], [0.2, 2.0]]), Poles([[0.01, 0.6], [0.0, 1.0]])];

fn closed_times() -> Vec<f64> {
    linspace(0.0, BETA, 21)
}

fn open_times() -> Vec<f64> {
    linspace(0.0, 9.5, 20)
}

fn noisy_boson(mode: usize, times: &[f64]) -> Vec<f64> {
    with_noise(&MODES[mode].boson(BETA, times), 1e-5, 1)
}

fn noisy_fermion(row: usize, column: usize) -> Vec<f64> {
    with_noise(&element(row, column).fermion(BETA, &closed_times()), 1e-5, 2)
}

fn without_last_line(text: &str) -> &str {
    text.trim_end().rsplit_once('\n').unwrap().0
}

#[test]
fn alf_s_bins_are_divided_by_their_sign_and_lose_their_background() {
    let g = noisy_boson(0, &closed_times());
    let mut text = String::new();
    for (bin, sign) in bins_about(&g, 1e-4, 5).iter().zip([0.5, 0.6, 0.55, 0.5, 0.45].repeat(2)) {
        // Two cells with ⟨O⟩ = 3 add 18 at k = 0.
        let at_origin: Vec<f64> = bin.iter().map(|value| sign * (value + 18.0)).collect();
        text += &alf_bin(sign, 0.5, sign * 3.0, &[&at_origin, &scaled(bin, sign)]);
    }
    let curves = read_all(&text, no_flags).unwrap();
    assert_eq!(names(&curves), ["k0.00_0.00", "k1.00_0.00"]);
    for FileCurve { reading, .. } in &curves {
        assert_points(reading, &closed_times(), &g);
        assert!(reading.curve.noise().sigma().iter().all(|&sigma| sigma < 1e-4));
    }

    assert_refused(
        read_all(without_last_line(&text), no_flags),
        "line 415: the file ends within the bin",
    );
    assert_refused(
        read_all(text.replacen(" 1.0 0.0\n", "", 1), no_flags),
        "line 25: this line should hold a momentum",
    );
    assert_refused(read_all("1.0 1 4\n(0.0,0.0)\n", no_flags), "at equal times");
    assert_refused(read_all("1.0 1 1000000 100000 0.1\n(0.0,0.0)\n", no_flags), "ends within");
    let signs = [(CompanionRole::Signs, "0.5\n".repeat(10))];
    assert_refused(read_with_companions(&text, &signs, no_flags), "their own signs");
}

#[test]
fn alf_s_bins_that_could_be_a_half_filled_fermion_s_say_so() {
    let g = Poles([[1.0, -1.0], [1.0, 1.0]]).fermion(BETA, &closed_times());
    let text: String =
        bins_about(&g, 1e-4, 5).iter().map(|bin| alf_bin(1.0, 0.5, 0.0, &[bin])).collect();
    assert!(warning_codes(&read(&text, no_flags).unwrap()).contains(&"ambiguous_kernel"));
    let stated = read(&text, |options| options.kernel = Some(Kernel::Fermionic)).unwrap();
    assert!(!warning_codes(&stated).contains(&"ambiguous_kernel"));
}

#[test]
fn each_channel_of_g_dat_has_its_kernel_and_p_ph_its_second_half() {
    let half = &closed_times()[..11];
    let g = with_noise(&Poles([[0.5, -1.0], [0.5, 1.0]]).fermion(BETA, half), 1e-4, 3);
    for (channel, kernel, points) in [
        ("P", Kernel::Fermionic, 11),
        ("pp", Kernel::Fermionic, 11),
        ("P_PH", Kernel::Fermionic, 21),
        ("PH", Kernel::Symmetric, 11),
        ("PH_C", Kernel::Symmetric, 11),
        ("--", Kernel::Symmetric, 11),
        ("T0", Kernel::ZeroTemperature, 11),
    ] {
        let curve = read(alf_g_dat(BETA, channel, half, &g, 1e-4), no_flags).unwrap().curve;
        assert_eq!(
            (curve.kernel().unwrap_or(Kernel::Symmetric), curve.g().len()),
            (kernel, points),
            "{channel}"
        );
    }

    // Each measurement stands twice with half its weight, whether or not a covariance follows.
    let bars = alf_g_dat(BETA, "P_PH", half, &g, 1e-4);
    let covariance = |correlation: f64| -> Vec<f64> {
        (0..121)
            .map(|index: i32| 1e-8 * correlation.powi((index / 11 - index % 11).abs()))
            .collect()
    };
    for text in [
        bars.clone(),
        bars.clone() + &one_column(&covariance(0.0)),
        bars + &one_column(&covariance(0.3)),
    ] {
        let curve = read(text, no_flags).unwrap().curve;
        assert_eq!(curve.g()[20], g[0]);
        assert!(
            are_close(curve.noise().sigma(), &[2e-8_f64.sqrt(); 21], 1e-9),
            "{:?}",
            curve.noise().sigma()
        );
    }
}

#[test]
fn g_dat_keeps_its_header_wherever_a_comment_stands() {
    let half = &closed_times()[..11];
    let g = with_noise(&Poles([[0.5, -1.0], [0.5, 1.0]]).fermion(BETA, half), 1e-4, 3);
    let plain = alf_g_dat(BETA, "P_PH", half, &g, 1e-4);
    let lines: Vec<&str> = plain.lines().collect();
    for position in 0..=lines.len() {
        let mut commented = lines.clone();
        commented.insert(position, "# checked twice");
        let curve = read(commented.join("\n"), no_flags).unwrap().curve;
        assert_eq!(curve.kernel(), Some(Kernel::Fermionic), "at {position}");
        assert_eq!(curve.beta(), BETA, "at {position}");
        assert_eq!(curve.g()[..11], g, "at {position}");
        assert_eq!(curve.g().len(), 21, "at {position}");
    }

    let with_row_commented_out = plain.replace(lines[5], &format!("# {}", lines[5]));
    assert_refused(read(with_row_commented_out, no_flags), "promises 11 rows, but 10 follow");
}

#[test]
fn dsqss_gives_a_curve_for_each_wave_number() {
    let [first, second] = [0, 1].map(|mode| noisy_boson(mode, &open_times()));
    let text = dsqss(BETA, &[&first, &second], 1e-5);
    let curves = read_all(&text, no_flags).unwrap();
    assert_eq!(names(&curves), ["C0", "C1"]);
    assert_points(&curves[1].reading, &open_times(), &second);
    assert_eq!(curves[1].reading.curve.noise().sigma(), [1e-5; 20]);

    assert_refused(read_all(without_last_line(&text), no_flags), "C1 has 19 times");
    assert_refused(
        read_all(text.replace("C1t3 ", "C1t4 "), no_flags),
        "line 29: C1t4 does not follow",
    );
    assert_refused(read_all(text.replacen(" 1e-5", "", 1), no_flags), "line 5: a result must be");
    assert_refused(read_all(text.replace("= 20", "= 21"), no_flags), "NTAU is 21");

    let one_sided: Vec<f64> = open_times().iter().map(|tau| (-0.3 * tau).exp()).collect();
    assert_eq!(
        read(dsqss(BETA, &[&one_sided], 1e-5), no_flags).unwrap().curve.kernel(),
        Some(Kernel::Bose)
    );
}

#[test]
fn smoqy_s_curves_off_the_diagonal_are_signed() {
    let [first, between, second] = [noisy_fermion(0, 0), noisy_fermion(0, 1), noisy_fermion(1, 1)];
    let as_fermion = |options: &mut ReadOptions| {
        options.beta = Some(BETA);
        options.kernel = Some(Kernel::Fermionic);
    };
    let text =
        smoqy('K', &[([1, 1, 3], &first), ([1, 2, 3], &between), ([2, 2, 3], &second)], 1e-5);
    let in_position = smoqy('R', &[([1, 1, 0], &first), ([1, 1, 1], &between)], 1e-5);
    let alone = smoqy('K', &[([1, 1, 0], &first), ([1, 2, 0], &between)], 1e-5);
    for (text, name) in
        [(&text, "id1_2_k3_0"), (&in_position, "id1_1_r1_0"), (&alone, "id1_2_k0_0")]
    {
        let curves = read_all(text, as_fermion).unwrap();
        assert_points(&curves[0].reading, &closed_times(), &first);
        assert_points(named(&curves, name), &closed_times(), &between);
        assert!(named(&curves, name).curve.is_signed() && !curves[0].reading.curve.is_signed());
    }
    let curves = read_all(&text, no_flags).unwrap();
    assert_eq!(curves[0].raw.labels["k_1"], Label::Number(3.0));
    assert_eq!(curves[0].reading.beta_source, ValueSource::Unit);

    assert_refused(
        read_all(without_last_line(&text), as_fermion),
        "line 4: the curve that starts here",
    );
    assert_refused(read_all(text.replace("TAU", "K_3"), as_fermion), "time-displaced");
}

#[test]
fn sac_s_bins_are_one_curve_even_if_their_noise_is_smooth() {
    let g = noisy_fermion(0, 0);
    let bins: Vec<Vec<f64>> =
        (0..40).map(|bin| scaled(&g, 1.0 + 0.1 * [1.0, -1.0][bin % 2])).collect();
    let text = sac_cor_dat(&bins);
    let times = [(CompanionRole::Tau, one_column(&closed_times()))];
    let curves = read_with_companions(&text, &times, with_beta(BETA)).unwrap();
    assert_eq!(curves.len(), 1);
    assert_points(&curves[0].reading, &closed_times(), &g);
    assert_refused(
        read_with_companions(without_last_line(&text), &times, no_flags),
        "only 20 of its 21",
    );
    assert_refused(read(&text, no_flags), "--tau tgrid.dat");
}

#[test]
fn sac_s_t_in_gives_its_norm_and_its_covariance() {
    let times = &closed_times()[1..20];
    let g = scaled(&noisy_fermion(0, 0)[1..20], 3.0);
    let text = sac_t_in(BETA, 3.0, times, &g, 3e-5, 0.6);
    let reading = read(&text, no_flags).unwrap();
    assert_points(&reading, times, &g);
    assert_eq!(
        (reading.curve.kernel(), warning_codes(&reading)),
        (Some(Kernel::Fermionic), vec![])
    );
    // A residual of one error at both correlated points has χ² = 2/(1 + 0.6).
    let mut residual = [vec![3e-5; 2], vec![0.0; 17]].concat();
    reading.curve.noise().whiten(&mut residual);
    assert!((residual.iter().map(|value| value * value).sum::<f64>() - 1.25).abs() < 1e-3);

    let cold = read(sac_t_in(1e20, 3.0, &times[..8], &g[..8], 3e-5, 0.0), no_flags).unwrap();
    assert_eq!(cold.curve.kernel(), Some(Kernel::ZeroTemperature));
    let early = read(sac_t_in(BETA, 3.0, &times[..8], &g[..8], 3e-5, 0.0), no_flags).unwrap();
    assert!(warning_codes(&early).contains(&"ambiguous_kernel"));
    assert_refused(read(without_last_line(&text), no_flags), "ends before the eigenvector 19");
}

#[test]
fn pimc_s_wave_vectors_come_apart_over_a_whole_or_half_a_period() {
    // The second wave vector starts below the end of the first, so that nothing rises between them.
    for (times, span) in
        [(open_times(), PeriodSpan::Open), (closed_times()[..11].to_vec(), PeriodSpan::Half)]
    {
        let g = [0, 1].map(|mode| noisy_boson(mode, &times));
        let headings = counting(2 * times.len());
        let text = pimc(&headings, &g.each_ref().map(|g| bins_about(g, 1e-4, 10)));
        for stated_span in [None, Some(span)] {
            let curves = read_all(&text, |options| {
                options.beta = Some(BETA);
                options.span = stated_span;
            })
            .unwrap();
            assert_eq!(names(&curves), ["q_index0", "q_index1"]);
            assert_points(&curves[1].reading, &times, &g[1]);
        }
    }

    let g = [0, 1].map(|mode| noisy_boson(mode, &open_times()));
    let rows = pimc(&open_times().repeat(2), &g.each_ref().map(|g| bins_about(g, 1e-4, 10)));
    let curves = read_all(format!("# PIMCID: 7\n# 7.61E-01 1.75E+00\n{rows}"), no_flags).unwrap();
    assert_points(named(&curves, "q1.75"), &open_times(), &g[1]);
}

#[test]
fn iqist_gives_each_flavour_and_spin() {
    let [first, second] = [0, 1].map(|orbital| noisy_fermion(orbital, orbital));
    let [minus_first, minus_second] = [&first, &second].map(|g| scaled(g, -1.0));
    let with_errors =
        iqist_green(&closed_times(), &[[&minus_first, &[1e-5; 21]], [&minus_second, &[1e-5; 21]]]);
    let with_spins = iqist_green(&closed_times(), &[[&minus_first, &minus_second]]);
    for (text, name) in [(&with_errors, "flvr2"), (&with_spins, "flvr1_down")] {
        assert_points(named(&read_all(text, no_flags).unwrap(), name), &closed_times(), &second);
    }
    assert_refused(
        read_all(without_last_line(&with_errors), no_flags),
        "20 rows, but the first has 21",
    );

    let frequencies = ladder(BETA, 30, true);
    let parts = element(0, 0).parts(&frequencies);
    let rows = side_by_side(&[
        &[1.0; 30],
        &frequencies,
        &parts[..30],
        &parts[30..],
        &[0.0; 30],
        &[0.0; 30],
    ]);
    assert_points(&read(rows, no_flags).unwrap(), &frequencies, &parts);

    // This is too noisy for its period to be evident.
    let chi = with_noise(&[0.5; 21], 0.005, 4);
    let block = side_by_side(&[&closed_times(), &chi, &[0.005; 21]]);
    let curves =
        read_all(format!("# flvr: 1  flvr: 2\n{block}\n\n# flvr: 8888\n{block}"), no_flags)
            .unwrap();
    assert_points(named(&curves, "flvr8888"), &closed_times(), &chi);
    assert!(named(&curves, "flvr1_2").curve.is_signed());
}

#[test]
fn edmft_s_self_energies_are_told_from_its_green_functions() {
    let frequencies = ladder(BETA, 60, true);
    let g = element(0, 0).parts(&frequencies);
    let mut sigma = g.clone();
    sigma[..60].iter_mut().for_each(|real| *real += 4.0);
    let of_solver = "# nf=0.9 mu=1.2 T=0.1 TrSigmaG=0.3 mom=[0.4,0.5]";
    let of_lattice = "# s_oo= [4.0, 4.0]\n# Edc= [3.0, 3.0]";
    for (header, parts, is_self_energy) in
        [(of_solver, &g, false), (of_solver, &sigma, true), (of_lattice, &g, true)]
    {
        let curves = read_all(edmft(header, &frequencies, &[parts, parts]), no_flags).unwrap();
        let reading = named(&curves, "orbital2");
        assert_points(reading, &frequencies, parts);
        assert_eq!(reading.curve.is_self_energy(), is_self_energy);
    }

    let deviations = [[1e-4; 60], [2e-4; 60]].concat();
    let average =
        read(edmft("# s_oo= [4.0]\n# Edc= [3.0]", &frequencies, &[&g, &deviations]), no_flags)
            .unwrap();
    assert_eq!(average.curve.noise().sigma(), deviations);

    // The list of constants of many orbitals is longer than a title may be.
    let header = format!("# s_oo= [{}]", ["4.000000000000000001"; 16].join(", "));
    let with_deviations = [[&g[..]; 16], [&deviations[..]; 16]].concat();
    for functions in [&with_deviations[..], &with_deviations[..16]] {
        let curves = read_all(edmft(&header, &frequencies, functions), no_flags).unwrap();
        assert_eq!(curves.len(), 16);
        let has_deviations = curves[15].reading.curve.noise().sigma() == deviations;
        assert_eq!(has_deviations, functions.len() == 32);
    }
    assert_refused(read(edmft(of_lattice, &linspace(-3.0, 3.0, 60), &[&g]), no_flags), "real axis");
}

#[test]
fn pyerrors_gives_its_samples_and_leaves_out_what_was_not_measured() {
    let bytes = include_bytes!("../inputs/pyerrors.json.gz");
    assert_refused(read(bytes, no_flags), "--kernel zero-temperature");
    let reading = read(bytes, |options| options.kernel = Some(Kernel::ZeroTemperature)).unwrap();
    let times = linspace(1.0, 15.0, 15);
    let g: Vec<f64> = times.iter().map(|time| (-0.3 * time).exp()).collect();
    assert_points(&reading, &times, &g);
    // Each of the 40 samples has a noise of 1 %.
    let mut errors = reading.curve.noise().sigma().iter().zip(&g);
    assert!(errors.all(|(sigma, g)| (0.5..1.6).contains(&(sigma / g * 40_f64.sqrt() / 0.01))));

    let text = pyerrors(&g, &bins_about(&g, 1e-4, 5));
    assert_refused(read(&text[..text.len() / 2], no_flags), "pyerrors is damaged");
    assert_refused(read(text.replace("\"15\"", "\"16\""), no_flags), "do not fill its layout");
    assert_refused(
        read(text.replace("\"data\"", "\"cdata\": [{}], \"data\""), no_flags),
        "one ensemble",
    );
}

#[test]
fn columns_of_spins_or_of_two_parts_need_no_flag() {
    let [up, down] = [0, 1].map(|orbital| noisy_fermion(orbital, orbital));
    let imaginary = with_noise(&[0.0; 21], 1e-5, 5);
    for sign in [1.0, -1.0] {
        let [first, second] = [&up, &down].map(|g| scaled(g, sign));
        for (columns, expected) in [
            (vec![&first, &second], vec![&up, &down]),
            (vec![&first, &first], vec![&up, &up]),
            (vec![&first, &imaginary], vec![&up]),
            (vec![&first, &imaginary, &second, &imaginary], vec![&up, &down]),
            (vec![&first, &imaginary, &vec![1e-5; 21]], vec![&up]),
        ] {
            let times = closed_times();
            let columns: Vec<&[f64]> =
                std::iter::once(&times).chain(columns).map(Vec::as_slice).collect();
            let curves = read_all(side_by_side(&columns), no_flags).unwrap();
            assert_eq!(curves.len(), expected.len());
            for (curve, g) in curves.iter().zip(expected) {
                assert_points(&curve.reading, &times, g);
                assert_eq!(curve.reading.curve.kernel(), Some(Kernel::Fermionic));
            }
        }
    }
}
