//! Reads the encoder's heads, which describe a posterior without drawing from it.

use acctl_physics::numeric::{add_scaled, dot, mean, peak};

use crate::dit::data::Features;
use crate::dit::nodes::{NODES, Nodes, PATCH};

/// The heads are the mean, the estimate, the two ends of a band at each of two resolutions, the
/// sign of a line, and the correction of the pilot's total. Each has a value at every node.
pub(super) const HEADS: usize = 8;
pub(super) const MEAN: usize = 0;
pub(super) const ESTIMATE: usize = 1;
pub(super) const BAND_ENDS: [[usize; 2]; 2] = [[2, 3], [4, 5]];
pub(super) const LINE: usize = 6;
pub(super) const TOTAL: usize = 7;

/// The mean and the estimate are factors on the middle pilot, once that is blurred and this mass
/// added.
const BASE_FLOOR: f64 = 1e-5;
/// A band's ends are measured in this share of the mean, to which the second share of its peak is
/// added.
const BAND_UNIT: [f64; 2] = [0.2, 0.03];
/// The logarithm of the distance to a band's end is no more than this.
const LARGEST_LOG_DISTANCE: f64 = 6.0;

/// The central 90 % of the posterior at one resolution.
pub(in crate::dit) struct Band {
    /// This is the density of the mean at that resolution.
    pub(in crate::dit) centre: Vec<f64>,
    /// The band ends this far below and above the centre.
    pub(in crate::dit) distances: [Vec<f64>; 2],
}

/// What the heads say of one curve, at its own [`Nodes`]. Masses are shares of the pilot's total.
pub(in crate::dit) struct Heads {
    pub(in crate::dit) nodes: &'static Nodes,
    pub(in crate::dit) mean: Vec<f64>,
    /// This has the least expected relative error. It is a kind of median, so lines that are
    /// possible but unlikely do not roughen it.
    pub(in crate::dit) estimate: Vec<f64>,
    /// These are at the resolutions of [`Nodes::smearings`].
    pub(in crate::dit) bands: [Band; 2],
    /// This is the probability that a line holds a tenth of the weight or more.
    pub(in crate::dit) line_probability: f64,
    /// These are the mean and the estimate at all the nodes, before an even spectrum is folded.
    pub(super) unfolded: [Vec<f64>; 2],
}

/// Returns where a head's value at a node lies among a curve's outputs.
pub(super) fn place_of(head: usize, node: usize) -> usize {
    (node / PATCH * HEADS + head) * PATCH + node % PATCH
}

/// Returns the values of each head at all the nodes, from a curve's `outputs`.
///
/// Neighbouring nodes have separate weights, whose errors would make a head jagged, so each is
/// smoothed slightly. The mean is judged only at 10 % resolution, and takes its detail from the
/// estimate.
fn values_of(outputs: &[f32]) -> [Vec<f64>; HEADS] {
    let Nodes { blur, slight_blur, .. } = Nodes::of(false);
    let mut values: [Vec<f64>; HEADS] = std::array::from_fn(|head| {
        let values: Vec<f64> =
            (0..NODES).map(|node| outputs[place_of(head, node)].into()).collect();
        slight_blur.average(&values)
    });
    let mut difference = values[MEAN].clone();
    add_scaled(&mut difference, -1.0, &values[ESTIMATE]);
    values[MEAN] = blur.average(&difference);
    let estimate = values[ESTIMATE].clone();
    add_scaled(&mut values[MEAN], 1.0, &estimate);
    values
}

/// Takes the derivatives by the heads' [values](values_of) back to a curve's outputs. The estimate
/// counts as fixed in the mean.
pub(super) fn back_to_outputs(mut by_values: [Vec<f64>; HEADS]) -> Vec<f32> {
    let Nodes { blur, slight_blur, .. } = Nodes::of(false);
    by_values[MEAN] = blur.back_through_average(&by_values[MEAN]);
    let mut by_outputs = vec![0.0; HEADS * NODES];
    for (head, by_values) in by_values.iter().enumerate() {
        for (node, value) in slight_blur.back_through_average(by_values).into_iter().enumerate() {
            by_outputs[place_of(head, node)] = value as f32;
        }
    }
    by_outputs
}

/// Returns masses that add up to `sum`.
fn softmax(logits: Vec<f64>, sum: f64) -> Vec<f64> {
    let largest = logits.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    // The floor keeps every ratio to the mean finite.
    let factors: Vec<f64> = logits.iter().map(|logit| (logit - largest).max(-40.0).exp()).collect();
    let total: f64 = factors.iter().sum();
    factors.iter().map(|factor| sum * factor / total).collect()
}

impl Heads {
    /// Reads the `outputs` of the encoder for one curve.
    pub(in crate::dit) fn new(curve: Features, outputs: &[f32]) -> Self {
        let nodes = curve.nodes();
        let values = values_of(outputs);
        let output = |head: usize, node: usize| values[head][node];
        let base = Nodes::of(false).blur.apply(&curve.pilot(1));
        let base: Vec<f64> = base.iter().map(|mass| (mass + BASE_FLOOR).ln()).collect();
        let correction = mean(&values[TOTAL]);
        let total = (curve.doubt_about_total() * correction).clamp(-2.0, 2.0).exp();
        let unfolded = [MEAN, ESTIMATE].map(|head| {
            softmax((0..NODES).map(|node| output(head, node) + base[node]).collect(), total)
        });
        let [mean_masses, estimate] = unfolded.each_ref().map(|masses| nodes.fold(masses));

        let bands = [0, 1].map(|resolution| {
            let centre = nodes.smearings[resolution].apply(&mean_masses);
            let floor = BAND_UNIT[1] * peak(&centre);
            let distances = BAND_ENDS[resolution].map(|head| {
                let distance = |(node, centre): (usize, &f64)| {
                    let log = output(head, node).min(LARGEST_LOG_DISTANCE);
                    BAND_UNIT[0] * (centre + floor) * log.exp()
                };
                (nodes.first()..).zip(&centre).map(distance).collect()
            });
            Band { centre, distances }
        });
        // Each node's sign counts by the pilot's mass there.
        let logit = dot(&values[LINE], &curve.pilot(1)) + mean(&values[LINE]);
        let line_probability = 1.0 / (1.0 + (-logit).exp());
        Self { nodes, mean: mean_masses, estimate, bands, line_probability, unfolded }
    }

    /// Averages these with the heads of the `mirrored` curve. The posterior has that symmetry, and
    /// the network has it only roughly.
    pub(in crate::dit) fn average_with_mirrored(&mut self, mut mirrored: Self) {
        self.line_probability = (self.line_probability + mirrored.line_probability) / 2.0;
        for (own, other) in self.functions().into_iter().zip(mirrored.functions()) {
            other.reverse();
            add_scaled(own, 1.0, other);
            own.iter_mut().for_each(|value| *value /= 2.0);
        }
    }

    fn functions(&mut self) -> Vec<&mut Vec<f64>> {
        let mut functions = vec![&mut self.mean, &mut self.estimate];
        for Band { centre, distances: [below, above] } in &mut self.bands {
            functions.extend([centre, below, above]);
        }
        functions
    }
}
