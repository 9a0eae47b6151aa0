//! Writes a known curve in every layout, on every axis and with either sign, and reads it with
//! flags left out at random.
//!
//! The reader must give that curve, or else ask for a flag. Each time that it asks, it gets the
//! true value of the flags that it named, and no others. So its advice must lead to the curve as
//! well.

mod writers;

use acctl_formats::{CurveReading, PeriodSpan, ReadOptions, ValueSource};
use acctl_physics::{Axis, Warning};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use self::writers::{CurveChoices, LAYOUTS, WrittenFile, write};
use crate::helpers::read_with_companions;
use crate::poles::{Poles, are_close, scaled};

/// Each flag has its name, and copies its value from the second options to the first.
type Flag = (&'static str, fn(&mut ReadOptions, &ReadOptions));

const FLAGS: [Flag; 9] = [
    ("--beta", |given, all| given.beta = all.beta),
    ("--kernel", |given, all| given.kernel = all.kernel),
    ("--axis", |given, all| given.axis = all.axis),
    ("--span", |given, all| given.span = all.span),
    ("--times", |given, all| given.times = all.times),
    ("--columns", |given, all| given.columns = all.columns.clone()),
    ("--layout", |given, all| given.layout = all.layout),
    ("--bins", |given, all| given.bins = all.bins),
    ("--negate", |given, all| given.negate = all.negate),
];

/// With these warnings the reader says that it has guessed, and asks for a flag. They cannot be
/// refusals, because the same file and flags may mean the guessed curve, and released versions read
/// that.
const ASKING_WARNINGS: [&str; 4] =
    ["ambiguous_times", "ambiguous_axis", "ambiguous_kernel", "not_symmetric"];

fn curve_choices() -> impl Strategy<Value = CurveChoices> {
    let norm = prop_oneof![Just(1.0), 0.3..3.0];
    let poles = (norm, 0.1..0.9, -15.0..-1.0, 1.0..15.0);
    let beta = select(vec![1.0, 2.5, 4.0, 10.0, 20.0, 37.5, 40.0, 54.301_06]);
    let steps = select(vec![16, 20, 32, 40, 50, 80]);
    let span =
        select(vec![PeriodSpan::Closed, PeriodSpan::Closed, PeriodSpan::Open, PeriodSpan::Half]);
    (poles, beta, steps, any::<bool>(), span, select(vec![1.0, -1.0])).prop_map(
        |((norm, share, below, above), beta, steps, is_fermionic, span, sign)| {
            let poles = Poles([[norm * share, below / beta], [norm * (1.0 - share), above / beta]]);
            CurveChoices { poles, beta, steps, is_fermionic, span, sign }
        },
    )
}

/// Returns whether the reading has the file's points. Its β may differ from the true one only if
/// neither the file nor the user states it.
fn has_same_points(reading: &CurveReading, file: &WrittenFile, given: &ReadOptions) -> bool {
    let curve = &reading.curve;
    let beta = curve.beta();
    let to_plain_numbers = match curve.axis() {
        Axis::Time => 1.0 / beta,
        Axis::Matsubara => beta,
        _ => 1.0,
    };
    let is_unit =
        !file.has_unit && given.beta.is_none() && reading.beta_source != ValueSource::File;
    Some(curve.axis()) == file.flags.axis
        && (is_unit
            || file.flags.beta.is_some_and(|true_beta| (beta / true_beta - 1.0).abs() < 1e-6))
        && are_close(&scaled(&curve.positions(), to_plain_numbers), &file.positions, 1e-5)
        && are_close(curve.g(), &file.g, 1e-7)
}

/// Reads the file, and follows the advice of each refusal until there is none.
fn read_as_advised(file: &WrittenFile, mut given: ReadOptions) -> Result<(), String> {
    loop {
        let companions = file.times_file.as_slice();
        let advice =
            match read_with_companions(&file.bytes, companions, |options| *options = given.clone())
            {
                Err(refusal) => refusal,
                Ok(curves) => {
                    let reading = &curves[0].reading;
                    let kernel = reading.curve.kernel();
                    if has_same_points(reading, file, &given)
                        && (kernel.is_none() || kernel == file.flags.kernel)
                    {
                        return Ok(());
                    }
                    let asks = |warning: &&Warning| ASKING_WARNINGS.contains(&&*warning.code);
                    let Some(warning) = reading.warnings.iter().find(asks) else {
                        return Err(format!(
                            "another curve with {given:?}: {:?} {:?}",
                            reading.notes, reading.warnings
                        ));
                    };
                    warning.message.clone()
                }
            };
        let before = given.clone();
        for (_, copy) in FLAGS.iter().filter(|(name, _)| advice.contains(name)) {
            copy(&mut given, &file.flags);
        }
        if given == before {
            return Err(format!("no advice that helps with {given:?}: {advice}"));
        }
    }
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::with_cases(3000)
    })]

    #[test]
    fn any_file_gives_its_curve_or_advice_that_leads_to_it(
        layout in 0..LAYOUTS,
        choices in curve_choices(),
        is_given in any::<[bool; FLAGS.len()]>(),
    ) {
        let file = write(layout, choices);
        let mut given = ReadOptions::default();
        given.times = file.flags.times.filter(|_| file.passes_for_times);
        for ((_, copy), _) in FLAGS.iter().zip(is_given).filter(|(_, is_given)| *is_given) {
            copy(&mut given, &file.flags);
        }
        prop_assert_eq!(read_as_advised(&file, given), Ok(()));
    }
}
