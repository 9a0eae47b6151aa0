//! Brings a curve to the scale on which the engines work.

use acctl_physics::numeric::{add_scaled, dot, norm, peak};
use acctl_physics::{Axis, AxisPoints, Curve, ForwardTransform, Kernel, KernelSpan, Noise};
use sha2::{Digest, Sha256};

/// A curve is refused when its area, in standard deviations, is below this.
const NEGATIVE_AREA: f64 = -5.0;
/// Only what exceeds this many standard deviations counts towards a curve's size.
const CLEAR_SIGNAL: f64 = 4.0;

/// Holds a curve on the scale on which its spectrum's total is about one. A sum rule, if there is
/// one, is an extra last point.
#[derive(Clone)]
pub(crate) struct ScaledData<'a> {
    /// The spectrum has been divided by this. For a curve in time, it is the largest |G|.
    pub(crate) unit: f64,
    /// The curve has been divided by this.
    pub(crate) curve_unit: f64,
    /// A self-energy's constant, if it is given, has been subtracted.
    pub(crate) g: Vec<f64>,
    /// If that constant is to be inferred, it is this noise's free offset.
    pub(crate) noise: Noise,
    pub(crate) curve: &'a Curve,
    pub(crate) kernel: Kernel,
    points: AxisPoints,
    /// This value of ∫A dω is in the unit of G(τ).
    pub(crate) sum_rule: Option<f64>,
    /// The errors have been multiplied by this.
    pub(crate) error_factor: f64,
}

impl<'a> ScaledData<'a> {
    pub(crate) fn new(kernel: Kernel, curve: &'a Curve, sum_rule: Option<f64>) -> Self {
        let sum_rule = sum_rule.filter(|_| kernel == Kernel::Fermionic);
        let mut points = curve.points().clone();
        let is_in_time = curve.axis() == Axis::Time;
        let has_constant = curve.is_self_energy() && curve.axis() == Axis::Matsubara;
        let mut constant = points.constant();

        let mut g = curve.g().to_vec();
        if let Some(given) = curve.sigma_infinity().filter(|_| has_constant) {
            add_scaled(&mut g, -given, &constant);
        }
        let curve_unit = if is_in_time { peak(&g) } else { size_of(curve) };
        let unit = if is_in_time { curve_unit } else { curve_unit / curve.beta() };
        for value in &mut g {
            *value /= curve_unit;
        }

        let mut noise = curve.noise().relative_to(curve_unit);
        if let Some(sum_rule) = sum_rule {
            let total = sum_rule / unit;
            noise = noise.with_point(Curve::SUM_RULE_ERROR * total);
            g.push(total);
            constant.push(0.0);
        }
        if has_constant && curve.sigma_infinity().is_none() && points.real_count > 0 {
            noise = noise.with_free_offset(constant);
        }
        if is_in_time {
            points.positions = points.positions.into_iter().map(rounded).collect();
        }
        Self { unit, curve_unit, g, noise, curve, kernel, points, sum_rule, error_factor: 1.0 }
    }

