//! Any bytes give sound curves or an error, with no panic and in bounded memory. `scripts/fuzz` runs
//! it. The last byte picks the flags, so any real file with a byte added is a seed.

#![no_main]

use acctl_formats::{
    ColumnRole, CompanionFiles, CompanionRole, PeriodSpan, RawCurve, ReadOptions, TableOrientation,
    split,
};
use acctl_physics::Kernel;

/// Longer curves only slow the search down.
const MOST_BYTES: usize = 8000;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&flags, mut file)) = bytes.split_last() else { return };
    let (mut options, mut others) = (ReadOptions::default(), CompanionFiles::new());
    options.beta = (flags & 1 > 0).then_some(4.0);
    options.kernel = (flags & 2 > 0).then_some(Kernel::Fermionic);
    match flags >> 2 {
        1 => options.bins = Some(true),
        2 => options.layout = Some(TableOrientation::Rows),
        3 => options.span = Some(PeriodSpan::Half),
        4 => {
            options.columns =
                vec![ColumnRole::Label, ColumnRole::Tau, ColumnRole::G, ColumnRole::Repeat]
        }
        5 => (options.drop_tau, options.tau_range) = (vec![1.0], Some([0.5, 3.0])),
        6 => options.correlation = Some(1.0),
        role @ 7..=9 => {
            let role = [CompanionRole::Tau, CompanionRole::Errors, CompanionRole::Covariance]
                [role as usize - 7];
            let (first, second) = file.split_at(file.iter().position(|&b| b == b'@').unwrap_or(0));
            others.insert(role, ("other".into(), second.get(1..).unwrap_or_default().into()));
            file = first;
        }
        _ => {}
    }
    let parts = split("file".as_ref(), file, &others, &options).or_else(|error| {
        assert!(error.to_string().starts_with(['f', 'o']));
        RawCurve::from_bytes(file).map(|part| vec![part])
    });
    for part in parts.iter().flatten().take(2).filter(|part| part.to_bytes().len() < MOST_BYTES) {
        if let Ok(reading) = part.read("file".as_ref(), &options) {
            assert!(
                reading
                    .curve
                    .g()
                    .iter()
                    .chain(reading.curve.noise().sigma())
                    .all(|v| v.is_finite())
            );
        }
    }
});
