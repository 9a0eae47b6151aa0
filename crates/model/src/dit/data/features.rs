//! Makes the features of a curve: its pilots, and how well it measures each mode and frequency.
//!
//! Precision is stated against a reference, which is white noise on 201 even times. The curve's
//! *equivalent noise* is that at which the reference would tell as much about the pilot.

use std::sync::OnceLock;

use acctl_physics::numeric::{column_products, weighted_gram};
use acctl_physics::{Kernel, linspace};
use faer::linalg::solvers::{Llt, Solve};
use faer::{Col, Mat, Side};

use super::modes::Modes;
use super::pilots;
use crate::dit::nodes::{NODES, Nodes};

pub(in crate::dit) const PILOTS: usize = 3;
/// The precision of this many modes is compared with the reference's.
const COMPARED_MODES: usize = 18;
/// The facts are the equivalent noise, the evenness, each pilot's misfit, those comparisons, and
/// the doubt about the total.
pub(in crate::dit) const FACTS: usize = 2 + PILOTS + COMPARED_MODES + 1;
/// Each pilot and the sensitivity have a value at every node. The facts follow them.
pub(in crate::dit) const FEATURE_COUNT: usize = (PILOTS + 1) * NODES + FACTS;

const REFERENCE_TIMES: usize = 201;
/// The equivalent noise is sought within this range, by this many bisections.
const NOISE_RANGE: [f64; 2] = [1e-7, 0.1];
const BISECTIONS: usize = 9;
/// The logarithm of a pilot's mass is shown as no less than this.
const LEAST_LOG_MASS: f64 = -24.0;
/// A misfit is shown as no more than this χ².
const LARGEST_CHI2: f64 = 1e8;

