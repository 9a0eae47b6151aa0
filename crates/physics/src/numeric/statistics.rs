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

/// Flips all but the sign bit of a negative value. That gives integers in the order of `total_cmp`,
/// which are cheaper to compare. The mapping is its own inverse.
fn sort_key(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

/// Returns the values in ascending order, as [`f64::total_cmp`] defines it.
pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut keys: Vec<i64> =
        values.into_iter().map(|value| sort_key(value.to_bits() as i64)).collect();
    keys.sort_unstable();
    keys.into_iter().map(|bits| f64::from_bits(sort_key(bits) as u64)).collect()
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

/// Returns the [`quantile`] at each of the ascending `levels`, of one or more values that may come
/// in any order. It is quicker than sorting them.
#[doc(hidden)]
pub fn quantiles<const N: usize>(values: &[f64], levels: [f64; N]) -> [f64; N] {
    let mut keys: Vec<i64> = values.iter().map(|value| sort_key(value.to_bits() as i64)).collect();
    let value_of = |bits: i64| f64::from_bits(sort_key(bits) as u64);
    let last = keys.len() - 1;
    // No key before this index exceeds any from there on.
    let mut start = 0;
    levels.map(|level| {
        let position = level.clamp(0.0, 1.0) * last as f64;
        let below = position as usize;
        let (_, &mut low, above) = keys[start..].select_nth_unstable(below - start);
        let high = above.iter().copied().min().unwrap_or(low);
        start = below;
        quantile(&[value_of(low), value_of(high)], position - below as f64)
    })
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

    #[test]
    fn selecting_quantiles_gives_what_sorting_does() {
        let levels = [0.0, 0.05, 0.16, 0.5, 0.84, 1.0];
        for count in [1, 2, 7, 1000] {
            let values: Vec<f64> = (0..count).map(|k| f64::from(k * k * 7 % 401) - 200.0).collect();
            let ascending = sorted(values.iter().copied());
            assert_eq!(quantiles(&values, levels), levels.map(|level| quantile(&ascending, level)));
        }
    }
}
