//! Parses the value of `--window`: a range of ω, a thermal function, or a file of weights.

use std::path::Path;

use acctl_formats::read_two_columns;
use acctl_posterior::WeightFunction;

use super::parse;

const EXPECTED: &str =
    "expected FROM:TO with FROM < TO, thermal[:BIAS], fermi[:LEVEL], or a file of ω and weights";

/// What the spectrum is integrated over: a range of ω, or all ω with a weight function.
#[derive(Clone)]
pub(super) enum Window {
    Range([f64; 2]),
    Weighted(WeightFunction),
}

/// Parses one `--window`. The text is taken for a file's path only if it has none of the other
/// forms, and that file is read at once.
pub(super) fn parse_window(text: &str) -> Result<Window, String> {
    if let Ok(range) = parse::range(text) {
        return Ok(Window::Range(range));
    }
    let (word, centre) = text.split_once(':').unwrap_or((text, "0"));
    let path = Path::new(text);
    let function = match (word, parse::signed(centre)) {
        ("thermal", Ok(bias)) => WeightFunction::Thermal { bias },
        ("fermi", Ok(level)) => WeightFunction::Fermi { level },
        _ if path.exists() => {
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            let name = stem.replace(|c: char| !c.is_alphanumeric() && !".+-".contains(c), "_");
            let points = read_two_columns(path).map_err(|error| error.to_string())?;
            WeightFunction::Table { name, points }
        }
        _ => return Err(EXPECTED.into()),
    };
    Ok(Window::Weighted(function))
}
