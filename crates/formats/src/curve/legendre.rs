//! Reads the Legendre coefficients of a curve.

use acctl_physics::bins::mean_of;
use acctl_physics::{Curve, Noise};

use super::convention::apply_sign;
use super::noise::NoiseEvidence;
use super::off_time::{leave_out_unwanted, refuse_options_for_times, stated_beta};
use super::remarks::{ReadCurve, ReadingRemarks};
use super::row_order::pick;
use crate::{RawCurve, ReadError, ReadOptions};

/// Reads the curve. `options` must state the kernel, unless that is the symmetric one.
pub(super) fn read(
    raw: &RawCurve,
    options: &ReadOptions,
    remarks: &mut ReadingRemarks,
) -> Result<ReadCurve, ReadError> {
    // A span says that the points start at the first and are evenly spaced, which is true of
    // orders.
    refuse_options_for_times(
        &ReadOptions { span: None, ..options.clone() },
        "Legendre coefficients",
    )?;
    if options.axis.is_none() {
        let message = "the values alternate and die away as Legendre coefficients do, and were \
                       read as those; give --axis legendre to confirm that, or --axis time";
        remarks.warn("ambiguous_axis", message.into());
    }
    if options.span.is_some() {
        remarks.note("--span has no effect on Legendre coefficients");
    }
    let (beta, beta_source) = stated_beta(raw, options)
        .ok_or_else(|| ReadError::new("these are Legendre coefficients, which need --beta"))?;

    let mut orders = Vec::new();
    for (row, &place) in raw.places.iter().enumerate() {
        let order = raw.tau.as_ref().map_or(row as f64, |orders| orders[row]);
        let ascends = orders.last().is_none_or(|&last| order > f64::from(last));
        if order.fract() != 0.0 || !(0.0..=Curve::MAX_ORDER.into()).contains(&order) || !ascends {
            let cause = format!(
                "the orders must be whole numbers that ascend from 0 to at most {}",
                Curve::MAX_ORDER
            );
            return Err(ReadError::at(place, cause));
        }
        orders.push(order as u32);
    }
    let mut rows: Vec<usize> = (0..orders.len()).collect();
    leave_out_unwanted(&mut rows, |row| orders[row].into(), 0.1, options, remarks)?;

    let mut g = mean_of(&raw.values);
    raw.check_values("G", &g, rows.iter().copied())?;
    apply_sign(raw, &mut g, options, remarks);
    let curve_with = |noise: Noise| {
        Curve::legendre(beta, &pick(&orders, &rows), pick(&g, &rows), noise).map_err(ReadError::new)
    };
    let curve = &curve_with(Noise::independent(vec![1.0; rows.len()]))?;
    let evidence = NoiseEvidence { raw, rows: &rows, curve, are_doubled: false, options };
    let (noise, noise_source) = evidence.find_noise(remarks)?;
    Ok(ReadCurve { curve: curve_with(noise)?, beta_source, noise_source })
}
