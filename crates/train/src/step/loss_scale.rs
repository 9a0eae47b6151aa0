//! Chooses the loss scale in f16. Small gradients vanish in that format, so the loss is multiplied
//! by as large a power of two as the gradients can bear without overflowing.

pub(crate) const INITIAL_SCALE: f32 = 65536.0;
const MIN_SCALE: f32 = 1.0 / 256.0;
const MAX_SCALE: f32 = 16_777_216.0;
/// The scale is doubled at every step that is a multiple of this.
const GROWTH_STEPS: u64 = 2000;

/// Returns the scale to try first at `step`, after a step that ended with `scale`.
pub(crate) fn first_trial(scale: f32, step: u64) -> f32 {
    let grown = if step.is_multiple_of(GROWTH_STEPS) { 2.0 * scale } else { scale };
    grown.clamp(MIN_SCALE, MAX_SCALE)
}

/// Returns the scale to try after `trial`, or `None` if the step needs no other try.
///
/// If the gradient was finite, `trial` becomes the run's `scale`. Otherwise the next trial is half
/// as large, until the smallest scale has failed too.
pub(crate) fn next_trial(scale: &mut f32, step: u64, trial: f32, is_finite: bool) -> Option<f32> {
    if is_finite {
        if trial < *scale {
            tracing::info!("step {step} overflowed in f16; the loss scale is now {trial}");
        }
        *scale = trial;
        return None;
    }
    if trial > MIN_SCALE { Some(trial / 2.0) } else { None }
}

/// Calls `attempt` with ever smaller scales, and returns the result of the last call.
///
/// `attempt` returns its result and whether the gradient was finite, which ends the search. So an
/// overflow costs time but no examples. If no scale helps, `scale` is left as it was.
pub(crate) fn retry_until_finite<T, E>(
    scale: &mut f32,
    step: u64,
    mut attempt: impl FnMut(f32) -> Result<(T, bool), E>,
) -> Result<T, E> {
    let mut trial = first_trial(*scale, step);
    loop {
        let (result, is_finite) = attempt(trial)?;
        match next_trial(scale, step, trial, is_finite) {
            Some(lower) => trial = lower,
            None => return Ok(result),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scale_falls_to_what_fits_grows_on_schedule_and_outlives_a_hopeless_step() {
        let mut scale = INITIAL_SCALE;
        let mut scale_after = |step, largest_finite: f32| {
            let attempt = |trial| Ok::<_, ()>(((), trial <= largest_finite));
            retry_until_finite(&mut scale, step, attempt).unwrap();
            scale
        };
        assert_eq!(scale_after(1, 5000.0), 4096.0);
        assert_eq!(scale_after(2, 1e9), 4096.0);
        assert_eq!(scale_after(3, 0.0), 4096.0);
        assert_eq!(scale_after(2000, 1e9), 8192.0);
        assert_eq!(scale_after(4000, 9000.0), 8192.0);
    }
}
