//! Checks Matsubara data against the signs and the decay that a spectrum gives them.

use acctl_physics::numeric::{median, norm, peak, short};
use acctl_physics::{Curve, Kernel};

use crate::curve::remarks::ReadingRemarks;
use crate::{RawCurve, ReadError, ReadOptions};

/// A symmetric curve's imaginary part counts as zero if its mean is below this share of the largest
/// real part.
const NEGLIGIBLE_IMAGINARY_SHARE: f64 = 0.005;
/// A value is clearly positive beyond this many standard deviations.
const CLEARLY_POSITIVE: f64 = 5.5;
/// The signs are judged on this many of the lowest frequencies, where the noise matters least.
const JUDGED_FREQUENCIES: usize = 20;

/// Warns if the imaginary parts, which the symmetric kernel cannot give, are not small.
pub(super) fn check_dropped_parts(
    [real, imaginary]: &[Vec<f64>; 2],
    remarks: &mut ReadingRemarks,
) -> Result<(), ReadError> {
    if real.is_empty() {
        return Err(ReadError::new(
            "the symmetric kernel needs the real part; see --kernel and --columns",
        ));
    }
    let lowest = &imaginary[..imaginary.len().min(JUDGED_FREQUENCIES)];
    let mean = lowest.iter().sum::<f64>() / lowest.len().max(1) as f64;
    // The steps between neighbours bound the noise of that mean.
    let steps: Vec<f64> = lowest.array_windows().map(|[a, b]| b - a).collect();
    let noise = norm(&steps) / lowest.len().max(1) as f64;
    if mean.abs() > (NEGLIGIBLE_IMAGINARY_SHARE * peak(real)).max(3.0 * noise) {
        let message = "the imaginary part is far from zero, which the symmetric kernel cannot \
                       give; the curve may need --kernel bose";
        remarks.warn("not_symmetric", message.into());
    } else if !imaginary.is_empty() {
        remarks.note("the imaginary part is small, and is left out");
    }
    Ok(())
}

/// Returns the factor ±1 that gives the real and the imaginary `parts` their usual sign.
///
/// A fermion's wrong sign is refused unless it can be mended in only one way: −G and the conjugate
/// of G both have it, and their spectra are mirror images.
pub(super) fn sign_of_values(
    raw: &RawCurve,
    [real, imaginary]: &[Vec<f64>; 2],
    options: &ReadOptions,
    remarks: &mut ReadingRemarks,
) -> Result<f64, ReadError> {
    let stated = if options.negate { -1.0 } else { 1.0 };
    if options.kernel() != Kernel::Fermionic {
        let shows_sign = !options.signed || raw.form.matrix_place.is_some();
        if shows_sign && !raw.form.is_imaginary && raw.is_negative() {
            remarks.note("the real part is negative, so the sign is flipped");
            return Ok(-1.0);
        }
        return Ok(if shows_sign && !raw.form.is_imaginary { 1.0 } else { stated });
    }

    let lowest = imaginary.iter().take(JUDGED_FREQUENCIES);
    let is_positive =
        stated * lowest.clone().sum::<f64>() > 0.5 * lowest.map(|value| value.abs()).sum::<f64>();
    if !is_positive || raw.is_signed(options) {
        return Ok(stated);
    }
    if options.self_energy {
        return Err(ReadError::new(
            "Im Σ is positive at positive frequencies, so this self-energy is not causal; if the \
             file holds −Σ, give --negate",
        ));
    }
    if real.is_empty() && !options.negate {
        let message = "Im G has the wrong sign, being positive at positive frequencies, and was \
                       flipped; give --negate to confirm that, or --columns if this is Re G";
        remarks.warn("sign_flipped", message.into());
        return Ok(-1.0);
    }
    Err(ReadError::new(
        "Im G has the wrong sign: it is positive at positive frequencies, which no positive \
         spectrum gives; use --negate if the file holds −G, and --signed off the diagonal",
    ))
}

/// Warns of a fermionic curve whose imaginary part is positive in places, or whose real part does
/// not die away although it is no self-energy.
pub(super) fn check_shape(curve: &Curve, is_signed: bool, remarks: &mut ReadingRemarks) {
    let g = curve.g();
    let [real, imaginary] = curve.points().parts();
    let is_positive = |point: &usize| g[*point] > CLEARLY_POSITIVE * curve.noise().sigma()[*point];
    if let Some(point) = imaginary.clone().find(is_positive).filter(|_| !is_signed) {
        let at = short(curve.positions()[point]);
        if curve.is_self_energy() {
            remarks.warn(
                "not_causal",
                format!("Im Σ is clearly positive at ωₙ = {at}, so it is not causal"),
            );
        } else {
            remarks.warn(
                "wrong_sign",
                format!("Im G is clearly positive at ωₙ = {at}, which no positive spectrum gives"),
            );
        }
    }

    if curve.is_self_energy() || real.is_empty() || imaginary.is_empty() {
        return;
    }
    let tail = |part: &[f64]| median(part[part.len() * 3 / 4..].iter().map(|value| value.abs()));
    let has_fallen = tail(&g[imaginary.clone()]) < 0.5 * peak(&g[imaginary.clone()]);
    let is_level = tail(&g[real.clone()]) > 0.8 * tail(&g[real.start..real.end.div_ceil(2)]);
    if has_fallen && is_level && tail(&g[real]) > 3.0 * tail(&g[imaginary]) {
        let message = "the real part tends to a constant, as that of a self-energy does and that \
                       of G cannot; give --self-energy";
        remarks.warn("wrong_kernel", message.into());
    }
}
