//! Prints numbers with as many digits as a reader needs.

const USUAL_DIGITS: usize = 3;
const MAX_DIGITS: usize = 12;

/// Prints a value to about three significant digits, for messages.
pub fn short(value: f64) -> String {
    significant(value, USUAL_DIGITS)
}

/// Prints a value as [`short`] does, or with more digits if it takes them to show a change of a
/// tenth of `error`.
#[doc(hidden)]
pub fn resolved(value: f64, error: f64) -> String {
    let orders_apart = value.abs().log10().floor() - error.log10().floor();
    if !orders_apart.is_finite() {
        return short(value);
    }
    significant(value, (orders_apart as usize + 2).clamp(USUAL_DIGITS, MAX_DIGITS))
}

/// Prints `digits` significant digits, with an exponent unless the size is from 1e-3 up to 1e5.
/// Without an exponent, all digits before the point are printed.
fn significant(value: f64, digits: usize) -> String {
    let size = value.abs();
    let after_first = digits - 1;
    if size == 0.0 {
        "0".into()
    } else if (1e-3..1e5).contains(&size) {
        let decimals = (after_first as f64 - size.log10().floor()) as usize;
        format!("{value:.decimals$}")
    } else {
        format!("{value:.after_first$e}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_has_as_many_digits_as_its_error_calls_for() {
        assert_eq!(resolved(0.242_137, 5e-5), "0.242137");
        assert_eq!(resolved(6.132, 1.1), "6.13");
        assert_eq!(resolved(31_416.2, 900.0), "31416");
        assert_eq!(resolved(2.5e-7, 3e-10), "2.5000e-7");
        assert_eq!(resolved(2.0, 0.0), "2.00");
    }
}
