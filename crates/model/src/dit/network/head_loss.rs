//! Scores the heads against a true spectrum, and differentiates that score by their outputs.
//!
//! Each head has the loss whose least expectation is what it stands for:
//!
//! - The mean has a squared error at 10 % resolution, whose weight does not depend on the truth.
//! - The estimate has its error over that of a pilot, at 10 % resolution and point by point. So an
//!   easy curve counts as much as a hard one, and a smooth truth more than one with lines, which no
//!   estimate gets right.
//! - A band's end at the level q has the loss max(q·d, (q − 1)·d) of the truth's distance d.
//! - The sign of a line has the cross-entropy.

use acctl_physics::numeric::{add_scaled, dot};

use super::heads::{BAND_ENDS, Band, ESTIMATE, HEADS, Heads, LINE, MEAN, TOTAL, back_to_outputs};
use crate::dit::data::Features;
use crate::dit::nodes::{NODES, Nodes};

/// The estimate's loss is this times its relative error, over the middle pilot's plus a floor. The
/// floors are those at 10 % resolution and point by point.
const ESTIMATE_WEIGHT: f64 = 0.2;
const ERROR_FLOORS: [f64; 2] = [0.025, 0.06];
/// These weigh the bands' losses at the coarse and the fine resolution.
const BAND_WEIGHTS: [f64; 2] = [3.0, 0.7];
const LINE_WEIGHT: f64 = 0.05;
/// A band leaves out this share of the posterior on each side, and is this many deviations wide.
const TAIL_SHARE: f64 = 0.05;
const BAND_DEVIATIONS: f64 = 3.3;
/// The mean's loss is capped here, so that one surprise does not swamp a batch.
const LARGEST_MEAN_LOSS: f64 = 5.0;
/// A spectrum has a line if this share of its weight stands above the second number times its
/// blurred self. A line of a tenth of the weight, on one or two nodes, does about that.
const LINE_EXCESS: [f64; 2] = [0.05, 2.5];

/// A sum of losses, with its derivative by the values of one curve's heads.
struct Score<'a> {
    curve: Features<'a>,
    heads: &'a Heads,
    loss: f64,
    derivative: [Vec<f64>; HEADS],
}

/// Returns the squared length of `found` − `truth`, and the derivative of half of that by `found`.
fn difference(nodes: &Nodes, found: &[f64], truth: &[f64]) -> (f64, Vec<f64>) {
    let difference: Vec<f64> =
        found.iter().zip(truth).map(|(found, truth)| found - truth).collect();
    let derivative = difference.iter().zip(&nodes.steps).map(|(value, step)| value * step);
    (nodes.squared_length(&difference), derivative.collect())
}

