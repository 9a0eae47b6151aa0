//! Draws a continuum of two particles, whose energies add.

use super::bands;
use super::draws::Draws;
use super::field::envelope;
use super::profile::{CELLS, Profile};
use crate::numeric::add_scaled;

pub(super) fn draw(draws: &mut Draws) -> Profile {
    let first = if draws.chance(0.5) { bands::draw(draws) } else { envelope(draws) };
    let second = if draws.chance(0.5) { first.clone() } else { envelope(draws) };

    let mut sums = vec![0.0; 2 * CELLS];
    for (cell, &mass) in first.masses().iter().enumerate().filter(|(_, mass)| **mass > 0.0) {
        add_scaled(&mut sums[cell..cell + CELLS], mass, second.masses());
    }
    // The sums span twice the range, so two cells become one.
    Profile::new(sums.chunks(2).map(|pair| pair[0] + pair[1]).collect())
}
