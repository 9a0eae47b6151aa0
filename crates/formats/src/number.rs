//! Reads a number from text, in the spellings that simulation codes and spreadsheets use.

/// Returns whether a digit comes first, after any quotes, signs and decimal points.
pub(crate) fn starts_like_number(text: &str) -> bool {
    let text = text.trim_start().trim_start_matches(['"', '\'', '+', '-', '−', '.']);
    text.starts_with(|c: char| c.is_ascii_digit())
}

/// Parses a number with a decimal point or a decimal comma.
///
/// It also accepts Fortran's `1.5D-3` and `1.0-100`, and the `-nan(ind)` of C on Windows.
pub(crate) fn parse_number(field: &str) -> Option<f64> {
    if let Ok(value) = field.parse() {
        return Some(value);
    }
    if !starts_like_number(field) {
        let is_windows_nan = field.trim_start_matches('-').starts_with("nan(");
        return is_windows_nan.then_some(f64::NAN);
    }

    let mut text = field.replace(',', ".").replace(['D', 'd'], "e").replace('−', "-");
    // Fortran drops the E of a three-digit exponent, as in 1.0-100.
    if let [.., b'0'..=b'9', b'+' | b'-', b'1'..=b'3', b'0'..=b'9', b'0'..=b'9'] = text.as_bytes()
        && text.contains('.')
    {
        text.insert(text.len() - 4, 'e');
    }
    text.parse().ok()
}

/// Returns whether [`parse_number`] accepts the field.
pub(crate) fn is_number(field: &str) -> bool {
    parse_number(field).is_some()
}
