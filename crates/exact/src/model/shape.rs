//! Defines the shapes of peaks. Each is a sum of a few Gaussians, so one table of Gaussians' curves
//! gives the curves of all.

use super::Gaussian;

/// The shape of a peak. Each has unit weight, and a mean near 0 and a deviation near 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Gaussian,
    /// This is √(4 − x²), as for a band in three dimensions.
    Semicircle,
    /// This is constant for |x| < √3, as for a band in two dimensions.
    Rectangle,
    /// This is t^0.2·e^(−t) for t = x + 1.1 > 0: a threshold with a long tail.
    Edge,
}

impl Shape {
    pub(super) const ALL: [Self; 4] =
        [Self::Gaussian, Self::Semicircle, Self::Rectangle, Self::Edge];

    /// Returns the Gaussians of a peak of this shape, which has the size and place of `peak`.
    pub(super) fn gaussians(self, peak: Gaussian) -> impl Iterator<Item = Gaussian> {
        self.terms().iter().map(move |&[weight, centre, width]| Gaussian {
            weight: peak.weight * weight,
            centre: peak.centre + peak.width * centre,
            width: peak.width * width,
        })
    }

    /// Returns the weight, centre and width of each Gaussian. They are least-squares fits, good to
    /// about 1 %, to the shapes with their corners rounded over a tenth of their deviation.
    fn terms(self) -> &'static [[f64; 3]] {
        match self {
            Self::Gaussian => &[[1.0, 0.0, 1.0]],
            Self::Semicircle => &[
                [0.0273, -1.771, 0.157],
                [0.0734, -1.447, 0.255],
                [0.1791, -0.937, 0.400],
                [0.4404, 0.0, 0.593],
                [0.1790, 0.937, 0.400],
                [0.0734, 1.448, 0.255],
                [0.0273, 1.771, 0.157],
            ],
            Self::Rectangle => &[
                [0.0479, -1.608, 0.126],
                [0.0860, -1.349, 0.211],
                [0.1707, -0.906, 0.355],
                [0.3908, -0.001, 0.564],
                [0.1707, 0.904, 0.355],
                [0.0860, 1.347, 0.211],
                [0.0479, 1.605, 0.126],
            ],
            Self::Edge => &[
                [0.0755, -0.998, 0.098],
                [0.1315, -0.816, 0.150],
                [0.1885, -0.541, 0.238],
                [0.2320, -0.115, 0.381],
                [0.2287, 0.561, 0.628],
                [0.1438, 1.706, 1.136],
            ],
        }
    }
}
