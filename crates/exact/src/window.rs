//! Maps the whole real line, on which the peaks lie, smoothly into the window of frequencies.
//!
//! A peak at the position x adds to the density at the frequency ω(x). Well inside the window ω(x)
//! is x, and towards an end it levels off. So the spectrum is exactly zero outside, it can start
//! with a step, and its curve is still a smooth function of every peak's position.

/// Kernels are smooth on a scale of √(KNEE² + ω²) at the frequency ω.
pub(crate) const KNEE: f64 = 3.0;
/// At an end of the window, the map levels off over this share of the kernel's scale there.
const SOFTNESS: f64 = 0.1;
/// A peak that lies this many times the softness beyond an end keeps under 1e-10 of its weight.
const NEGLIGIBLE_DEPTH: f64 = 24.0;

/// The range of frequencies outside which the spectrum is zero.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    lowest: f64,
    highest: f64,
    is_folded: bool,
    lower: SoftLimit,
    /// This limits −ω from below.
    upper: SoftLimit,
}

/// The function limit + softness·ln(1 + e^((x − limit)/softness)), a smooth max(x, limit).
#[derive(Clone, Copy, Debug)]
struct SoftLimit {
    limit: f64,
    softness: f64,
}

impl SoftLimit {
    fn new(limit: f64) -> Self {
        Self { limit, softness: SOFTNESS * KNEE.hypot(limit) }
    }

    /// Returns the function's value and its slope.
    fn apply(self, x: f64) -> (f64, f64) {
        let excess = (x - self.limit) / self.softness;
        let value = x.max(self.limit) + self.softness * (-excess.abs()).exp().ln_1p();
        (value, 1.0 / (1.0 + (-excess).exp()))
    }

    /// Returns the x that has this value. It is −∞ at the limit, and NaN below it.
    fn invert(self, value: f64) -> f64 {
        value + self.softness * (-((self.limit - value) / self.softness).exp_m1()).ln()
    }
}

impl Window {
    /// Makes the window from `lowest` to `highest`, which must be finite and ascend.
    pub fn new(lowest: f64, highest: f64) -> Self {
        let upper = SoftLimit::new(-highest);
        // The upper limit is applied last and shifts the lower end a little, which this undoes.
        let lower = SoftLimit::new(-upper.invert(-lowest));
        Self { lowest, highest, is_folded: false, lower, upper }
    }

    /// Makes the window from 0 to `highest` for a kernel that is smooth as an even function of ω.
    ///
    /// Whatever part of a peak lies below zero is reflected, so the spectrum is flat at ω = 0.
    pub fn folded(highest: f64) -> Self {
        Self { is_folded: true, ..Self::new(-highest, highest) }
    }

    /// Returns the lowest and the highest frequency.
    pub fn range(&self) -> [f64; 2] {
        [if self.is_folded { 0.0 } else { self.lowest }, self.highest]
    }

    /// Returns whether the window has negative frequencies.
    pub(crate) fn is_two_sided(&self) -> bool {
        self.range()[0] < 0.0
    }

    /// Returns the largest |ω|.
    pub(crate) fn extent(&self) -> f64 {
        self.highest.abs().max(self.lowest.abs())
    }

    /// Returns the |x| beyond which no peak adds anything.
    pub(crate) fn reach(&self) -> f64 {
        let reach_of = |end: SoftLimit| end.limit.abs() + NEGLIGIBLE_DEPTH * end.softness;
        reach_of(self.lower).max(reach_of(self.upper))
    }

    /// Returns the width up to which peaks are tabulated.
    pub(crate) fn widest_peak(&self) -> f64 {
        2.0 * self.reach()
    }

    /// Returns the frequency of the position `x`, and the slope |dω/dx| there. The slope is also
    /// the share of its weight that a line at `x` keeps.
    pub(crate) fn frequency(&self, x: f64) -> (f64, f64) {
        let (raised, lower_slope) = self.lower.apply(x);
        let (negated, upper_slope) = self.upper.apply(-raised);
        let omega = if self.is_folded { negated.abs() } else { -negated };
        (omega, lower_slope * upper_slope)
    }

    /// Returns the positions that have the frequency `omega`: none outside the window or on its
    /// ends, and two in a folded one.
    pub(crate) fn positions(&self, omega: f64) -> Vec<f64> {
        let images = if self.is_folded { vec![omega, -omega] } else { vec![omega] };
        let positions = images.iter().map(|&omega| self.lower.invert(-self.upper.invert(-omega)));
        positions.filter(|x| x.is_finite() && omega >= self.range()[0]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_map_stays_inside_has_its_stated_slope_and_can_be_inverted() {
        for [lowest, highest] in [[-600.0, 600.0], [5.0, 800.0], [100.0, 110.0], [-2.0, 0.5]] {
            let window = Window::new(lowest, highest);
            assert!((window.frequency(-1e5).0 - lowest).abs() < 1e-9);
            assert!((window.frequency(1e5).0 - highest).abs() < 1e-9);
            assert!(window.positions(lowest - 0.1).is_empty());
            assert!(window.positions(highest + 0.1).is_empty());
            for share in [0.001, 0.3, 0.999] {
                let omega = lowest + share * (highest - lowest);
                let x = window.positions(omega)[0];
                let (found, slope) = window.frequency(x);
                let rise = window.frequency(x + 1e-4).0 - window.frequency(x - 1e-4).0;
                assert!((found - omega).abs() < 1e-9 && (rise / 2e-4 - slope).abs() < 1e-7);
            }
        }
    }
}
