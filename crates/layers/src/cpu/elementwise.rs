//! Element-wise operations that the CPU's layers share.

use acctl_physics::numeric::vectorised;

/// Replaces each value t of `target` by `change(t, s)`, where s is the value of `source` there.
#[inline(always)]
pub(crate) fn update(target: &mut [f32], source: &[f32], change: impl Fn(f32, f32) -> f32) {
    vectorised(
        #[inline(always)]
        || target.iter_mut().zip(source).for_each(|(t, s)| *t = change(*t, *s)),
    );
}

/// Returns max(x, 0)². Unlike `f32::max`, the comparison passes a NaN on.
#[inline(always)]
pub(crate) fn squared_relu(x: f32) -> f32 {
    let positive = if x < 0.0 { 0.0 } else { x };
    positive * positive
}

/// A reduction keeps this many partial results, so that it can be vectorised.
pub(crate) const LANES: usize = 16;

/// Adds the lanes by halves, which takes four steps where one after another would take fifteen.
#[inline(always)]
fn sum_of_lanes(lanes: [f32; LANES]) -> f32 {
    let eight: [f32; 8] = std::array::from_fn(|k| lanes[k] + lanes[k + 8]);
    let four: [f32; 4] = std::array::from_fn(|k| eight[k] + eight[k + 4]);
    (four[0] + four[2]) + (four[1] + four[3])
}

/// Returns the scalar product. It must be called from vectorised code.
#[inline(always)]
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sum_of_lanes(sums) + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

/// Returns the sum. It must be called from vectorised code.
#[inline(always)]
pub(crate) fn sum_of(values: &[f32]) -> f32 {
    let (groups, rest) = values.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for group in groups {
        for lane in 0..LANES {
            sums[lane] += group[lane];
        }
    }
    sum_of_lanes(sums) + rest.iter().sum::<f32>()
}

/// Adds the product of `left` and `right` to `sums`, value by value.
#[inline(always)]
pub(crate) fn add_products(sums: &mut [f32], left: &[f32], right: &[f32]) {
    for ((sum, left), right) in sums.iter_mut().zip(left).zip(right) {
        *sum += left * right;
    }
}

/// Adds each row of `rows` to `sums`.
pub(crate) fn add_rows(sums: &mut [f32], rows: &[f32]) {
    vectorised(
        #[inline(always)]
        || {
            for row in rows.chunks_exact(sums.len()) {
                sums.iter_mut().zip(row).for_each(|(sum, value)| *sum += value);
            }
        },
    );
}

/// Adds `values` to each row of `rows`.
pub(crate) fn add_to_rows(rows: &mut [f32], values: &[f32]) {
    vectorised(
        #[inline(always)]
        || {
            for row in rows.chunks_exact_mut(values.len()) {
                row.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
            }
        },
    );
}
