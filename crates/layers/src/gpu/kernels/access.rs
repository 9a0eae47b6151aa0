//! Lets a thread move a run of neighbouring values at once, and exchange values with its team.
//!
//! A run of more than one value needs a GPU with warps, and must start at a multiple of its length.

use cubecl::prelude::*;

use crate::gpu::launcher::BLOCK_THREADS;

/// Reads the `N` values from `place` on.
#[cube]
pub(super) fn read_run<E: Float, N: Size>(array: &Array<E>, place: usize) -> Vector<E, N> {
    let runs = array.to_slice().into_vectorized().with_vector_size::<N>();
    Vector::cast_from(runs[place / N::value()])
}

/// Writes `N` values from `place` on.
#[cube]
pub(super) fn write_run<E: Float, N: Size>(
    array: &mut SliceMut<E>,
    place: usize,
    values: Vector<E, N>,
) {
    let mut runs = array.into_vectorized().with_vector_size::<N>();
    runs[place / N::value()] = Vector::cast_from(values);
}

/// Returns `index` if it is below `end`, and otherwise 0. So a read needs no branch to be safe.
#[cube]
pub(super) fn within(index: usize, end: usize) -> usize {
    select(index < end, index, 0usize)
}

/// How the two neighbouring values that a thread holds of a product are read and written.
#[derive(CubeType, Clone, Copy)]
pub(super) struct Pair {
    /// This is the place of the first value.
    pub(super) place: usize,
    /// This is false if the second lies beyond the end of the row.
    pub(super) has_second: bool,
    /// If this is true, the two are one run.
    #[cube(comptime)]
    pub(super) is_run: bool,
}

#[cube]
impl Pair {
    pub(super) fn read<E: Float>(&self, array: &Array<E>) -> Vector<f32, Const<2>> {
        let mut values = Vector::<f32, Const<2>>::new(0.0);
        if comptime!(self.is_run) {
            values = Vector::cast_from(read_run::<E, Const<2>>(array, self.place));
        } else {
            values[0] = f32::cast_from(array[self.place]);
            if self.has_second {
                values[1] = f32::cast_from(array[self.place + 1]);
            }
        }
        values
    }

    pub(super) fn write<E: Float>(&self, array: &mut SliceMut<E>, values: Vector<f32, Const<2>>) {
        if comptime!(self.is_run) {
            write_run::<E, Const<2>>(array, self.place, Vector::cast_from(values));
        } else {
            array[self.place] = E::cast_from(values[0]);
            if self.has_second {
                array[self.place + 1] = E::cast_from(values[1]);
            }
        }
    }
}

/// Neighbouring threads that work on one row. Their number is a power of two, up to 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Team {
    pub(super) size: usize,
    pub(super) has_warps: bool,
}

/// Returns the sum of the team's values. Every thread of the block must call this.
#[cube]
pub(super) fn team_sum(value: f32, #[comptime] team: Team) -> f32 {
    team_reduce(value, team, false)
}

/// Returns the largest of the team's values. Every thread of the block must call this.
#[cube]
pub(super) fn team_max(value: f32, #[comptime] team: Team) -> f32 {
    team_reduce(value, team, true)
}

#[cube]
fn team_reduce(value: f32, #[comptime] team: Team, #[comptime] is_max: bool) -> f32 {
    let mut result = value;
    if comptime!(team.has_warps) {
        #[unroll]
        for level in 0..comptime!(team.size.ilog2()) {
            result = combine(result, plane_shuffle_xor(result, 1u32 << level), is_max);
        }
    } else {
        let mut values = SharedMemory::<f32>::new(BLOCK_THREADS);
        let thread = UNIT_POS as usize;
        let first = thread / team.size * team.size;
        values[thread] = value;
        sync_cube();
        result = values[first];
        for member in 1..team.size {
            result = combine(result, values[first + member], is_max);
        }
        sync_cube();
    }
    result
}

#[cube]
fn combine(a: f32, b: f32, #[comptime] is_max: bool) -> f32 {
    if is_max { max(a, b) } else { a + b }
}

/// Returns eˣ, by the GPU's own instruction. It is good to about 1e-6.
#[cube(fast_math = FastMath::all())]
pub(super) fn quick_exp<N: Size>(x: Vector<f32, N>) -> Vector<f32, N> {
    x.exp()
}