    /// Returns the transform from spectra on the grid of `span` to these data.
    pub(crate) fn forward<'s>(&self, span: &'s KernelSpan) -> ForwardTransform<'s> {
        if self.curve.axis() != Axis::Time {
            return span.onto(self.g.len(), |omega| self.line(omega));
        }
        let forward = span.at(self.curve.tau());
        if self.sum_rule.is_some() { forward.with_sum() } else { forward }
    }

    /// Returns whether the data are only Im G(iωₙ), which depends on A(ω) + A(−ω) alone.
    pub(crate) fn sees_only_even_part(&self) -> bool {
        self.kernel == Kernel::Fermionic && self.points.real_count == 0
    }

    /// Returns the largest |βω| that the curve can tell from a still higher one.
    pub(crate) fn reach(&self) -> f64 {
        self.points.reach(self.kernel)
    }

    /// Multiplies the errors by `factor`.
    pub(crate) fn raise_errors(&mut self, factor: f64) {
        if factor > 1.0 {
            self.noise = self.noise.with_changed_sigma(|sigma| factor * sigma);
            self.error_factor *= factor;
        }
    }

    /// Rounds the values and their errors to eleven digits, which is far below any noise.
    ///
    /// A Markov chain magnifies the last bit of its input. After this, a curve gives the same
    /// samples in any units.
    pub(crate) fn round(&mut self) {
        self.g = self.g.iter().copied().map(rounded).collect();
        self.noise = self.noise.with_changed_sigma(rounded);
    }

    /// Returns the data of a line of unit weight at the frequency βω.
    pub(crate) fn line(&self, omega: f64) -> Vec<f64> {
        let mut line = self.points.line(self.kernel, omega);
        line.extend(self.sum_rule.map(|_| 1.0));
        line
    }

    /// Returns whether G is clearly negative overall. `significance` is the model's estimate of
    /// the curve's size, in units of its own error.
    pub(crate) fn is_negative(&self, significance: f64) -> bool {
        let must_be_positive = self.curve.axis() == Axis::Time && !self.curve.is_signed();
        must_be_positive
            && significance.min(self.significance_of_constant()) < NEGATIVE_AREA
            && self.g.iter().sum::<f64>() < 0.0
    }

    /// Returns the best constant through the curve, in units of its own error. Over a wide window,
    /// the model's estimate of the size can be in doubt where this is not.
    fn significance_of_constant(&self) -> f64 {
        let mut g = self.g.clone();
        let mut constant = vec![1.0; g.len()];
        self.noise.whiten(&mut g);
        self.noise.whiten(&mut constant);
        dot(&g, &constant) / norm(&constant)
    }

    pub(crate) fn whitened_residuals(&self, fit: &[f64]) -> Vec<f64> {
        let mut residuals = self.g.clone();
        add_scaled(&mut residuals, -1.0, fit);
        self.noise.whiten(&mut residuals);
        residuals
    }

    /// Adds to a `fit` the constant that a self-energy has beside it.
    pub(crate) fn add_constant(&self, fit: &mut [f64]) {
        let mut rest = self.g.clone();
        add_scaled(&mut rest, -1.0, fit);
        let given = self.curve.sigma_infinity().filter(|_| self.curve.axis() == Axis::Matsubara);
        let inferred = self.noise.offset_in(rest).map(|(constant, _)| constant);
        if let Some(constant) = inferred.or(given.map(|given| given / self.curve_unit)) {
            for value in &mut fit[..self.points.real_count] {
                *value += constant;
            }
        }
    }

    /// Returns the key of every random draw for this curve.
    pub(crate) fn random_key(&self, seed: u64) -> [u64; 2] {
        [seed, fingerprint(self.curve)]
    }
}

/// Estimates β times the total of the spectrum behind a curve that is not in time.
///
/// A line of unit weight gives values of up to β/(βωₙ), or about β/l^1.5, and reaches that where
/// the point's scale is its own. So the largest value over that envelope is close to the total.
fn size_of(curve: &Curve) -> f64 {
    let points = curve.points();
    let [real, imaginary] = points.parts();
    // A self-energy's real part has its constant in it.
    let has_constant = curve.is_self_energy() && curve.axis() == Axis::Matsubara;
    let skips_real = has_constant && !imaginary.is_empty();
    let first = if skips_real { imaginary.start } else { 0 };
    let constant = if has_constant && !skips_real { curve.g()[real.end - 1] } else { 0.0 };

    let sigma = curve.noise().sigma();
    let size_at = |point: usize| {
        let position = points.positions[point];
        let is_legendre = curve.axis() == Axis::Legendre;
        let factor = if is_legendre { (position + 1.0).powf(1.5) } else { position.max(1.0) };
        factor * ((curve.g()[point] - constant).abs() - CLEAR_SIGNAL * sigma[point])
    };
    let least = sigma[first].max(Noise::FLOOR * peak(curve.g()));
    (first..sigma.len()).map(size_at).fold(least, f64::max)
}

/// Rounds a number to the leading 37 bits.
fn rounded(value: f64) -> f64 {
    const DROPPED_BITS: u32 = 16;
    let half = 1 << (DROPPED_BITS - 1);
    f64::from_bits((value.to_bits() + half) >> DROPPED_BITS << DROPPED_BITS)
}

/// Returns a curve's part of the random key. It comes from the values, and not from a name or a
/// position in a file.
fn fingerprint(curve: &Curve) -> u64 {
    let unit = peak(curve.g());
    let mut hash = Sha256::new();
    for g in curve.g() {
        // In single precision, the last digits of a decimal spelling do not matter. Adding zero
        // turns −0 into +0.
        let rounded = (g / unit) as f32 + 0.0;
        hash.update(rounded.to_le_bytes());
    }
    let mut leading_bytes = [0; 8];
    leading_bytes.copy_from_slice(&hash.finalize()[..8]);
    u64::from_be_bytes(leading_bytes)
}
