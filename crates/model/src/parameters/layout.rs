//! Records where each of a network's matrices lies in one flat vector of parameters.
//!
//! Matrices lie in the order in which they were declared. The optimiser, the checkpoint and the
//! model file all work on that vector. It is divided into *buckets*, one for the input layers and
//! one for each block, whose gradients are computed and sent one at a time.

use std::ops::Range;

use acctl_physics::random::{Purpose, Stream, normal, stream, uniform};

/// How the values of a matrix are drawn before training.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Initialiser {
    /// Values are normal about zero, with this standard deviation.
    Normal(f64),
    /// Values are uniform between minus and plus this bound.
    Uniform(f64),
    Constant(f64),
}

impl Initialiser {
    fn draw(self, rng: &mut Stream) -> f32 {
        match self {
            Self::Normal(deviation) => (deviation * normal(rng)) as f32,
            Self::Uniform(bound) => uniform(rng, [-bound, bound]) as f32,
            Self::Constant(value) => value as f32,
        }
    }
}

/// One named matrix of the flat vector.
#[derive(Clone, Debug)]
pub(crate) struct MatrixEntry {
    pub(crate) name: String,
    /// The shape is rows × columns.
    pub(crate) shape: [usize; 2],
    /// The matrix's row-major values fill this part of the flat vector.
    pub(crate) range: Range<usize>,
    initialiser: Initialiser,
}

/// The handle by which a layer refers to one of its matrices.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MatrixId {
    /// This is the matrix's place in [`ParameterLayout::entries`].
    pub(crate) index: usize,
}

/// The matrices of a network, in the order of the flat vector.
#[derive(Clone, Debug, Default)]
pub(crate) struct ParameterLayout {
    pub(crate) entries: Vec<MatrixEntry>,
    /// Each bucket but the first begins at one of these entries.
    bucket_starts: Vec<usize>,
}

impl ParameterLayout {
    /// Appends a matrix of `shape`, rows × columns, to the flat vector.
    pub(crate) fn declare(
        &mut self,
        name: String,
        shape: [usize; 2],
        initialiser: Initialiser,
    ) -> MatrixId {
        let start = self.parameter_count();
        let range = start..start + shape[0] * shape[1];
        self.entries.push(MatrixEntry { name, shape, range, initialiser });
        MatrixId { index: self.entries.len() - 1 }
    }

    /// Begins a bucket with the matrix that is declared next.
    pub(crate) fn start_bucket(&mut self) {
        self.bucket_starts.push(self.entries.len());
    }

    /// Returns the places in `entries` of each bucket's matrices.
    pub(crate) fn matrices_by_bucket(&self) -> Vec<Range<usize>> {
        let starts = [0].into_iter().chain(self.bucket_starts.iter().copied());
        let ends = self.bucket_starts.iter().copied().chain([self.entries.len()]);
        starts.zip(ends).map(|(start, end)| start..end).collect()
    }

    /// Returns each bucket's part of the flat vector.
    pub(crate) fn buckets(&self) -> Vec<Range<usize>> {
        let values_of = |matrices: Range<usize>| {
            self.entries[matrices.start].range.start..self.entries[matrices.end - 1].range.end
        };
        self.matrices_by_bucket().into_iter().map(values_of).collect()
    }

    /// Returns the length of the flat vector.
    pub(crate) fn parameter_count(&self) -> usize {
        self.entries.last().map_or(0, |entry| entry.range.end)
    }

    /// Draws the flat vector that training starts from. Each matrix has its own random stream.
    pub(crate) fn initial_values(&self, seed: u64) -> Vec<f32> {
        let mut values = Vec::with_capacity(self.parameter_count());
        for (index, entry) in self.entries.iter().enumerate() {
            let mut rng = stream(Purpose::Weights, seed, 0, index as u64);
            for _ in entry.range.clone() {
                values.push(entry.initialiser.draw(&mut rng));
            }
        }
        values
    }
}
