//! Finds the peaks of a spectrum, and how far each extends.

/// A maximum is a peak if it stands out by this share of the spectrum's height.
const MIN_PROMINENCE: f64 = 0.05;

/// Describes a maximum that stands out enough to count as a peak.
pub struct LocalMaximum {
    /// The maximum is at this index of the spectrum.
    pub top: usize,
    /// The peak rises from this level. On each side there is a lowest value between it and the
    /// next higher part of the spectrum, and this is the higher of those two.
    pub base: f64,
}

/// Returns the maxima that rise above their base by 5 % of the spectrum's height or more, in the
/// order of frequency. An end of the grid can be a peak.
pub fn find(spectrum: &[f64]) -> Vec<LocalMaximum> {
    find_rising_by(spectrum, MIN_PROMINENCE * spectrum.iter().copied().fold(0.0, f64::max))
}

/// Returns the maxima that rise above their base by `min_rise` or more, in the order of frequency.
pub fn find_rising_by(spectrum: &[f64], min_rise: f64) -> Vec<LocalMaximum> {
    (0..spectrum.len()).filter_map(|top| peak_at(spectrum, top, min_rise)).collect()
}

/// Returns the peak at the index `top`, if there is one. A flat top counts at its first point.
#[inline]
fn peak_at(spectrum: &[f64], top: usize, min_rise: f64) -> Option<LocalMaximum> {
    let height = spectrum[top];
    let before = &spectrum[..top];
    let after = &spectrum[top + 1..];
    let is_maximum = before.last().is_none_or(|&value| value < height)
        && after.first().is_none_or(|&value| value <= height);
    if !is_maximum || height <= min_rise {
        return None;
    }

    // A side with nothing higher goes down to zero, beyond the grid if need be.
    let lowest = |values: &[f64]| values.iter().copied().fold(height, f64::min);
    let left_base = match before.iter().rposition(|&value| value >= height) {
        Some(higher) => lowest(&before[higher..]),
        None => 0.0,
    };
    let right_base = match after.iter().position(|&value| value > height) {
        Some(higher) => lowest(&after[..higher]),
        None => 0.0,
    };
    let base = left_base.max(right_base);
    (height - base >= min_rise).then_some(LocalMaximum { top, base })
}

/// Returns the frequencies at which the spectrum first falls to `level` on each side of the index
/// `top`, or else the grid's ends.
///
/// They are interpolated linearly, and are in the unit of `omega`.
pub fn extent(omega: &[f64], spectrum: &[f64], top: usize, level: f64) -> [f64; 2] {
    let crossing = |below: usize, above: usize| {
        let share = (level - spectrum[below]) / (spectrum[above] - spectrum[below]);
        omega[below] + share.clamp(0.0, 1.0) * (omega[above] - omega[below])
    };
    let is_below = |&i: &usize| spectrum[i] < level;

    let from = match (0..top).rfind(is_below) {
        Some(below) => crossing(below, below + 1),
        None => omega[0],
    };
    let to = match (top + 1..omega.len()).find(is_below) {
        Some(below) => crossing(below, below - 1),
        None => omega[omega.len() - 1],
    };
    [from, to]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ripples_are_no_peaks_but_an_end_and_a_flat_top_are() {
        let spectrum = [5.0, 2.0, 1.0, 6.0, 5.9, 6.1, 10.0, 10.0, 4.0, 0.0, 0.3, 0.0];
        let found: Vec<_> = find(&spectrum).iter().map(|peak| (peak.top, peak.base)).collect();
        assert_eq!(found, [(0, 1.0), (6, 0.0)]);
        let omega = crate::linspace(0.0, 11.0, 12);
        assert_eq!(extent(&omega, &spectrum, 6, 3.5), [2.5, 8.125]);
        assert_eq!(extent(&omega, &spectrum, 0, 3.5), [0.0, 0.5]);
    }
}
