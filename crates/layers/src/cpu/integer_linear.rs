//! Runs a linear layer with products of 16-bit integers.
//!
//! AVX2 multiplies twice as many of those in a cycle as of f32. Each row of the input and each
//! column of the weights is scaled to the length [`LENGTH`] and rounded. So no sum can overflow,
//! and a product is good to about 2e-4 of its typical size.

use acctl_physics::numeric::vectorised;
#[cfg(target_arch = "x86_64")]
use pulp::x86::{V3, V4};
#[cfg(target_arch = "x86_64")]
use pulp::{Simd, WithSimd, cast};

use super::elementwise::dot;

const LENGTH: f32 = 32_000.0;
/// The sums of a tile of this many rows and columns stay in registers.
const TILE_ROWS: usize = 6;
const TILE_COLUMNS: usize = 16;

/// Holds two neighbouring inputs' weights for each column of a tile, in two vectors.
type WeightPairs = [[[i16; 2]; TILE_COLUMNS / 2]; 2];

/// Holds one linear layer.
#[derive(Debug)]
pub(crate) struct IntegerLinear {
    inputs: usize,
    /// The order of the indices is the tile of columns, and then the pair of inputs.
    weights: Vec<WeightPairs>,
    /// Each column of the weights is in one of these units.
    units: Vec<f32>,
    bias: Vec<f32>,
}

impl IntegerLinear {
    /// Rounds `weight`, which is inputs × outputs and row-major. It returns `None` if the sizes
    /// fill no whole tiles.
    pub(crate) fn new(weight: &[f32], bias: &[f32]) -> Option<Self> {
        let outputs = bias.len();
        let inputs = weight.len() / outputs;
        if !inputs.is_multiple_of(2) || !outputs.is_multiple_of(TILE_COLUMNS) {
            return None;
        }
        let columns: Vec<f32> = (0..outputs)
            .flat_map(|column| weight[column..].iter().step_by(outputs).copied())
            .collect();
        let RoundedRows { values, units } = RoundedRows::new(&columns, inputs, outputs);

        let pairs = inputs / 2;
        let mut weights = vec![WeightPairs::default(); outputs / TILE_COLUMNS * pairs];
        for (column, values) in values.chunks_exact(pairs).enumerate() {
            for (tile, &pair) in weights[column / TILE_COLUMNS * pairs..].iter_mut().zip(values) {
                tile.as_flattened_mut()[column % TILE_COLUMNS] = pair;
            }
        }
        Some(Self { inputs, weights, units, bias: bias.to_vec() })
    }

    /// Adds x·W + b to `sum`.
    #[cfg(target_arch = "x86_64")]
    pub(crate) fn add(&self, x: &[f32], sum: &mut [f32]) {
        let simd = V3::try_new().expect("the layers are only made where there is AVX2");
        let rows = (x.len() / self.inputs).next_multiple_of(TILE_ROWS);
        let x = &RoundedRows::new(x, self.inputs, rows);
        Simd::vectorize(simd, Product { simd, layer: self, x, sum });
    }

    #[cfg(not(target_arch = "x86_64"))]
    pub(crate) fn add(&self, _: &[f32], _: &mut [f32]) {
        unreachable!("the layers are only made where there is AVX2");
    }
}

/// Holds the rows of a matrix, each in a unit of its own.
struct RoundedRows {
    values: Vec<[i16; 2]>,
    units: Vec<f32>,
}

impl RoundedRows {
    /// Rounds the rows of `x`, whose `width` must be even, and adds rows of zeros until there are
    /// `count`. A row that is not finite gets a unit that is not.
    fn new(x: &[f32], width: usize, count: usize) -> Self {
        /// Adding this to a number leaves the nearest integer in the low bits.
        const ROUNDING_SHIFT: f32 = 1.5 * (1 << 23) as f32;
        let mut values = vec![[0; 2]; count * width / 2];
        let mut units = vec![0.0; count];
        vectorised(
            #[inline(always)]
            || {
                let rounded = values.as_flattened_mut().chunks_exact_mut(width).zip(&mut units);
                for (row, (rounded, unit)) in x.chunks_exact(width).zip(rounded) {
                    *unit = (dot(row, row) + f32::MIN_POSITIVE).sqrt() / LENGTH;
                    let factor = unit.recip();
                    for (rounded, value) in rounded.iter_mut().zip(row) {
                        *rounded = (value * factor + ROUNDING_SHIFT).to_bits() as i16;
                    }
                }
            },
        );
        Self { values, units }
    }
}

