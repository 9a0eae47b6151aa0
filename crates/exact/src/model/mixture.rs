//! Holds one spectrum, as a sum of Gaussians.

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
