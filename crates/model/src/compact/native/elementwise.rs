//! Element-wise operations that the native layers share.

use acctl_physics::numeric::vectorised;

/// Replaces each value t of `target` by `change(t, s)`, where s is the value of `source` there.
#[inline(always)]
pub(super) fn update(target: &mut [f32], source: &[f32], change: impl Fn(f32, f32) -> f32) {
    vectorised(
        #[inline(always)]
        || target.iter_mut().zip(source).for_each(|(t, s)| *t = change(*t, *s)),
    );
}

/// Returns max(x, 0)². Unlike `f32::max`, the comparison passes a NaN on.
#[inline(always)]
pub(super) fn squared_relu(x: f32) -> f32 {
    let positive = if x < 0.0 { 0.0 } else { x };
    positive * positive
}
