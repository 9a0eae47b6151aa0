//! Defines the shapes of peaks. Each is a sum of a few Gaussians, so one table of Gaussians' curves
//! gives the curves of all.

use super::Gaussian;

/// A Gaussian has under 1e-11 of its weight beyond this many widths.
const GAUSSIAN_REACH: f64 = 7.0;

/// The shape of a peak. Each has unit weight, a mean near 0, and quartiles near ±0.7.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Gaussian,
    /// This is √(4 − x²), as for a band in three dimensions.
    Semicircle,
    /// This is constant for |x| < √3, as for a band in two dimensions.
    Rectangle,
    /// This is t^0.2·e^(−t) for t = x + 1.1 > 0: a threshold with a long tail.
    Edge,
    /// This is 1/(γ² + x²) with γ = 0.6, to about 2 % out to 20γ. Beyond 60γ it falls off as a
    /// Gaussian does, so all its moments are finite.
    Lorentzian,
}

impl Shape {
    pub(super) const ALL: [Self; 5] =
        [Self::Gaussian, Self::Semicircle, Self::Rectangle, Self::Edge, Self::Lorentzian];

    /// Returns the Gaussians of a peak of this shape, which has the size and place of `peak`.
    ///
    /// The wings of a broad Lorentzian would be wider than any Gaussian in the table, so their
    /// widths level off at `widest`, which is [`Window::widest_peak`](crate::Window::widest_peak).
    pub(super) fn gaussians(self, peak: Gaussian, widest: f64) -> impl Iterator<Item = Gaussian> {
        self.terms().iter().map(move |&[weight, centre, width]| {
            let mut width = peak.width * width;
            if self == Self::Lorentzian {
                width /= (1.0 + (width / widest).powi(2)).sqrt();
            }
            Gaussian {
                weight: peak.weight * weight,
                centre: peak.centre + peak.width * centre,
                width,
            }
        })
    }

    /// Returns the distance from a peak's centre, in its widths, beyond which it has no weight.
    pub(super) fn reach(self) -> f64 {
        let reach_of = |&[_, centre, width]: &[f64; 3]| centre.abs() + GAUSSIAN_REACH * width;
        self.terms().iter().map(reach_of).fold(0.0, f64::max)
    }

    /// Returns the weight, centre and width of each Gaussian. For shapes with corners they are
    /// least-squares fits, good to about 1 %, with the corners rounded over a tenth of a deviation.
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
            // A Lorentzian is the integral of Gaussians of width s over ln s, with weights in
            // proportion to exp(−γ²/2s²)/s. This is the trapezoid rule from s = γ/2 to 64γ.
            Self::Lorentzian => &[
                [0.1509, 0.0, 0.3],
                [0.3380, 0.0, 0.6],
                [0.2460, 0.0, 1.2],
                [0.1351, 0.0, 2.4],
                [0.0691, 0.0, 4.8],
                [0.0348, 0.0, 9.6],
                [0.0174, 0.0, 19.2],
                [0.0087, 0.0, 38.4],
            ],
        }
    }
}