/// Returns the modes of the reference, at unit noise.
pub(super) fn reference(nodes: &'static Nodes) -> &'static Modes {
    static MODES: [OnceLock<Modes>; 2] = [OnceLock::new(), OnceLock::new()];
    MODES[usize::from(nodes.is_even)].get_or_init(|| {
        // So few times have the same leading modes, if each is weighted by those that it stands
        // for.
        let times: Vec<f64> = linspace(0.0, 1.0, REFERENCE_TIMES);
        let kept = merged_times();
        let responses = Mat::from_fn(nodes.count(), kept.len(), |i, k| {
            let (index, count) = kept[k];
            let value = |omega: f64| Kernel::Fermionic.value(times[index], omega);
            let omega = nodes.omega[i];
            let value =
                if nodes.is_even { (value(omega) + value(-omega)) / 2.0 } else { value(omega) };
            value * (count as f64).sqrt()
        });
        Modes::of_responses(nodes, &responses, &vec![0.0; kept.len()]).expect("it converges")
    })
}

/// Returns the middle index and the length of each run of the reference's times. The runs are
/// longest in the middle, where curves vary slowly.
fn merged_times() -> Vec<(usize, usize)> {
    let lengths = [[1; 8].as_slice(), &[3; 4], &[5; 3], &[7; 2], &[9, 13, 19]].concat();
    let mut start = 0;
    let mut runs = Vec::new();
    for length in lengths {
        let middle = start + length / 2;
        runs.extend([(middle, length), (REFERENCE_TIMES - 1 - middle, length)]);
        start += length;
    }
    runs.push((REFERENCE_TIMES / 2, REFERENCE_TIMES - 2 * start));
    runs
}

/// Factors 1 + precision·`gram`.
fn factored(gram: &Mat<f64>, precision: f64) -> Option<Llt<f64>> {
    let entry = |i, j| precision * gram[(i, j)] * if i == j { 1.0 + 1e-13 } else { 1.0 };
    let matrix = Mat::from_fn(gram.nrows(), gram.ncols(), |i, j| entry(i, j) + f64::from(i == j));
    matrix.llt(Side::Lower).ok()
}

/// Returns the information on each mode, given those before it: the logarithm of its pivot.
fn information(gram: &Mat<f64>, precision: f64) -> Vec<f64> {
    let Some(cholesky) = factored(gram, precision) else { return vec![0.0; gram.nrows()] };
    cholesky.L().diagonal().column_vector().iter().map(|pivot| pivot.ln()).collect()
}

/// Returns the root of the share of the `pilot` whose weight the data do not see. It is tiny if
/// they hold both ends of a curve in time.
fn doubt_about_total(modes: &Modes, pilot: &[f64]) -> f64 {
    let Some(cholesky) = factored(&weighted_gram(&modes.functions, pilot), 1.0) else { return 0.0 };
    let overlaps = Col::from_iter(column_products(&modes.functions, pilot));
    let seen = overlaps.transpose() * cholesky.solve(&overlaps);
    (1.0 - seen / pilot.iter().sum::<f64>()).max(0.0).sqrt()
}

/// Returns the equivalent noise, and by how much the information on each mode exceeds that of the
/// reference at that noise.
fn equivalent_noise(modes: &Modes, pilot: &[f64]) -> (f64, Vec<f64>) {
    let own = information(&weighted_gram(&modes.functions, pilot), 1.0);
    let total: f64 = own.iter().sum();
    let gram = weighted_gram(&reference(modes.nodes).functions, pilot);

    let [mut low, mut high] = NOISE_RANGE;
    let mut of_reference = Vec::new();
    for _ in 0..BISECTIONS {
        let noise = (low * high).sqrt();
        of_reference = information(&gram, noise.powi(-2));
        *(if of_reference.iter().sum::<f64>() > total { &mut low } else { &mut high }) = noise;
    }
    let at = |values: &[f64], k: usize| values.get(k).copied().unwrap_or(0.0);
    let excess = (0..COMPARED_MODES).map(|k| at(&own, k) - at(&of_reference, k));
    ((low * high).sqrt(), excess.collect())
}

/// Returns one plus the χ² of a line at each node. The first mode is left out, since a sum rule
/// makes it precise and it says nothing of the shape.
fn visibility(modes: &Modes, precision: f64) -> Vec<f64> {
    let mut sums = vec![1.0; modes.nodes.count()];
    for k in 1..modes.data.len() {
        for (sum, value) in sums.iter_mut().zip(modes.functions.col_as_slice(k)) {
            *sum += precision * value * value;
        }
    }
    sums
}

/// Raises the noise of data that are more precise than any that the network was trained on. Their
/// pilots would not converge, and the fit of each sample still meets the true errors.
fn no_finer_than_trained(mut modes: Modes) -> Modes {
    let excess = modes.precision_over(reference(modes.nodes)) * NOISE_RANGE[0];
    if excess > 1.0 {
        modes.data.iter_mut().for_each(|value| *value /= excess);
        return modes.in_unit(excess.recip());
    }
    modes
}

/// Returns the features of a curve with these `modes`, and the total of its last pilot. The pilots
/// fall back on the `default` masses.
pub(in crate::dit) fn features_of(modes: &Modes, default: &[f64]) -> (Vec<f32>, f64) {
    let nodes = modes.nodes;
    let unit = modes.total();
    let modes = &no_finer_than_trained(modes.in_unit(unit));
    let pilots = pilots::fit(modes, default);
    let totals = pilots.each_ref().map(|masses| masses.iter().sum::<f64>());
    let (noise, excess) = equivalent_noise(modes, &pilots[1]);

    let mut features = Vec::with_capacity(FEATURE_COUNT);
    for (masses, total) in pilots.iter().zip(totals) {
        let shown = |mass: f64| (mass / total).ln().max(LEAST_LOG_MASS);
        features.extend(nodes.unfold_masses(masses).into_iter().map(shown));
    }
    let of_reference = visibility(reference(nodes), noise.powi(-2));
    let ratios = visibility(modes, 1.0).into_iter().zip(of_reference);
    let sensitivity: Vec<f64> =
        ratios.map(|(own, reference)| ((own / reference).ln() / 6.0).clamp(-3.0, 3.0)).collect();
    features.extend(nodes.unfold(&sensitivity));

    features.extend([noise.ln() / 4.0 + 2.0, f64::from(nodes.is_even)]);
    // Each mode that was left out would have added about one to χ².
    let left_out = (Modes::most_of(nodes) - modes.data.len()) as f64;
    let misfit =
        |masses: &Vec<f64>| (modes.chi2(masses).min(LARGEST_CHI2) + left_out).ln_1p() / 4.0;
    features.extend(pilots.iter().map(misfit));
    features.extend(excess.iter().map(|excess| (excess / 2.0).clamp(-3.0, 3.0)));
    features.push(doubt_about_total(modes, &pilots[PILOTS - 1]));
    (features.into_iter().map(|value| value as f32).collect(), unit * totals[PILOTS - 1])
}

/// Reads the features of one curve.
#[derive(Clone, Copy)]
pub(in crate::dit) struct Features<'a>(pub(in crate::dit) &'a [f32]);

impl<'a> Features<'a> {
    /// Cuts row-major features into those of each curve.
    pub(in crate::dit) fn of_curves(rows: &'a [f32]) -> Vec<Self> {
        rows.chunks(FEATURE_COUNT).map(Self).collect()
    }

    /// Returns the logarithm of a pilot's mass at every node.
    pub(in crate::dit) fn log_pilot(self, pilot: usize) -> &'a [f32] {
        &self.0[pilot * NODES..][..NODES]
    }

    /// Returns a pilot's mass at every node.
    pub(in crate::dit) fn pilot(self, pilot: usize) -> Vec<f64> {
        self.log_pilot(pilot).iter().map(|log| f64::from(log.exp())).collect()
    }

    /// Returns, at every node, how much better than the reference the curve sees a line there.
    pub(in crate::dit) fn sensitivity(self) -> &'a [f32] {
        &self.0[PILOTS * NODES..][..NODES]
    }

    pub(in crate::dit) fn facts(self) -> &'a [f32] {
        &self.0[FEATURE_COUNT - FACTS..]
    }

    pub(in crate::dit) fn doubt_about_total(self) -> f64 {
        self.facts()[FACTS - 1].into()
    }

    pub(in crate::dit) fn nodes(self) -> &'static Nodes {
        Nodes::of(self.facts()[1] > 0.5)
    }

    /// Returns the features of the curve G(β − τ), whose spectrum is A(−ω).
    pub(in crate::dit) fn mirrored(self) -> Vec<f32> {
        let mut features = self.0.to_vec();
        features.chunks_exact_mut(NODES).for_each(<[f32]>::reverse);
        features
    }
}
