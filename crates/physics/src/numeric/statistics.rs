//! Computes the moments and quantiles of a list of values.

/// Returns the arithmetic mean Σxᵢ/n, which is NaN if there are no values.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Returns the sample standard deviation √(Σ(xᵢ − mean)²/(n − 1)), or 0 for a single value.
pub fn deviation(values: &[f64]) -> f64 {
    let centre = mean(values);
    let squares: f64 = values.iter().map(|value| (value - centre).powi(2)).sum();
    let degrees_of_freedom = values.len().max(2) - 1;
    (squares / degrees_of_freedom as f64).sqrt()
}

/// Returns the values in ascending order, as [`f64::total_cmp`] defines it.
pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    // Flipping all but the sign bit of a negative value gives integers in the order of `total_cmp`,
    // and those are cheaper to compare. The mapping is its own inverse.
    let key = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let mut keys: Vec<i64> = values.into_iter().map(|value| key(value.to_bits() as i64)).collect();
    keys.sort_unstable();
    keys.into_iter().map(|bits| f64::from_bits(key(bits) as u64)).collect()
}

/// Returns the linearly interpolated quantile, as NumPy defines it: the value at the fractional
/// index `level`·(n − 1).
///
/// `ascending` must be sorted and not empty. `level` is clamped to [0, 1].
pub fn quantile(ascending: &[f64], level: f64) -> f64 {
    let last = ascending.len() - 1;
    let position = level.clamp(0.0, 1.0) * last as f64;
    let below = position as usize;
    let low = ascending[below];
    let high = ascending[(below + 1).min(last)];
    low + (position - below as f64) * (high - low)
}

/// Returns the [`quantile`] at level ½ of one or more values, which may come in any order.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(&sorted(values), 0.5)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_interpolate_between_ranks() {
        assert_eq!(sorted([3.0, -0.5, f64::INFINITY, -7.0]), [-7.0, -0.5, 3.0, f64::INFINITY]);
        let values = [1.0, 2.0, 4.0, 8.0, 16.0];
        assert_eq!([0.0, 0.5, 0.875, 1.0].map(|q| quantile(&values, q)), [1.0, 4.0, 12.0, 16.0]);
    }
}
