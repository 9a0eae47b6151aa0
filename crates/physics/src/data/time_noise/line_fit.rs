//! Fits a curve in time by lines of random weights, within the window that suits it best.

use super::significance::neighbour_correlation;
use crate::smooth::{Evidence, RidgeFit, frequencies};
use crate::{Kernel, Noise, positive};

/// These highest βω are tried in turn.
const WINDOWS: [f64; 9] = [12.0, 40.0, 120.0, 400.0, 1200.0, 4e3, 1.2e4, 4e4, 1.2e5];
/// Windows up to this βω are always tried, and wider ones only if the times resolve them.
const WIDEST_UNRESOLVED: f64 = 1200.0;
/// The times resolve a window if its highest βω, times the first step in τ/β, is below this.
const RESOLVED_DECAY: f64 = 15.0;
/// The positive fit has lines up to this βω, or further if the times resolve that.
const POSITIVE_WINDOW: f64 = 1e4;
/// A curve has empty bins if this many of its values are exactly zero.
const MIN_EMPTY_BINS: usize = 8;
/// An empty bin's error is this share of the smallest nonzero |G|, which is taken as the step of
/// the rounding. Rounding leaves an error of 1/√12 of a step.
const ERROR_PER_STEP: f64 = 0.3;
/// No wider window is tried once one lowers 2·ln(likelihood) by this much.
const CLEAR_LOSS: f64 = 10.0;

/// Holds values of G at times τ/β, with the kernel under which their spectrum is sampled.
#[derive(Clone, Copy)]
pub(super) struct TimePoints<'a> {
    pub(super) kernel: Kernel,
    pub(super) tau: &'a [f64],
    pub(super) g: &'a [f64],
}

impl TimePoints<'_> {
    /// Leaves out the first and the last point, which simulations often measure in another way.
    pub(super) fn without_ends(self) -> Self {
        let inner = 1..self.g.len() - 1;
        Self { kernel: self.kernel, tau: &self.tau[inner.clone()], g: &self.g[inner] }
    }

    /// Returns the least error of a curve that has empty bins, or values that were rounded to zero.
    /// Those do not scatter, and yet are not exact.
    pub(super) fn error_of_empty_bins(self) -> Option<f64> {
        let empty = self.g.iter().filter(|&&value| value == 0.0).count();
        let sizes = self.g.iter().map(|value| value.abs()).filter(|&size| size > 0.0);
        let step = sizes.min_by(f64::total_cmp)?;
        (empty >= MIN_EMPTY_BINS).then_some(ERROR_PER_STEP * step)
    }

    /// Returns the windows that are worth trying, from the narrowest on.
    pub(super) fn windows(self) -> impl Iterator<Item = f64> {
        let step = self.tau[1] - self.tau[0];
        WINDOWS
            .into_iter()
            .filter(move |&window| window <= WIDEST_UNRESOLVED || window * step < RESOLVED_DECAY)
    }

    fn frequencies(self, window: f64) -> Vec<f64> {
        frequencies([self.kernel.lowest(window), window])
    }

    /// Returns the curve of a line at the frequency βω, whitened for the `noise`.
    pub(super) fn line(self, omega: f64, noise: &Noise) -> Vec<f64> {
        let mut line: Vec<f64> =
            self.tau.iter().map(|&tau| self.kernel.value(tau, omega)).collect();
        noise.whiten(&mut line);
        line
    }

    /// Returns the curves of the lines that span a `window`, each whitened for the `noise`.
    pub(super) fn lines(self, window: f64, noise: &Noise) -> Vec<Vec<f64>> {
        self.frequencies(window).into_iter().map(|omega| self.line(omega, noise)).collect()
    }

    /// Returns the highest βω of a positive fit.
    pub(super) fn positive_window(self) -> f64 {
        self.windows().fold(POSITIVE_WINDOW, f64::max)
    }

    /// Returns G, whitened for the `noise`.
    pub(super) fn whitened(self, noise: &Noise) -> Vec<f64> {
        let mut g = self.g.to_vec();
        noise.whiten(&mut g);
        g
    }

    /// Returns −2·ln(likelihood) of the curve under the best multiple of the `noise`, up to
    /// a constant.
    pub(super) fn cost_under(self, noise: &Noise) -> Option<f64> {
        Some(self.best_window(noise)?.evidence.cost + noise.log_determinant())
    }

    /// Returns the whitened [residuals](positive::residuals) of the best positive spectrum.
    pub(super) fn positive_residuals(self, noise: &Noise) -> Vec<f64> {
        positive::residuals(self.kernel, self.tau, self.g, noise, self.positive_window())
    }

    fn best_window(self, noise: &Noise) -> Option<WindowFit> {
        let g = self.whitened(noise);
        let mut best: Option<WindowFit> = None;
        for window in self.windows() {
            let ridge = RidgeFit::new(&self.lines(window, noise), &g)?;
            let evidence = ridge.most_probable()?;
            let loss = best.as_ref().map_or(-1.0, |best| evidence.cost - best.evidence.cost);
            if loss < 0.0 {
                best = Some(WindowFit { window, ridge, evidence });
            } else if loss > CLEAR_LOSS {
                break;
            }
        }
        best
    }
}

/// Holds the most probable fit by lines up to βω = `window`.
struct WindowFit {
    window: f64,
    ridge: RidgeFit,
    evidence: Evidence,
}

/// Holds the most probable fit to points whose noise is independent, and has a known shape.
pub(super) struct LineFit<'a> {
    pub(super) points: TimePoints<'a>,
    /// The noise's deviation is in proportion to this.
    pub(super) shape: Vec<f64>,
    /// Each is G minus the fit, divided by the shape.
    pub(super) residuals: Vec<f64>,
    best: WindowFit,
}

impl<'a> LineFit<'a> {
    /// Makes the fit. Returns `None` if a decomposition fails.
    pub(super) fn new(points: TimePoints<'a>, shape: Vec<f64>) -> Option<Self> {
        let best = points.best_window(&Noise::independent(shape.clone()))?;
        let residuals = best.ridge.residuals(best.evidence.ratio);
        Some(Self { points, shape, residuals, best })
    }

    /// Returns the noise's deviation where its shape is 1.
    pub(super) fn level(&self) -> f64 {
        self.best.evidence.level
    }

    /// Returns the noise's deviation at each point.
    pub(super) fn sigma(&self) -> Vec<f64> {
        self.shape.iter().map(|shape| shape * self.level()).collect()
    }

    /// Returns the share of each point's noise variance that is left in its residual.
    pub(super) fn freedoms(&self) -> Vec<f64> {
        self.best.ridge.freedoms(self.best.evidence.ratio)
    }

    /// Returns the correlation of each residual with the next.
    pub(super) fn neighbour_correlation(&self) -> f64 {
        neighbour_correlation(&self.residuals)
    }

    /// Returns the fit's value at any time τ/β, and the variance of that value.
    pub(super) fn predict(&self, tau: f64) -> (f64, f64) {
        let frequencies = self.points.frequencies(self.best.window).into_iter();
        let row: Vec<f64> = frequencies.map(|omega| self.points.kernel.value(tau, omega)).collect();
        let (value, variance) = self.best.ridge.predict(&row, self.best.evidence.ratio);
        (value, variance * self.level().powi(2))
    }
}

/// Extends the errors of the inner points to the first and the last point.
pub(super) fn with_ends(inner: Vec<f64>) -> Vec<f64> {
    [&inner[..1], &inner, &inner[inner.len() - 1..]].concat()
}
