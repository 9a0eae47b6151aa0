//! Brings a curve to the scale on which the engines work.

use acctl_physics::numeric::{add_scaled, dot, norm, peak};
use acctl_physics::{Curve, ForwardTransform, Kernel, KernelSpan, Noise};
use sha2::{Digest, Sha256};

/// A curve is refused when its area, in standard deviations, is below this.
const NEGATIVE_AREA: f64 = -5.0;
/// A sum rule is taken as a measurement with this relative error.
const SUM_RULE_ERROR: f64 = 1e-5;

/// Holds a curve divided by its largest |G|. A sum rule, if there is one, is an extra last point.
pub(crate) struct ScaledData<'a> {
    /// The curve was divided by this.
    pub(crate) unit: f64,
    pub(crate) g: Vec<f64>,
    pub(crate) noise: Noise,
    pub(crate) forward: ForwardTransform<'a>,
    pub(crate) curve: &'a Curve,
    /// This value of ∫A dω is in the unit of G.
    pub(crate) sum_rule: Option<f64>,
    /// The errors have been multiplied by this.
    pub(crate) error_factor: f64,
}

impl<'a> ScaledData<'a> {
    pub(crate) fn new(span: &'a KernelSpan, curve: &'a Curve, sum_rule: Option<f64>) -> Self {
        let sum_rule = sum_rule.filter(|_| span.kernel() == Kernel::Fermionic);
        let unit = peak(curve.g());
        let mut g: Vec<f64> = curve.g().iter().map(|g| g / unit).collect();
        let mut forward = span.at(curve.tau());
        let mut noise = curve.noise().relative_to(unit);
        if let Some(sum_rule) = sum_rule {
            let total = sum_rule / unit;
            forward = forward.with_sum();
            noise = noise.with_point(SUM_RULE_ERROR * total);
            g.push(total);
        }
        Self { unit, g, noise, forward, curve, sum_rule, error_factor: 1.0 }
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
        let kernel = self.forward.span().kernel();
        let curve = self.curve.tau().iter().map(|&tau| kernel.value(rounded(tau), omega));
        curve.chain(self.sum_rule.map(|_| 1.0)).collect()
    }

    /// Returns whether G is clearly negative overall. `significance` is the model's estimate of
    /// the curve's size, in units of its own error.
    pub(crate) fn is_negative(&self, significance: f64) -> bool {
        significance.min(self.significance_of_constant()) < NEGATIVE_AREA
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

    /// Returns the key of every random draw for this curve.
    pub(crate) fn random_key(&self, seed: u64) -> [u64; 2] {
        [seed, fingerprint(self.curve)]
    }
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
