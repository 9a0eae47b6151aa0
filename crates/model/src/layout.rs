//! A network's parameters live in one flat vector, in the order the layers were declared. The
//! optimiser, the checkpoint and the model file all work on that vector.

use std::ops::Range;

use acctl_physics::random::{Purpose, normal, stream, uniform};

/// How a matrix starts.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Initial {
    /// With this deviation.
    Normal(f64),
    /// Within plus or minus this.
    Uniform(f64),
    Constant(f64),
}

/// One named matrix of the flat vector.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) shape: [usize; 2],
    pub(crate) range: Range<usize>,
    initial: Initial,
}

/// The index of an [`Entry`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot(pub(crate) usize);

#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub(crate) entries: Vec<Entry>,
}

impl Layout {
    pub(crate) fn declare(&mut self, name: String, shape: [usize; 2], initial: Initial) -> Slot {
        let range = self.total()..self.total() + shape[0] * shape[1];
        self.entries.push(Entry { name, shape, range, initial });
        Slot(self.entries.len() - 1)
    }

    pub(crate) fn total(&self) -> usize {
        self.entries.last().map_or(0, |entry| entry.range.end)
    }

    pub(crate) fn initial(&self, seed: u64) -> Vec<f32> {
        let draw = |(index, entry): (u64, &Entry)| {
            let (mut rng, initial) = (stream(Purpose::Weights, seed, 0, index), entry.initial);
            entry.range.clone().map(move |_| match initial {
                Initial::Normal(deviation) => (deviation * normal(&mut rng)) as f32,
                Initial::Uniform(bound) => uniform(&mut rng, [-bound, bound]) as f32,
                Initial::Constant(value) => value as f32,
            })
        };
        (0..).zip(&self.entries).flat_map(draw).collect()
    }
}
