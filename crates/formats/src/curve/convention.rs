//! Settles a curve's kernel and the sign of its values, where the user has not.

use acctl_physics::bins::mean_of;
use acctl_physics::{Axis, Curve, Kernel};

use super::remarks::ReadingRemarks;
use crate::table::raw_curve::{MatrixPlace, PointKind};
use crate::{RawCurve, ReadOptions};

/// A curve's ends are like a fermion's if they are within this of what the sum rule says.
const SUM_RULE_TOLERANCE: f64 = 0.02;
/// A positive G is taken for a fermion's only if G(0) + G(β) is within this of 1.
const CLOSE_TO_SUM_RULE: f64 = 0.002;
/// The ends of such a G must also differ from each other by more than this.
const UNEQUAL_ENDS: f64 = 0.05;
/// No noise makes a usable point differ from its mirror image by this share.
const CLEAR_ASYMMETRY: f64 = 0.3;
/// A negative G dips if |G| is somewhere below this share of its value at both ends.
const DIP_SHARE: f64 = 0.98;

impl RawCurve {
    /// Returns the kernel that `options` state, or else the one that the file makes evident.
    pub fn kernel(&self, options: &ReadOptions) -> Option<Kernel> {
        let of_file = self.header.kernel.filter(|&kernel| kernel != Kernel::Symmetric);
        let is_guessed = self.header.kernel.is_none() && self.check_sizes().is_ok();
        let is_like_fermion = || {
            self.has_sign_of_fermion()
                || self.has_ends_of_fermion(options)
                || self.has_bins_of_fermion()
        };
        let by_shape = || (is_guessed && is_like_fermion()).then_some(Kernel::Fermionic);
        options.stated_kernel().or(of_file).or_else(by_shape)
    }

    /// Gives the fermionic kernel to those `curves` of one file whose ends add up to 1, if another
    /// is evidently a fermion's. At half filling a curve is symmetric, and could pass for a
    /// boson's.
    pub(crate) fn share_kernel(curves: &mut [Self], options: &ReadOptions) {
        let is_evident = |curve: &Self| {
            curve.header.kernel.is_none() && curve.kernel(options) == Some(Kernel::Fermionic)
        };
        if options.stated_kernel().is_some() || curves.len() < 2 || !curves.iter().any(is_evident) {
            return;
        }
        for curve in curves.iter_mut().filter(|curve| curve.check_sizes().is_ok()) {
            let g = curve.reference_values();
            let obeys_sum_rule = ((g[0] + g[g.len() - 1]).abs() - 1.0).abs() < SUM_RULE_TOLERANCE;
            let is_open =
                curve.form.point_kind == PointKind::Times && curve.kernel(options).is_none();
            if is_open && curve.header.kernel.is_none() && obeys_sum_rule {
                curve.header.kernel = Some(Kernel::Fermionic);
            }
        }
    }

    /// Returns whether the spectrum may be negative.
    pub(super) fn is_signed(&self, options: &ReadOptions) -> bool {
        match self.form.matrix_place {
            Some(MatrixPlace::Diagonal) => false,
            Some(MatrixPlace::OffDiagonal(_)) => true,
            None => options.signed || self.form.statements.is_signed,
        }
    }

    /// Returns the values from which the sign and the kernel are judged. An element off the
    /// diagonal of a matrix is judged by the diagonal element of its row.
    fn reference_values(&self) -> Vec<f64> {
        match &self.form.matrix_place {
            Some(MatrixPlace::OffDiagonal(diagonals)) if diagonals[0].check_sizes().is_ok() => {
                mean_of(&diagonals[0].values)
            }
            _ => mean_of(&self.values),
        }
    }

    /// Returns the positive values of a diagonal element, if this curve is off the diagonal. Those
    /// show the period, where its own may not.
    pub(super) fn diagonal_values(&self) -> Option<Vec<f64>> {
        let Some(MatrixPlace::OffDiagonal(_)) = self.form.matrix_place else { return None };
        let sign = if self.is_negative() { -1.0 } else { 1.0 };
        let values: Vec<f64> = self.reference_values().iter().map(|value| sign * value).collect();
        (values.len() == self.places.len()).then_some(values)
    }

    /// Returns whether G is negative and, if it is in time, dips between ends that add up to −1.
    fn has_sign_of_fermion(&self) -> bool {
        let g = self.reference_values();
        let [first, .., before_last, last] = g[..] else { return false };
        match self.form.point_kind {
            PointKind::Orders => first < 0.0,
            PointKind::Times => {
                let obeys = |end: f64| (first + end + 1.0).abs() < SUM_RULE_TOLERANCE;
                let dips = g.iter().any(|&value| value > DIP_SHARE * first.max(last));
                let is_clear = first.max(last) < -2.0 * SUM_RULE_TOLERANCE;
                (obeys(last) || obeys(2.0 * last - before_last)) && dips && is_clear
            }
            PointKind::Frequencies | PointKind::Indices => false,
        }
    }