/// Returns whether these products are quicker here than those of f32, which AVX-512 makes as wide.
pub(crate) fn is_quicker() -> bool {
    #[cfg(target_arch = "x86_64")]
    return V3::is_available() && !V4::is_available();
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// The operands of `sum += x·W + b`.
#[cfg(target_arch = "x86_64")]
struct Product<'a> {
    simd: V3,
    layer: &'a IntegerLinear,
    x: &'a RoundedRows,
    sum: &'a mut [f32],
}

#[cfg(target_arch = "x86_64")]
impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { simd, layer, x, sum } = self;
        let pairs = layer.inputs / 2;
        let outputs = layer.bias.len();
        for (tile, weights) in layer.weights.chunks_exact(pairs).enumerate() {
            let column_units = layer.units.as_chunks::<TILE_COLUMNS>().0[tile];
            let bias = layer.bias.as_chunks::<TILE_COLUMNS>().0[tile];
            let groups = x.values.chunks_exact(TILE_ROWS * pairs).zip(x.units.chunks(TILE_ROWS));
            for ((rows, units), sum) in groups.zip(sum.chunks_mut(TILE_ROWS * outputs)) {
                let products = tile_of_products(simd, rows, weights);
                let rows = sum.chunks_exact_mut(outputs).zip(&products).zip(units);
                for ((sum, products), unit) in rows {
                    let sum = &mut sum.as_chunks_mut::<TILE_COLUMNS>().0[tile];
                    let mut total = *sum;
                    for k in 0..TILE_COLUMNS {
                        total[k] += products[k] as f32 * (unit * column_units[k]) + bias[k];
                    }
                    *sum = total;
                }
            }
        }
    }
}

/// Multiplies the `rows` of one tile, which lie end to end, with its `weights`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn tile_of_products(
    simd: V3,
    rows: &[[i16; 2]],
    weights: &[WeightPairs],
) -> [[i32; TILE_COLUMNS]; TILE_ROWS] {
    let row = |index: usize| &rows[index * weights.len()..][..weights.len()];
    let rows = [row(0), row(1), row(2), row(3), row(4), row(5)];
    let mut sums = [[simd.avx._mm256_setzero_si256(); 2]; TILE_ROWS];
    for (pair, weights) in weights.iter().enumerate() {
        for row in 0..TILE_ROWS {
            let inputs = simd.avx._mm256_set1_epi32(cast(rows[row][pair]));
            for half in 0..2 {
                let products = simd.avx2._mm256_madd_epi16(inputs, cast(weights[half]));
                sums[row][half] = simd.avx2._mm256_add_epi32(sums[row][half], products);
            }
        }
    }
    cast(sums)
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use acctl_physics::random::{Purpose, normal, stream};

    use super::*;

    /// The rows differ in size by many decades, and fill no whole tiles. The first is parallel to a
    /// column of the weights, which gives the largest sum that there can be.
    #[test]
    fn it_is_the_product_of_f32_and_passes_on_what_is_not_a_number() {
        let [rows, inputs, outputs] = [TILE_ROWS + 2, 256, 2 * TILE_COLUMNS];
        let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
        let mut draw = |count| -> Vec<f32> { (0..count).map(|_| normal(rng) as f32).collect() };
        let weight = draw(inputs * outputs);
        let bias = draw(outputs);
        let mut x = draw(rows * inputs);
        for (k, value) in x.iter_mut().enumerate() {
            *value = if k < inputs {
                weight[k * outputs]
            } else {
                *value * (k as f32 / 256.0).floor().powi(6)
            };
        }
        x[inputs] = f32::NAN;
        x[2 * inputs..3 * inputs].fill(0.0);

        let mut found = vec![0.0; rows * outputs];
        IntegerLinear::new(&weight, &bias).unwrap().add(&x, &mut found);
        for (index, found) in found.into_iter().enumerate() {
            let row = &x[index / outputs * inputs..][..inputs];
            let column = index % outputs;
            let terms = row.iter().enumerate().map(|(k, x)| x * weight[k * outputs + column]);
            let exact = bias[column] + terms.sum::<f32>();
            let is_close = (found - exact).abs() < 1e-3 * (dot(row, row) + 1e-6).sqrt();
            assert!(if index / outputs == 1 { found.is_nan() } else { is_close }, "{index}");
        }
    }
}