impl Score<'_> {
    /// Takes the derivative by the masses of the mean or the estimate back through their softmax.
    fn set_by_masses(&mut self, head: usize, by_masses: &[f64]) {
        let masses = &self.heads.unfolded[head];
        let by_masses = self.heads.nodes.unfold(by_masses);
        let by_log_total = dot(masses, &by_masses);
        let average = by_log_total / masses.iter().sum::<f64>();
        let by_total = self.curve.doubt_about_total() * by_log_total / NODES as f64;
        for node in 0..NODES {
            self.derivative[head][node] = masses[node] * (by_masses[node] - average);
            self.derivative[TOTAL][node] += by_total;
        }
    }

    fn add_mean(&mut self, truth: &[f64]) {
        let nodes = self.heads.nodes;
        let Band { centre, distances: [below, above] } = &self.heads.bands[0];
        let widths: Vec<f64> =
            below.iter().zip(above).map(|(below, above)| below + above).collect();
        let size = nodes.squared_length(centre).sqrt();
        let expected = nodes.squared_length(&widths).sqrt() / BAND_DEVIATIONS + 0.01 * size;

        let (square, by_density) = difference(nodes, centre, truth);
        let loss = square / (2.0 * size * expected);
        self.loss += loss.min(LARGEST_MEAN_LOSS);
        let factor = f64::from(loss < LARGEST_MEAN_LOSS) / (size * expected);
        let by_masses = nodes.smearings[0].back(&by_density);
        self.set_by_masses(MEAN, &by_masses.iter().map(|one| factor * one).collect::<Vec<_>>());
    }

    /// `truth` is given as masses, and as their density at 10 % resolution.
    fn add_estimate(&mut self, truth: &[f64], smeared_truth: &[f64]) {
        let Heads { nodes, estimate, .. } = self.heads;
        let pilot = nodes.fold(&self.curve.pilot(1));
        let mut add_error = |found: &[f64], pilot: &[f64], truth: &[f64], floor: f64| {
            let (square, mut by_density) = difference(nodes, found, truth);
            let distance = (square + 1e-14).sqrt();
            let of_pilot = difference(nodes, pilot, truth).0.sqrt();
            let factor = ESTIMATE_WEIGHT / (of_pilot + floor * nodes.squared_length(truth).sqrt());
            self.loss += factor * distance;
            by_density.iter_mut().for_each(|one| *one *= factor / distance);
            by_density
        };
        let smearing = &nodes.smearings[0];
        let [found, of_pilot] = [estimate, &pilot].map(|masses| smearing.apply(masses));
        let mut by_masses =
            smearing.back(&add_error(&found, &of_pilot, smeared_truth, ERROR_FLOORS[0]));

        let factors = nodes.density_factors();
        let density = |masses: &[f64]| -> Vec<f64> {
            masses.iter().zip(&factors).map(|(mass, factor)| mass * factor).collect()
        };
        let by_density =
            add_error(&density(estimate), &density(&pilot), &density(truth), ERROR_FLOORS[1]);
        add_scaled(&mut by_masses, 1.0, &density(&by_density));
        self.set_by_masses(ESTIMATE, &by_masses);
    }

    fn add_band(&mut self, resolution: usize, truth: &[f64]) {
        let nodes = self.heads.nodes;
        let Band { centre, distances } = &self.heads.bands[resolution];
        let factor = BAND_WEIGHTS[resolution] / dot(centre, &nodes.steps);
        for ((side, distances), head) in
            [-1.0, 1.0].into_iter().zip(distances).zip(BAND_ENDS[resolution])
        {
            for (index, distance) in distances.iter().enumerate() {
                let beyond = side * (truth[index] - centre[index]) - distance;
                let slope = if beyond > 0.0 { 1.0 - TAIL_SHARE } else { -TAIL_SHARE };
                let slope = slope * factor * nodes.steps[index];
                self.loss += slope * beyond;
                self.derivative[head][nodes.first() + index] = -slope * distance;
            }
        }
    }

    fn add_line(&mut self, truth: &[f64]) {
        let blurred = self.heads.nodes.blur.apply(truth);
        let excess = |(mass, blurred): (&f64, f64)| (mass - LINE_EXCESS[1] * blurred).max(0.0);
        let has_line = truth.iter().zip(blurred).map(excess).sum::<f64>() > LINE_EXCESS[0];
        let probability = self.heads.line_probability;
        let of_truth = if has_line { probability } else { 1.0 - probability };
        self.loss -= LINE_WEIGHT * (of_truth + 1e-12).ln();
        let by_logit = LINE_WEIGHT * (probability - f64::from(has_line));
        for (node, mass) in self.curve.pilot(1).into_iter().enumerate() {
            self.derivative[LINE][node] = by_logit * (mass + 1.0 / NODES as f64);
        }
    }
}

/// Returns the loss of a curve's `heads` against the true masses at its nodes, and the derivative
/// by each of the encoder's outputs. The bands and the weights count as fixed in it.
pub(in crate::dit) fn head_loss(curve: Features, heads: &Heads, truth: &[f64]) -> (f64, Vec<f32>) {
    let truths = heads.nodes.smearings.each_ref().map(|smearing| smearing.apply(truth));
    let mut score =
        Score { curve, heads, loss: 0.0, derivative: std::array::from_fn(|_| vec![0.0; NODES]) };
    score.add_mean(&truths[0]);
    score.add_estimate(truth, &truths[0]);
    score.add_band(0, &truths[0]);
    score.add_band(1, &truths[1]);
    score.add_line(truth);
    (score.loss, back_to_outputs(score.derivative))
}
