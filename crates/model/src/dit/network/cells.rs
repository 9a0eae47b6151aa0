//! Lays out the cells in which a curve's samples are drawn.
//!
//! Most nodes of so wide a window hold no weight. The cells crowd where the heads' mean has it, so
//! a few dozen describe a spectrum at any scale, and all posteriors look much alike in them. Cell c
//! is a hat function hᶜ, and the hats add up to one. Masses m have the latent vector xᶜ = √(CELLS·Σ
//! hᶜᵢmᵢ). On the way back, each cell's mass is shared out as the mean's is.

use super::heads::{Band, Heads};
use crate::dit::data::{Features, PILOTS};
use crate::dit::nodes::{KNEE, PATCH};

pub(in crate::dit) const CELLS: usize = 64;
/// Each cell is described by this many numbers.
pub(super) const CELL_FEATURES: usize = 8 + PILOTS;
/// The density of cells is this power of the blurred mean, but no more than one for each node.
const CROWDING: f64 = 0.4;

pub(in crate::dit) struct Cells {
    /// Each node lies between this cell and the next, and this far towards the next.
    places: Vec<(usize, f64)>,
    mean: Vec<f64>,
    /// This is the mean's mass in each cell.
    masses: [f64; CELLS],
}

/// Scales the positive `densities` so that they add up to `total`, with none above one.
fn capped(mut densities: Vec<f64>, total: f64) -> Vec<f64> {
    loop {
        let full = densities.iter().filter(|&&density| density >= 1.0).count() as f64;
        let rest: f64 = densities.iter().filter(|&&density| density < 1.0).sum();
        let factor = (total - full) / rest;
        let mut is_settled = true;
        for density in densities.iter_mut().filter(|density| **density < 1.0) {
            *density = (*density * factor).min(1.0);
            is_settled &= *density < 1.0;
        }
        if is_settled || !factor.is_finite() {
            return densities;
        }
    }
}

impl Cells {
    pub(in crate::dit) fn new(heads: &Heads) -> Self {
        let blurred = heads.nodes.blur.apply(&heads.mean);
        let densities = blurred.iter().map(|mass| mass.powf(CROWDING)).collect();
        let mut before = 0.0;
        let place = |density: f64| {
            let middle = before + density / 2.0;
            before += density;
            let cell = (middle as usize).min(CELLS - 2);
            (cell, (middle - cell as f64).min(1.0))
        };
        let places = capped(densities, (CELLS - 1) as f64).into_iter().map(place).collect();
        let mut cells = Self { places, mean: heads.mean.clone(), masses: [0.0; CELLS] };
        cells.masses = cells.gather(&heads.mean);
        cells
    }

    /// Returns Σ hᶜᵢ·valueᵢ for each cell.
    fn gather(&self, values: &[f64]) -> [f64; CELLS] {
        let mut sums = [0.0; CELLS];
        for (&(cell, towards), value) in self.places.iter().zip(values) {
            sums[cell] += (1.0 - towards) * value;
            sums[cell + 1] += towards * value;
        }
        sums
    }

    /// Returns the average of a function over each cell, weighted by the mean.
    fn average(&self, function: impl Fn(usize) -> f64) -> [f64; CELLS] {
        let weighted: Vec<f64> = (0..self.mean.len()).map(|i| self.mean[i] * function(i)).collect();
        let sums = self.gather(&weighted);
        std::array::from_fn(|cell| sums[cell] / self.masses[cell])
    }

    pub(in crate::dit) fn encode(&self, masses: &[f64]) -> [f32; CELLS] {
        self.gather(masses).map(|mass| (CELLS as f64 * mass).sqrt() as f32)
    }

    /// Returns the latent vector of the mean.
    pub(super) fn centre(&self) -> [f32; CELLS] {
        self.encode(&self.mean)
    }

    /// Returns the deviation of the latent vector that the heads' finer band suggests.
    pub(super) fn spread(&self, heads: &Heads) -> [f32; CELLS] {
        let Band { centre, distances: [below, above] } = &heads.bands[1];
        let widths = self.average(|index| (below[index] + above[index]) / centre[index]);
        let roots = self.centre();
        // The band is 3.3 deviations of the mass wide, and the latent vector holds its root.
        std::array::from_fn(|cell| roots[cell] * ((1.0 + widths[cell] / 3.3).sqrt() - 1.0) as f32)
    }

    /// Returns the masses of a latent vector. A cell whose value is negative has none.
    pub(in crate::dit) fn decode(&self, latent: &[f32]) -> Vec<f64> {
        let ratios: [f64; CELLS] = std::array::from_fn(|cell| {
            let root = if latent[cell] < 0.0 { 0.0 } else { f64::from(latent[cell]) };
            root * root / (CELLS as f64 * self.masses[cell])
        });
        let mass = |(&(cell, towards), mean): (&(usize, f64), &f64)| {
            mean * (ratios[cell] + towards * (ratios[cell + 1] - ratios[cell]))
        };
        self.places.iter().zip(&self.mean).map(mass).collect()
    }

    /// Returns the encoder's token that lies under each pair of cells.
    pub(super) fn tokens(&self, heads: &Heads) -> impl Iterator<Item = usize> {
        let first = heads.nodes.first();
        let middles = self.average(|index| (first + index) as f64);
        let token_of =
            move |pair: usize| (middles[2 * pair] + middles[2 * pair + 1] + 1.0) as usize;
        (0..CELLS / 2).map(move |pair| token_of(pair) / (2 * PATCH))
    }

    /// Describes each cell in turn: its mass, width and frequency, the ends of both bands, and how
    /// the estimate and the pilots differ from the mean.
    pub(super) fn features(&self, curve: Features, heads: &Heads) -> Vec<f32> {
        let nodes = heads.nodes;
        let widths = self.gather(&vec![1.0; nodes.count()]);
        let mut columns = vec![
            self.masses.map(|mass| (CELLS as f64 * mass).sqrt()),
            widths.map(|width| width.ln() / 2.0 - 0.5),
            self.average(|index| (nodes.omega[index] / KNEE).asinh() / 3.0),
        ];
        for band in &heads.bands {
            for distances in &band.distances {
                let shares = self.average(|index| distances[index] / band.centre[index]);
                columns.push(shares.map(|share| share.ln().clamp(-6.0, 3.0) / 2.0 + 0.5));
            }
        }
        let pilots = (0..PILOTS).map(|pilot| nodes.fold(&curve.pilot(pilot)));
        for masses in [heads.estimate.clone()].into_iter().chain(pilots) {
            let masses = self.gather(&masses);
            let ratio = |cell: usize| masses[cell] / self.masses[cell];
            columns.push(std::array::from_fn(|cell| (5.0 * ratio(cell).ln()).asinh() / 1.5));
        }
        let of_cell = |cell: usize| columns.iter().map(move |column| column[cell] as f32);
        (0..CELLS).flat_map(of_cell).collect()
    }
}
