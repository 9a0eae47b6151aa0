//! Checks that any bytes give sound curves or an error, with no panic and in bounded memory.
//!
//! `scripts/fuzz` runs it. The last byte picks the flags, so any real file with a byte added is a
//! seed.

#![no_main]

use acctl_formats::{
    ColumnRole, CompanionFiles, CompanionRole, PeriodSpan, RawCurve, ReadOptions, TableOrientation,
    split,
};
use acctl_physics::{Axis, Kernel};

/// Curves whose stored form is longer than this only slow the search down, and are not read.
const MAX_CURVE_BYTES: usize = 8000;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| check(bytes));

fn check(bytes: &[u8]) {
    let Some((&flags, mut file)) = bytes.split_last() else { return };
    let options = options_for(flags);

    // A companion file follows the main one, after an `@`.
    let mut companions = CompanionFiles::new();
    if let Some(role) = companion_role_for(flags) {
        let divider = file.iter().position(|&byte| byte == b'@').unwrap_or(0);
        let companion = file.get(divider + 1..).unwrap_or_default();
        companions.insert(role, ("other".into(), companion.into()));
        file = &file[..divider];
    }

    let curves = match split("file".as_ref(), file, &companions, &options) {
        Ok(curves) => curves,
        Err(error) => {
            // Every error starts by naming "file" or "other".
            assert!(error.to_string().starts_with(['f', 'o']));
            // Bytes that are no file of curves may still be a stored curve.
            let Ok(stored) = RawCurve::from_bytes(file) else { return };
            vec![stored]
        }
    };
    for raw in curves.iter().take(2) {
        if raw.to_bytes().len() < MAX_CURVE_BYTES
            && let Ok(reading) = raw.read("file".as_ref(), &options)
        {
            assert!(reading.curve.g().iter().all(|value| value.is_finite()));
            assert!(reading.curve.noise().sigma().iter().all(|error| error.is_finite()));
        }
    }
}

/// The lowest two bits give β and the kernel. The number in the other bits picks one more option.
fn options_for(flags: u8) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.beta = (flags & 1 > 0).then_some(4.0);
    options.kernel = (flags & 2 > 0).then_some(Kernel::Fermionic);
    match flags >> 2 {
        1 => options.bins = Some(true),
        2 => options.layout = Some(TableOrientation::Rows),
        3 => options.span = Some(PeriodSpan::Half),
        4 => {
            options.columns =
                vec![ColumnRole::Label, ColumnRole::Tau, ColumnRole::G, ColumnRole::Repeat];
        }
        5 => {
            options.drop_tau = vec![1.0];
            options.tau_range = Some([0.5, 3.0]);
        }
        6 => options.correlation = Some(1.0),
        10 => options.axis = Some(Axis::Matsubara),
        11 => options.axis = Some(Axis::Legendre),
        12 => options.self_energy = true,
        13 => options.signed = true,
        14 => options.kernel = Some(Kernel::ZeroTemperature),
        15 => options.kernel = Some(Kernel::Bose),
        _ => {}
    }
    options
}

/// Five numbers that [`options_for`] leaves out add a companion file instead.
fn companion_role_for(flags: u8) -> Option<CompanionRole> {
    match flags >> 2 {
        7 => Some(CompanionRole::Tau),
        8 => Some(CompanionRole::Errors),
        9 => Some(CompanionRole::Covariance),
        16 => Some(CompanionRole::Signs),
        17 => Some(CompanionRole::Weights),
        _ => None,
    }
}
