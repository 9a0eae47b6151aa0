//! Applies an update rule in place, in one pass on all of rayon's threads.

use acctl_physics::numeric::vectorised;
use rayon::prelude::*;

use crate::{Tensor, UpdateRule};

/// A thread updates this many places at a time.
const PLACES_IN_TASK: usize = 1 << 14;
/// It holds this many of them in its registers.
const LANES: usize = 16;

pub(crate) fn update<const STATE: usize, const NUMBERS: usize, Rule>(
    state: [&mut Tensor; STATE],
    given: &[f32],
    numbers: [f32; NUMBERS],
) where
    Rule: UpdateRule<STATE, NUMBERS>,
{
    let mut chunks = state.map(|vector| vector.values_mut().chunks_mut(PLACES_IN_TASK));
    let mut next_task = || chunks.each_mut().map(|rest| rest.next().expect("all have one size"));
    let tasks: Vec<_> = given.chunks(PLACES_IN_TASK).map(|given| (next_task(), given)).collect();
    tasks.into_par_iter().for_each(|(mut state, given)| {
        vectorised(
            #[inline(always)]
            || {
                let whole = given.len() / LANES * LANES;
                for start in (0..whole).step_by(LANES) {
                    update_places::<STATE, NUMBERS, LANES, Rule>(&mut state, given, start, numbers);
                }
                for place in whole..given.len() {
                    update_places::<STATE, NUMBERS, 1, Rule>(&mut state, given, place, numbers);
                }
            },
        );
    });
}

/// Updates `COUNT` places from `start` on. They are copied out first, so that the compiler need not
/// fear that the vectors overlap.
#[inline(always)]
fn update_places<const STATE: usize, const NUMBERS: usize, const COUNT: usize, Rule>(
    state: &mut [&mut [f32]; STATE],
    given: &[f32],
    start: usize,
    numbers: [f32; NUMBERS],
) where
    Rule: UpdateRule<STATE, NUMBERS>,
{
    let given = &given[start..][..COUNT];
    let mut held = [[0.0; COUNT]; STATE];
    for k in 0..STATE {
        held[k].copy_from_slice(&state[k][start..][..COUNT]);
    }
    for lane in 0..COUNT {
        let new = Rule::apply(std::array::from_fn(|k| held[k][lane]), given[lane], numbers);
        for k in 0..STATE {
            held[k][lane] = new[k];
        }
    }
    for k in 0..STATE {
        state[k][start..][..COUNT].copy_from_slice(&held[k]);
    }
}
