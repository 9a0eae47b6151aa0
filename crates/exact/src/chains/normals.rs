//! Holds the directions that are normal to the manifold at one point, and their linear algebra.
//!
//! Rows are taken in *panels* of four, so that a vector is loaded once for four products.

use acctl_physics::numeric::vectorised;

use crate::lanes::{LANES, Lanes, add_scaled, dot, element_mut, keep_blocks_whole, scale};
use crate::model::Measurements;
use crate::problem::MEASUREMENTS_PER_PANEL as PANEL;

/// The normals at one point, as the rows of L⁻¹·[J I], where J is the Jacobian and
/// L·Lᵀ = J·Jᵀ + I. They are orthonormal, and their parts along the noise η are the rows of L⁻¹.
#[derive(Clone, Default)]
pub(super) struct Normals {
    rows: Vec<Lanes>,
    row_blocks: usize,
    /// Within a row, the part along η starts at this block.
    first_noise: usize,
}

impl Normals {
    /// Computes `count` normals, which must be whole panels, and returns ln det L. `write_jacobian`
    /// is given rows of zeros and their length in blocks, and writes J into their first blocks.
    ///
    /// It uses Gram and Schmidt's method on the rows of [J I]. Forming J·Jᵀ would lose the I to
    /// rounding when the data are precise.
    pub(super) fn compute(
        &mut self,
        count: usize,
        variable_blocks: usize,
        write_jacobian: impl FnOnce(&mut [Lanes], usize),
    ) -> f64 {
        let row_blocks = variable_blocks + count.div_ceil(LANES);
        self.first_noise = variable_blocks;
        self.row_blocks = row_blocks;
        self.rows.clear();
        self.rows.resize(count * row_blocks, Lanes::ZERO);
        write_jacobian(&mut self.rows, row_blocks);

        vectorised(
            #[inline(always)]
            || {
                let mut log_determinant = 0.0;
                let mut determinant = 1.0;
                for first in (0..count).step_by(PANEL) {
                    let used = self.used_blocks(first);
                    let rest = &mut self.rows[first * row_blocks..];
                    let (panel, later) = rest.split_at_mut(PANEL * row_blocks);
                    for k in 0..PANEL {
                        let (row, below) = panel[k * row_blocks..].split_at_mut(row_blocks);
                        *element_mut(&mut row[variable_blocks..], first + k) = 1.0;
                        determinant *= orthonormalise(&mut row[..used], below, row_blocks);
                    }
                    let panel = rows_of(panel, row_blocks, 0..used);
                    for row in later.chunks_exact_mut(row_blocks) {
                        let overlaps = products(panel, row);
                        subtract_rows(&mut row[..used], overlaps, panel);
                    }
                    // A product of more lengths than this could overflow.
                    if (first + PANEL).is_multiple_of(2 * LANES) || first + PANEL == count {
                        log_determinant += std::mem::replace(&mut determinant, 1.0).ln();
                    }
                }
                log_determinant
            },
        )
    }

    /// Returns the number of blocks past which the panel that starts at the row `first` is zero.
    #[inline(always)]
    fn used_blocks(&self, first: usize) -> usize {
        self.first_noise + first / LANES + 1
    }

    /// Returns the component of `vector` along each normal.
    #[inline(always)]
    pub(super) fn components(&self, vector: &[Lanes]) -> Measurements {
        self.products_from(0, vector)
    }

    /// Returns the component along each normal of a vector whose only part is this `noise`.
    #[inline(always)]
    pub(super) fn components_of_noise(&self, noise: &[Lanes]) -> Measurements {
        self.products_from(self.first_noise, noise)
    }

    /// Returns the product of `vector` with each normal's blocks from `start` on.
    #[inline(always)]
    fn products_from(&self, start: usize, vector: &[Lanes]) -> Measurements {
        let mut all = Measurements::default();
        for (index, panel) in self.rows.chunks_exact(PANEL * self.row_blocks).enumerate() {
            let first = index * PANEL;
            let rows = rows_of(panel, self.row_blocks, start..self.used_blocks(first));
            all[first / LANES].0[first % LANES..][..PANEL].copy_from_slice(&products(rows, vector));
        }
        all
    }

    /// Subtracts from `vector` each normal times its entry in `components`.
    #[inline(always)]
    pub(super) fn subtract(&self, vector: &mut [Lanes], components: &Measurements) {
        for (index, panel) in self.rows.chunks_exact(PANEL * self.row_blocks).enumerate() {
            let first = index * PANEL;
            let used = self.used_blocks(first);
            let factors = components[first / LANES].0.as_chunks::<PANEL>().0[first % LANES / PANEL];
            subtract_rows(&mut vector[..used], factors, rows_of(panel, self.row_blocks, 0..used));
        }
    }

    /// Returns the sum of the squares of all the normals' parts along the variables z.
    pub(super) fn squared_size_along_variables(&self) -> f64 {
        let parts = self.rows.chunks_exact(self.row_blocks).map(|row| &row[..self.first_noise]);
        vectorised(
            #[inline(always)]
            || parts.clone().map(|part| dot(part, part)).sum(),
        )
    }
}

/// Gives `row` unit length and takes it out of the rows `below`. Returns the length that it had.
#[inline(always)]
fn orthonormalise(row: &mut [Lanes], below: &mut [Lanes], row_blocks: usize) -> f64 {
    let inverse_square = dot(row, row).recip();
    for other in below.chunks_exact_mut(row_blocks) {
        add_scaled(other, -dot(row, other) * inverse_square, row);
    }
    let inverse_length = inverse_square.sqrt();
    scale(row, inverse_length);
    inverse_length.recip()
}

/// Returns these `blocks` of each row of a panel.
#[inline(always)]
fn rows_of(
    panel: &[Lanes],
    row_blocks: usize,
    blocks: std::ops::Range<usize>,
) -> [&[Lanes]; PANEL] {
    let row = |k: usize| &panel[k * row_blocks + blocks.start..][..blocks.len()];
    [row(0), row(1), row(2), row(3)]
}

/// Returns the product of each of the `rows` with the start of `vector`.
#[inline(always)]
fn products(rows: [&[Lanes]; PANEL], vector: &[Lanes]) -> [f64; PANEL] {
    let mut sums = [Lanes::ZERO; PANEL];
    for (block, &value) in vector[..rows[0].len()].iter().enumerate() {
        for k in 0..PANEL {
            sums[k] = sums[k] + rows[k][block] * value;
        }
        keep_blocks_whole();
    }
    let [a, b, c, d] = sums;
    // The barrier keeps the compiler from putting the four rows in the lanes of one register.
    let halves = std::hint::black_box([a.halved(), b.halved(), c.halved(), d.halved()]);
    let mut totals = [0.0; PANEL];
    for (total, [a, b, c, d]) in totals.iter_mut().zip(halves) {
        *total = (a + c) + (b + d);
    }
    totals
}

/// Subtracts each of the `rows` times its factor from `vector`, which is as long as they are.
#[inline(always)]
fn subtract_rows(vector: &mut [Lanes], factors: [f64; PANEL], rows: [&[Lanes]; PANEL]) {
    for (block, value) in vector.iter_mut().enumerate() {
        let term = |k: usize| rows[k][block] * factors[k];
        *value = *value - ((term(0) + term(1)) + (term(2) + term(3)));
        keep_blocks_whole();
    }
}