    /// Returns whether a positive G dips between unequal ends that add up to 1 closely, as no whole
    /// period of the symmetric kernel can.
    fn has_ends_of_fermion(&self, options: &ReadOptions) -> bool {
        let g = self.reference_values();
        let (&[first, .., last], Some(&[start, .., end])) = (&g[..], self.tau.as_deref()) else {
            return false;
        };
        let beta = options.beta.or(self.header.beta);
        let ends_at_beta = end == 1.0 || beta.is_none_or(|beta| (end / beta - 1.0).abs() < 1e-5);
        let is_whole = self.form.point_kind == PointKind::Times && start == 0.0 && ends_at_beta;
        let dips = g.iter().any(|&value| value < 0.5 * first.min(last));
        is_whole
            && dips
            && (first + last - 1.0).abs() < CLOSE_TO_SUM_RULE
            && (first - last).abs() > UNEQUAL_ENDS
    }

    /// Returns whether the ends add up to ±1 in every bin, although each of them varies.
    fn has_bins_of_fermion(&self) -> bool {
        let last = self.places.len() - 1;
        let total = self.values[0][0] + self.values[0][last];
        self.form.point_kind == PointKind::Times
            && (total.abs() - 1.0).abs() < CLOSE_TO_SUM_RULE
            && self.error_of_exact_sum(0, last).is_some()
    }

    /// Returns whether the curve is negative as a whole: ΣG < −Σ|G|/2 over its finite values. For
    /// Legendre coefficients the first decides, since it is the integral of G.
    pub(super) fn is_negative(&self) -> bool {
        let g = self.reference_values();
        if self.form.point_kind == PointKind::Orders {
            return g[0] < 0.0;
        }
        let finite = || g.iter().filter(|value| value.is_finite());
        finite().sum::<f64>() < -0.5 * finite().map(|value| value.abs()).sum::<f64>()
    }
}

/// Gives values in time, or their Legendre coefficients, the sign that the kernels define.
///
/// A positive spectrum shows which sign its code uses. A signed one does not, so it is taken to
/// have the usual one, which is a minus for fermions.
pub(super) fn apply_sign(
    raw: &RawCurve,
    g: &mut [f64],
    options: &ReadOptions,
    remarks: &mut ReadingRemarks,
) {
    let is_flipped = if raw.form.statements.is_signed {
        options.negate
    } else if options.signed && raw.form.matrix_place.is_none() {
        let is_flipped = (options.kernel() == Kernel::Fermionic) != options.negate;
        let sign = if is_flipped { "−" } else { "+" };
        remarks
            .note(format!("G(τ) is taken as {sign}∫K·spectrum dω; --negate gives the other sign"));
        is_flipped
    } else if raw.is_negative() {
        remarks.note("G is negative, so its sign is flipped");
        true
    } else {
        false
    };
    if is_flipped {
        g.iter_mut().for_each(|value| *value = -*value);
    }
}

/// Returns the ratio of a curve's last value to that at the time nearest to its mirror image.
fn ratio_to_mirror_image(curve: &Curve) -> f64 {
    let (tau, g) = (curve.tau(), curve.g());
    let Some(last) = tau.last() else { return f64::NAN };
    let distance = |point: &usize| (tau[*point] + last - 1.0).abs();
    let mirror = (0..tau.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
    g[tau.len() - 1] / g[mirror]
}

/// Tells the user who stated no kernel which one is used, and warns if the other could be meant.
pub(super) fn remark_on_kernel(
    raw: &RawCurve,
    kernel: Option<Kernel>,
    curve: &Curve,
    remarks: &mut ReadingRemarks,
) {
    let is_from_file = raw.header.kernel.is_some();
    if let Some(kernel) = kernel {
        let cause = if is_from_file { "file" } else { "sign and the size of G" };
        remarks.note(format!("the {} kernel follows from the {cause}", kernel.name()));
    }
    let is_symmetric = |tolerance: f64| (ratio_to_mirror_image(curve) - 1.0).abs() < tolerance;
    if raw.form.statements.is_kernel_in_doubt && (!is_from_file || is_symmetric(CLEAR_ASYMMETRY)) {
        let name = kernel.unwrap_or(Kernel::Symmetric).name();
        let message = format!(
            "the file does not say whether G is a fermion's or a boson's, and it was run with the \
             {name} kernel; state that with --kernel fermionic or --kernel symmetric"
        );
        remarks.warn("ambiguous_kernel", message);
        return;
    }
    if is_from_file || curve.axis() == Axis::Matsubara {
        return;
    }

    // A half-filled fermion's curve is symmetric, so the fit cannot show a wrong kernel.
    let g = curve.g();
    let tolerance = (SUM_RULE_TOLERANCE / 2.0).max(3.0 * curve.noise().sigma()[0]).min(0.05);
    let starts_at_half = curve.tau().first() == Some(&0.0) && (g[0] - 0.5).abs() < tolerance;
    let message = match kernel {
        Some(_) if raw.has_bins_of_fermion() => return,
        Some(_)
            if starts_at_half
                || is_symmetric(SUM_RULE_TOLERANCE)
                || curve.axis() == Axis::Legendre =>
        {
            "G has the sign of a fermion's, and was run as one; give --kernel fermionic to confirm \
             that, or --kernel symmetric for a boson"
        }
        None if starts_at_half || raw.is_negative() => {
            "G is negative or starts at 1/2, as a half-filled fermion's does, and was run as a \
             boson's; give --kernel fermionic, or --kernel symmetric to confirm that"
        }
        _ => return,
    };
    remarks.warn("ambiguous_kernel", message.into());
}
