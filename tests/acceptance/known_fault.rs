//! States a requirement that acctl misses today, so that a passing test does not hide the miss.

use std::ops::RangeInclusive;

/// A figure that is outside its required range.
pub(crate) struct KnownFault {
    pub(crate) description: &'static str,
    /// The figure must reach this range. Assert it directly once the fault is mended.
    pub(crate) required: RangeInclusive<f64>,
    /// This range is no requirement. It only keeps the fault from growing.
    pub(crate) tolerated: RangeInclusive<f64>,
}

impl KnownFault {
    /// Fails if the fault has grown. It also fails if the fault is gone, so that the tolerated
    /// range does not outlive it.
    #[track_caller]
    pub(crate) fn guard(&self, measured: f64) {
        let Self { description, required, tolerated } = self;
        assert!(
            !required.contains(&measured),
            "{measured} is now in {required:?}; require that, and remove the fault: {description}"
        );
        assert!(
            tolerated.contains(&measured),
            "{measured} is not even in {tolerated:?}, so this fault has grown: {description}"
        );
    }
}
