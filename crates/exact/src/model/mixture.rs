//! Holds one spectrum, as a sum of Gaussians.

use crate::window::KNEE;

/// One Gaussian, on the real line that a [`Window`](crate::Window) maps to frequencies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gaussian {
    pub(crate) weight: f64,
    pub(crate) centre: f64,
    /// This is the standard deviation.
    pub(crate) width: f64,
}

/// A spectrum that is a sum of peaks. A [`GridProjection`](crate::GridProjection) gives its values.
#[derive(Clone, Debug, PartialEq)]
pub struct PeakMixture {
    pub(crate) gaussians: Vec<Gaussian>,
}

impl PeakMixture {
    /// Widens each peak to at least this `share` of its frequency. On a fine grid, that evens out a
    /// mean of samples with lines.
    pub fn widened(mut self, share: f64) -> Self {
        for peak in &mut self.gaussians {
            peak.width = peak.width.max(share * KNEE.hypot(peak.centre));
        }
        self
    }
}
