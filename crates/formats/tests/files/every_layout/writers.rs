//! Writes a known curve in each layout, along with the flags that describe the file truthfully.

use acctl_formats::{
    Array, CompanionRole, PeriodSpan, ReadOptions, TableOrientation, TimeScale, write_npz,
};
use acctl_physics::{Axis, Kernel};

use crate::code_files::*;
use crate::helpers::*;
use crate::poles::*;

pub(super) const LAYOUTS: usize = 30;
const SIGMA: f64 = 1e-5;

/// The choices that make one curve.
#[derive(Clone, Copy, Debug)]
pub(super) struct CurveChoices {
    pub(super) poles: Poles,
    pub(super) beta: f64,
    pub(super) steps: usize,
    pub(super) is_fermionic: bool,
    pub(super) span: PeriodSpan,
    pub(super) sign: f64,
}

/// A file, and what its first curve is.
pub(super) struct WrittenFile {
    pub(super) bytes: Vec<u8>,
    /// These are the flags that would settle every doubt.
    pub(super) flags: ReadOptions,
    pub(super) times_file: Option<(CompanionRole, String)>,
    /// The positions without a unit: τ/β, βω or the Legendre orders.
    pub(super) positions: Vec<f64>,
    pub(super) g: Vec<f64>,
    /// Whether the file's own numbers are in the unit of β.
    pub(super) has_unit: bool,
    /// Whether it counts slices that end where times would, at β or β/2, although they are no
    /// times. With β alone, it is then a faultless file of another curve.
    pub(super) passes_for_times: bool,
}

pub(super) fn write(layout: usize, mut choices: CurveChoices) -> WrittenFile {
    // The codes allow only some kernels and spans.
    match layout {
        13..=15 => choices.span = PeriodSpan::Closed,
        16 | 17 => (choices.is_fermionic, choices.span) = (true, PeriodSpan::Closed),
        18 => (choices.is_fermionic, choices.span) = (false, PeriodSpan::Open),
        19 if choices.span == PeriodSpan::Closed => {
            (choices.is_fermionic, choices.span) = (false, PeriodSpan::Half)
        }
        19 => choices.is_fermionic = false,
        25.. => choices.is_fermionic = true,
        _ => {}
    }
    let mut flags = ReadOptions::default();
    flags.beta = Some(choices.beta);
    flags.kernel = Some(if choices.is_fermionic { Kernel::Fermionic } else { Kernel::Symmetric });
    match layout {
        ..22 => in_time(layout, choices, flags),
        22..29 => in_frequency(layout, choices, flags),
        _ => in_legendre(choices, flags),
    }
}

fn in_time(layout: usize, choices: CurveChoices, mut flags: ReadOptions) -> WrittenFile {
    let CurveChoices { poles, beta, steps, is_fermionic, span, sign } = choices;
    let points = match span {
        PeriodSpan::Closed => steps + 1,
        PeriodSpan::Open => steps,
        _ => steps / 2 + 1,
    };
    let slices = counting(points);
    let fractions: Vec<f64> = slices.iter().map(|slice| slice / steps as f64).collect();
    let times = scaled(&fractions, beta);
    let exact = if is_fermionic { poles.fermion(beta, &times) } else { poles.boson(beta, &times) };
    let g = with_noise(&exact, SIGMA, 1);
    let signed = scaled(&g, sign);
    let errors = vec![SIGMA; points];
    let bins = bins_about(&g, 3.0 * SIGMA, 6);
    let from_one: Vec<f64> = slices.iter().map(|slice| slice + 1.0).collect();
    let npz = |g: Array| write_npz([("tau", Array::vector(&times)), ("G", g)]).unwrap();

    flags.axis = Some(Axis::Time);
    flags.span = Some(span).filter(|_| matches!(layout, 3..=5 | 19 | 21));
    flags.times = match layout {
        2 => Some(TimeScale::Fraction),
        3 | 4 | 21 => Some(TimeScale::Slices),
        5 | 13..=19 => None,
        _ => Some(TimeScale::Values),
    };
    let mut columns =
        |roles: &str| flags.columns = roles.split(',').map(|role| role.parse().unwrap()).collect();
    let bytes: Vec<u8> = match layout {
        0 => side_by_side(&[&times, &signed]).into(),
        1 => side_by_side(&[&times, &signed, &errors]).into(),
        2 => side_by_side(&[&fractions, &signed, &errors]).into(),
        3 => side_by_side(&[&slices, &signed, &errors]).into(),
        4 => side_by_side(&[&from_one, &signed, &errors]).into(),
        5 => one_column(&signed).into(),
        6 => {
            flags.layout = Some(TableOrientation::Rows);
            Array::matrix(&[times.clone(), signed, errors]).to_npy().unwrap()
        }
        7 => npz(Array::vector(&signed)),
        8 => npz(Array { shape: vec![3, 2, points], values: signed.repeat(6) }),
        9 => {
            columns("tau,g,skip");
            side_by_side(&[&times, &signed, &with_noise(&vec![0.0; points], SIGMA, 2)]).into()
        }
        10 => {
            columns("tau,g,g");
            side_by_side(&[&times, &signed, &with_noise(&signed, SIGMA, 3)]).into()
        }
        11 => {
            flags.bins = Some(true);
            as_text(&transposed(&[std::slice::from_ref(&times), &bins[..]].concat())).into()
        }
        12 => sac_cor_dat(&bins).into(),
        13 => alf_g_dat(beta, if is_fermionic { "P" } else { "PH" }, &times, &g, SIGMA).into(),
        14 => bins.iter().map(|bin| alf_bin(1.0, times[1], 0.0, &[bin])).collect::<String>().into(),
        15 => smoqy('K', &[([1, 1, 0], &g)], SIGMA).into(),
        16 => {
            columns("label,skip,tau,g,error");
            iqist_green(&times, &[[&scaled(&g, -1.0), &errors]]).into()
        }
        17 => alf_g_dat(beta, "PP", &times, &g, SIGMA).into(),
        18 => dsqss(beta, &[&g], SIGMA).into(),
        19 => pimc(&counting(2 * points), &[bins.clone(), bins]).into(),
        20 => sac_t_in(beta, 2.0, &times, &g, SIGMA, 0.0).into(),
        _ => pyerrors(&g, &bins).into(),
    };
    let times_file = (layout == 12).then(|| (CompanionRole::Tau, one_column(&times)));
    let has_unit = !matches!(layout, 2..=5 | 15 | 19 | 21);
    let last_count = if layout == 4 { points } else { points - 1 } as f64;
    let ends_as_times =
        [beta, beta / 2.0].iter().any(|end| (0.0..=1.0).contains(&(end - last_count)));
    let passes_for_times =
        ends_as_times && (layout == 4 || (matches!(layout, 3 | 21) && steps as f64 != beta));
    WrittenFile { bytes, flags, times_file, positions: fractions, g, has_unit, passes_for_times }
}

