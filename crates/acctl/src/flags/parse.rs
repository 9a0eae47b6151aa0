//! These functions parse the values of flags. clap shows their errors after the flag's name.

use std::time::Duration;

use acctl_posterior::MAX_SAMPLES;

/// The longest duration that a flag takes is about 32 years.
const MAX_DURATION_SECONDS: f64 = 1e9;

/// Parses a whole number from `MIN` to `MAX`, both included.
pub(crate) fn count<const MIN: usize, const MAX: usize>(text: &str) -> Result<usize, String> {
    match text.parse() {
        Ok(value) if (MIN..=MAX).contains(&value) => Ok(value),
        _ => Err(format!("expected a whole number from {MIN} to {MAX}")),
    }
}

/// Parses a number of samples. A single one would give no bands.
pub(crate) fn samples(text: &str) -> Result<usize, String> {
    let found = count::<0, MAX_SAMPLES>(text).ok().filter(|&samples| samples != 1);
    found.ok_or(format!("expected 0, or a whole number from 2 to {MAX_SAMPLES}"))
}

/// Parses a number from 1e-100 to 1e100.
pub(crate) fn positive(text: &str) -> Result<f64, &'static str> {
    match text.parse() {
        Ok(value) if (1e-100..=1e100).contains(&value) => Ok(value),
        _ => Err("expected a positive number, from 1e-100 to 1e100"),
    }
}

/// Parses 0, or a number that [`positive`] takes.
pub(crate) fn non_negative(text: &str) -> Result<f64, &'static str> {
    if text.parse() == Ok(0.0) { Ok(0.0) } else { positive(text) }
}

/// Parses a number that [`non_negative`] takes, with or without a minus sign before it.
pub(super) fn signed(text: &str) -> Result<f64, &'static str> {
    match text.strip_prefix('-') {
        // Subtracting turns "-0" into +0, where negating would give −0.
        Some(magnitude) => Ok(0.0 - non_negative(magnitude)?),
        None => non_negative(text),
    }
}

/// Parses `FROM:TO` or `FROM,TO`, with FROM < TO.
pub(crate) fn range(text: &str) -> Result<[f64; 2], &'static str> {
    if let Some((from, to)) = text.split_once([':', ','])
        && let Ok(from) = signed(from)
        && let Ok(to) = signed(to)
        && from < to
    {
        return Ok([from, to]);
    }
    Err("expected FROM:TO, with FROM < TO")
}

/// Parses a [`range`] that starts at 0 or above.
pub(crate) fn non_negative_range(text: &str) -> Result<[f64; 2], &'static str> {
    match range(text) {
        Ok([from, to]) if from >= 0.0 => Ok([from, to]),
        _ => Err("expected FROM:TO, with 0 ≤ FROM < TO"),
    }
}

/// Parses a number of seconds, or a time in days, hours, minutes and seconds, such as `1h30m`.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    match duration_seconds(text) {
        Some(seconds) if (0.0..=MAX_DURATION_SECONDS).contains(&seconds) => {
            Ok(Duration::from_secs_f64(seconds))
        }
        _ => Err("expected a time such as 90, 90s, 10m, 2h or 30d"),
    }
}

/// Returns the seconds that a text stands for, whatever their sign and size.
fn duration_seconds(text: &str) -> Option<f64> {
    // humantime's other units are refused, because it would read `5M` as months.
    const UNITS: [char; 4] = ['s', 'm', 'h', 'd'];
    // humantime can panic on a sum near 2⁶⁴ seconds, which a text of this length cannot reach.
    const MAX_COMPOUND_LENGTH: usize = 14;

    let in_seconds = |text: &str| Some(humantime::parse_duration(text).ok()?.as_secs_f64());
    if let Ok(seconds) = text.parse::<f64>() {
        return Some(seconds);
    }

    // humantime refuses numbers such as `1e3` and `.5`, so after one number it reads only the unit.
    let number = text.strip_suffix(UNITS)?;
    let unit = &text[number.len()..];
    if let Ok(number) = number.parse::<f64>() {
        return Some(number * in_seconds(&format!("1{unit}"))?);
    }

    let has_known_units = text.chars().all(|c| c.is_ascii_digit() || UNITS.contains(&c));
    if has_known_units && text.len() <= MAX_COMPOUND_LENGTH { in_seconds(text) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_any_number_of_seconds_minutes_hours_or_days() {
        let units = [("", 1.0), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86400.0)];
        let numbers = [
            ("0", 0.0),
            ("-0", 0.0),
            ("90", 90.0),
            ("007", 7.0),
            ("+5", 5.0),
            ("1.5", 1.5),
            (".5", 0.5),
            ("5.", 5.0),
            ("0.001", 0.001),
            ("0.333333333333333333333333", 1.0 / 3.0),
            ("1e3", 1000.0),
            ("2.5E-1", 0.25),
            ("1e-12", 1e-12),
        ];
        for (unit, unit_seconds) in units {
            for (number, value) in numbers {
                let text = format!("{number}{unit}");
                let expected = Duration::from_secs_f64(value * unit_seconds);
                assert_eq!(duration(&text), Ok(expected), "{text}");
            }
        }
    }

    #[test]
    fn a_duration_is_from_zero_to_a_billion_seconds() {
        for longest in ["1e9", "1000000000s"] {
            assert_eq!(duration(longest), Ok(Duration::from_secs(1_000_000_000)), "{longest}");
        }
        assert_eq!(duration("11574d"), Ok(Duration::from_secs(11574 * 86400)));
        for outside in ["1000000000.5", "1000000001s", "11575d", "11574d2h", "1e400", "-1", "-1m"] {
            assert!(duration(outside).is_err(), "{outside}");
        }
    }

    #[test]
    fn a_duration_may_have_several_parts() {
        assert_eq!(duration("2d1s"), Ok(Duration::from_secs(2 * 86400 + 1)));
        assert_eq!(duration("1h30m"), Ok(Duration::from_secs(5400)));
    }

    #[test]
    fn other_text_is_no_duration() {
        for wrong in ["", " ", "s", "soon", "inf", "nan", "infs", "5M", "1e", "1h30", "1:30"] {
            assert!(duration(wrong).is_err(), "{wrong}");
        }
        assert!(duration("18446744073709551615s1000ms").is_err());
    }
}
