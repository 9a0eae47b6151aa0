//! Runs a backward pass one bucket of parameters at a time, from the last to the first.
//!
//! burn differentiates a whole graph in one call. So to send one bucket's gradient while the next
//! is computed, the forward pass cuts the graph wherever a value leaves a bucket's layers. The
//! derivative by the leaf after a cut then starts the backward pass of the part before it.

use std::ops::Range;

use burn::Dispatch;
use burn::tensor::backend::AutodiffBackend;

use super::layout::ParameterLayout;
use super::weights::{GraphCut, Matrix, Vector, Weights};

/// A backward pass. It yields the gradients of each bucket's matrices, with the last bucket first.
pub struct BackwardPass {
    weights: Weights,
    /// These are the indices of the matrices in each bucket that is still to come.
    buckets: Vec<Range<usize>>,
    /// The derivative by the leaves of these cuts is not yet known.
    cuts: Vec<GraphCut>,
    /// Differentiating the sum of a bucket's terms gives its gradient. A bucket has no terms if the
    /// graph was not cut after it, and its gradient is then already in `computed`.
    terms_by_bucket: Vec<Vec<Vector>>,
    /// These are the gradients from the latest of burn's backward passes.
    computed: Option<<Dispatch as AutodiffBackend>::Gradients>,
}

impl BackwardPass {
    /// Prepares to differentiate `objective` by the tracked `weights` that it was computed from.
    pub(crate) fn new(layout: &ParameterLayout, weights: Weights, objective: Vector) -> Self {
        let buckets = layout.matrices_by_bucket();
        let mut terms_by_bucket = vec![Vec::new(); buckets.len() - 1];
        terms_by_bucket.push(vec![objective]);
        Self { cuts: weights.take_cuts(), weights, buckets, terms_by_bucket, computed: None }
    }

    /// Differentiates `root`, and passes the derivative at each cut that it reaches to the bucket
    /// before that cut.
    fn differentiate(&mut self, root: Vector) {
        let computed = self.computed.insert(root.backward());
        self.cuts.retain(|cut| {
            let Some(derivative) = cut.leaf.grad_remove(computed) else { return true };
            let term = (cut.value.clone() * Matrix::from_inner(derivative)).sum();
            self.terms_by_bucket[cut.bucket].push(term);
            false
        });
    }
}

impl Iterator for BackwardPass {
    type Item = Vec<Matrix>;

    fn next(&mut self) -> Option<Vec<Matrix>> {
        let matrices = self.buckets.pop()?;
        if let Some(root) = self.terms_by_bucket.pop()?.into_iter().reduce(|sum, term| sum + term) {
            self.differentiate(root);
        }
        let computed = self.computed.as_mut()?;
        let gradient_of =
            |weight: &Matrix| weight.grad_remove(computed).expect("every weight is in the loss");
        Some(self.weights.tensors()[matrices].iter().map(gradient_of).collect())
    }
}
