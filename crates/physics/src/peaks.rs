//! The peaks of a spectrum.

/// A maximum is a peak if it stands out by this share of the spectrum's height.
const PROMINENT: f64 = 0.05;

pub struct LocalMaximum {
    /// The index of its top.
    pub top: usize,
    /// The higher of the two lowest values that part it from higher ground.
    pub base: f64,
}

/// In the order of frequency. An end of the grid can be a peak.
pub fn find(spectrum: &[f64]) -> Vec<LocalMaximum> {
    let least = PROMINENT * spectrum.iter().copied().fold(0.0, f64::max);
    let peak = |top: usize| {
        let (height, before, after) = (spectrum[top], &spectrum[..top], &spectrum[top + 1..]);
        let is_maximum = before.last().is_none_or(|&value| value < height)
            && after.first().is_none_or(|&value| value <= height);
        if !is_maximum || height <= least {
            return None;
        }
        // A side with no higher ground goes down to zero, beyond the grid if need be.
        let saddle = |side: &[f64], higher: Option<usize>| {
            higher.map_or(0.0, |_| side.iter().copied().fold(height, f64::min))
        };
        let left = before.iter().rposition(|&value| value >= height);
        let right = after.iter().position(|&value| value > height);
        let base = saddle(&before[left.unwrap_or(0)..], left)
            .max(saddle(&after[..right.unwrap_or(0)], right));
        (height - base >= least).then_some(LocalMaximum { top, base })
    };
    (0..spectrum.len()).filter_map(peak).collect()
}

/// Where the spectrum first falls to `level` on each side of `top`, or else the grid's ends.
pub fn extent(omega: &[f64], spectrum: &[f64], top: usize, level: f64) -> [f64; 2] {
    let crossing = |below: usize, above: usize| {
        let share = (level - spectrum[below]) / (spectrum[above] - spectrum[below]);
        omega[below] + share.clamp(0.0, 1.0) * (omega[above] - omega[below])
    };
    let is_below = |i: &usize| spectrum[*i] < level;
    [
        (0..top).rfind(is_below).map_or(omega[0], |i| crossing(i, i + 1)),
        (top + 1..omega.len())
            .find(is_below)
            .map_or(omega[omega.len() - 1], |i| crossing(i, i - 1)),
    ]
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
