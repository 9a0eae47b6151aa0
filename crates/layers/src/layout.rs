//! Records where each of a network's matrices lies in one flat vector of parameters.
//!
//! Matrices lie in the order in which they were declared. The optimiser, the checkpoint and the
//! model file all work on that vector. It is divided into *buckets*, one for the input layers and
//! one for each block, whose gradients are computed and sent one at a time.

use std::ops::Range;

use acctl_physics::random::{Purpose, Stream, normal, stream, uniform};

/// How the values of a matrix are drawn before training.
#[derive(Clone, Copy, Debug)]
pub enum Initialiser {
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

/// A GPU reads this many neighbouring factors at once, if they start at a multiple of it.
pub(crate) const FACTOR_ALIGNMENT: usize = 8;

/// The place of one row-major matrix in the flat vector.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    /// The shape is rows × columns.
    pub shape: [usize; 2],
    /// This many matrices were declared before it.
    pub(crate) index: usize,
    pub(crate) start: usize,
    /// A GPU multiplies by a copy of the vector, in which the matrix is moved up to this place.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code))]
    pub(crate) aligned_start: usize,
}

impl Parameter {
    /// Returns the matrix's part of the flat vector, which is also its part of a gradient.
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.shape[0] * self.shape[1]
    }
}

#[derive(Clone, Debug)]
struct Entry {
    name: String,
    parameter: Parameter,
    initialiser: Initialiser,
}

/// The matrices of a network, in the order of the flat vector.
#[derive(Clone, Debug, Default)]
pub struct ParameterLayout {
    entries: Vec<Entry>,
    /// Each bucket but the first begins at one of these places in the flat vector.
    bucket_starts: Vec<usize>,
}

impl ParameterLayout {
    /// Appends a matrix of `shape`, rows × columns, to the flat vector.
    pub fn declare(
        &mut self,
        name: String,
        shape: [usize; 2],
        initialiser: Initialiser,
    ) -> Parameter {
        let mut aligned_start = self.aligned_count();
        if shape[1].is_multiple_of(FACTOR_ALIGNMENT) {
            aligned_start = aligned_start.next_multiple_of(FACTOR_ALIGNMENT);
        }
        let index = self.entries.len();
        let parameter = Parameter { shape, index, start: self.parameter_count(), aligned_start };
        self.entries.push(Entry { name, parameter, initialiser });
        parameter
    }

    /// Begins a bucket with the matrix that is declared next.
    pub fn start_bucket(&mut self) {
        self.bucket_starts.push(self.parameter_count());
    }

    /// Lists the matrices with their names.
    pub fn matrices(&self) -> impl ExactSizeIterator<Item = (&str, Parameter)> {
        self.entries.iter().map(|entry| (entry.name.as_str(), entry.parameter))
    }

    /// Returns each bucket's part of the flat vector.
    pub fn buckets(&self) -> Vec<Range<usize>> {
        let starts = [0].into_iter().chain(self.bucket_starts.iter().copied());
        let ends = self.bucket_starts.iter().copied().chain([self.parameter_count()]);
        starts.zip(ends).map(|(start, end)| start..end).collect()
    }

    /// Returns the length of the flat vector.
    pub fn parameter_count(&self) -> usize {
        self.entries.last().map_or(0, |entry| entry.parameter.range().end)
    }

    /// Returns the length of a GPU's aligned copy of the flat vector.
    pub(crate) fn aligned_count(&self) -> usize {
        let end_of = |matrix: Parameter| matrix.aligned_start + matrix.range().len();
        self.entries.last().map_or(0, |entry| end_of(entry.parameter))
    }

    /// Draws the flat vector that training starts from. Each matrix has its own random stream.
    pub fn initial_values(&self, seed: u64) -> Vec<f32> {
        let mut values = Vec::with_capacity(self.parameter_count());
        for (index, entry) in self.entries.iter().enumerate() {
            let mut rng = stream(Purpose::Weights, seed, 0, index as u64);
            for _ in entry.parameter.range() {
                values.push(entry.initialiser.draw(&mut rng));
            }
        }
        values
    }
}
