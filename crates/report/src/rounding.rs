//! Shortens the numbers that go into the page.

/// Rounds to five significant digits, which is enough for the page and keeps its JSON short.
pub(crate) fn rounded(value: f64) -> f64 {
    format!("{value:.4e}").parse().unwrap_or(value)
}