fn in_frequency(layout: usize, choices: CurveChoices, mut flags: ReadOptions) -> WrittenFile {
    let CurveChoices { poles, beta, steps: count, is_fermionic, sign, .. } = choices;
    let frequencies = ladder(beta, count, is_fermionic);
    let exact = if is_fermionic {
        poles.parts(&frequencies)
    } else {
        poles.susceptibility(beta, &frequencies)
    };
    let mut g = with_noise(&exact, SIGMA, 1);
    let sign = if matches!(layout, 26 | 27) { 1.0 } else { sign };
    let signed = scaled(&g, sign);
    let parts: Vec<&[f64]> = signed.chunks(count).collect();
    let errors = vec![SIGMA; count];
    let table =
        |first: &[f64], last: &[&[f64]]| side_by_side(&[&[first], &parts[..], last].concat());

    flags.axis = Some(Axis::Matsubara);
    flags.negate = is_fermionic && sign < 0.0;
    let mut columns = |roles: String| {
        flags.columns = roles.split(',').map(|role| role.parse().unwrap()).collect()
    };
    let values = if is_fermionic { "re,im" } else { "re" };
    let text = match layout {
        22 => {
            columns(format!("omega,{values},error"));
            table(&frequencies, &[&errors])
        }
        23 => {
            columns(format!("omega,{values}"));
            table(&frequencies, &[])
        }
        24 => {
            columns(format!("index,{values},error"));
            table(&counting(count), &[&errors])
        }
        25 => {
            columns("omega,im,error".into());
            g.drain(..count);
            side_by_side(&[&frequencies, parts[1], &errors])
        }
        26 => edmft("# nf=1.0 mu=0.0", &frequencies, &[&g]),
        27 => {
            side_by_side(&[&vec![1.0; count], &frequencies, parts[0], parts[1], &errors, &errors])
        }
        _ => {
            columns("omega,re,error_re,im,error_im".into());
            side_by_side(&[&frequencies, parts[0], &errors, parts[1], &errors])
        }
    };
    let positions = scaled(&frequencies, beta).repeat(g.len() / count);
    WrittenFile {
        bytes: text.into(),
        flags,
        times_file: None,
        positions,
        g,
        has_unit: layout != 24,
        passes_for_times: false,
    }
}

fn in_legendre(choices: CurveChoices, mut flags: ReadOptions) -> WrittenFile {
    let count = 24;
    let orders = counting(count);
    let g = with_noise(&choices.poles.legendre(choices.beta, count), SIGMA, 1);
    flags.axis = Some(Axis::Legendre);
    let text = side_by_side(&[&orders, &scaled(&g, choices.sign), &vec![SIGMA; count]]);
    WrittenFile {
        bytes: text.into(),
        flags,
        times_file: None,
        positions: orders,
        g,
        has_unit: false,
        passes_for_times: false,
    }
}
