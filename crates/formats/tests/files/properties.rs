//! Tests what must hold for any file, on randomly made ones.

use std::io::Read;

use acctl_formats::{Array, RawCurve, ReadOptions, write_npz};
use flate2::read::GzDecoder;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::code_files::*;
use crate::helpers::*;
use crate::poles::{bins_about, counting, ladder, scaled};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(500) }
}

/// Gives β and the errors, so that the values need not look like a physical curve.
fn with_unit_beta_and_sigma(options: &mut ReadOptions) {
    options.beta = Some(1.0);
    options.sigma = Some(1.0);
}

/// Returns a sound file of each simulation code, not compressed.
fn files_of_codes() -> Vec<Vec<u8>> {
    let columns = transposed(&sample_rows());
    let [times, g, errors] = [0, 1, 2].map(|column| &columns[column][..]);
    let bins = bins_about(&g[..16], 1e-4, 4);
    let texts = [
        alf_bin(0.9, 0.25, 0.1, &[g, g]).repeat(2),
        dsqss(4.0, &[g, g], 1e-4),
        smoqy('R', &[([1, 1, 0], g), ([1, 2, 1], g)], 1e-4),
        sac_t_in(4.0, 1.0, &times[..6], &g[..6], 1e-4, 0.0),
        pimc(&counting(32), &[bins.clone(), bins.clone()]),
        iqist_green(times, &[[&scaled(g, -0.5), errors]]),
        edmft("# s_oo= [1.0]", &ladder(4.0, 8, true), &[&scaled(&g[..16], -1.0)]),
        pyerrors(&g[..16], &bins),
    ];
    let archives: [&[u8]; 3] = [
        include_bytes!("../inputs/old_triqs.h5.gz"),
        include_bytes!("../inputs/w2dynamics.h5.gz"),
        include_bytes!("../inputs/alf.h5.gz"),
    ];
    let unpacked = archives.map(|packed| {
        let mut bytes = Vec::new();
        GzDecoder::new(packed).read_to_end(&mut bytes).unwrap();
        bytes
    });
    texts.into_iter().map(String::into_bytes).chain(unpacked).collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_values_in_any_spelling_read_back_exactly(
        g in prop::collection::vec(-1e6..1e6_f64, 4..30),
        separator in prop::sample::select(vec![" ", "\t", "   ", ",", ", ", ";", " | "]),
        line_end in prop::sample::select(vec!["\n", "\r\n", "\r", "\n\n"]),
        (decimal_comma, exponent) in any::<(bool, bool)>(),
    ) {
        let spell = |value: f64| {
            let text = if exponent { format!("{value:E}") } else { format!("{value:?}") };
            if decimal_comma && !separator.contains(',') { text.replace('.', ",") } else { text }
        };
        let mut rows = Vec::new();
        let mut text = String::new();
        for (i, &value) in g.iter().enumerate() {
            let tau = i as f64 / 64.0;
            rows.push(vec![tau, value]);
            text += &format!("{}{separator}{}{line_end}", spell(tau), spell(value));
        }

        for bytes in [text.into_bytes(), Array::matrix(&rows).to_npy().unwrap()] {
            let reading = read(bytes, with_unit_beta_and_sigma).unwrap();
            let is_flipped = reading.notes.iter().any(|note| note.contains("sign is flipped"));
            let wanted: Vec<f64> = g.iter().map(|&g| if is_flipped { -g } else { g }).collect();
            prop_assert_eq!(reading.curve.g(), &wanted[..]);
        }
    }

    #[test]
    fn blocks_of_any_lengths_come_apart_with_any_divider(
        lengths in prop::collection::vec(5..30_usize, 2..6),
        divider in prop::sample::select(vec!["", "\n", "\n\n", "# next\n", "tau G\n", "&\n"]),
    ) {
        let mut blocks = Vec::new();
        for (block, &length) in lengths.iter().enumerate() {
            let row = |i: usize| vec![i as f64 / 32.0, 9.0 + block as f64 - i as f64 / 4.0];
            let rows: Vec<_> = (0..length).map(row).collect();
            blocks.push(as_text(&rows));
        }
        let curves = read_all(blocks.join(divider), with_unit_beta_and_sigma).unwrap();
        let found: Vec<usize> = curves.iter().map(|one| one.reading.curve.g().len()).collect();
        prop_assert_eq!(found, lengths);

        // Each curve reads the same after it has been stored as bytes.
        let mut options = ReadOptions::default();
        with_unit_beta_and_sigma(&mut options);
        for FileCurve { raw, reading } in curves {
            let stored = RawCurve::from_bytes(&raw.to_bytes()).unwrap();
            prop_assert_eq!(stored.read("f".as_ref(), &options).unwrap(), reading);
        }
    }

    #[test]
    fn damaged_files_of_simulation_codes_give_curves_or_an_error(
        file in prop::sample::select(files_of_codes()),
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
        cut in prop::option::of(any::<prop::sample::Index>()),
    ) {
        let mut bytes = file;
        for (index, byte) in edits {
            *index.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
        match read_all(bytes, |options| options.sigma = Some(1.0)) {
            Ok(curves) => {
                let mut values = curves.iter().flat_map(|one| one.reading.curve.g());
                prop_assert!(!curves.is_empty() && values.all(|g| g.is_finite()));
            }
            Err(error) => prop_assert!(error.starts_with("f:") || error.starts_with("f, ")),
        }
    }

    #[test]
    fn damaged_files_give_a_curve_or_an_error_that_names_them(
        format in 0..5_usize,
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let mut bytes = match format {
            0 => Array::matrix(&sample_rows()).to_npy().unwrap(),
            1 => write_npz([("data", Array::matrix(&sample_rows()))]).unwrap(),
            2 => include_bytes!("../inputs/curve.h5").into(),
            3 => include_bytes!("../inputs/records.npy").into(),
            _ => as_text(&sample_rows()).into_bytes(),
        };
        for (index, byte) in edits {
            *index.get_mut(&mut bytes) = byte;
        }
        match read(bytes, no_flags) {
            Ok(reading) => prop_assert!(reading.curve.g().iter().all(|g| g.is_finite())),
            Err(error) => prop_assert!(error.starts_with("f:") || error.starts_with("f, ")),
        }
    }
}
