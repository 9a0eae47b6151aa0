//! Simulates the curves that the network is trained on.
//!
//! Reducing a measurement to its modes costs several times all the rest of an example. So examples
//! share a fixed set of *setups*, each an axis, a grid and a covariance whose modes are found once.
//! An example picks one that resolves its spectrum, and has its own level and draw of the noise.

use std::f64::consts::TAU;
use std::sync::OnceLock;

use acctl_physics::numeric::{column_products, dot, peak};
use acctl_physics::random::{Purpose, Stream, log_uniform, normal, stream, uniform};
use acctl_physics::{Axis, AxisPoints, Kernel, Likelihood, MeasurementRanges, Noise, PriorSampler};

use super::features::{features_of, reference};
use super::modes::Modes;
use crate::dit::nodes::{KernelNodes, Nodes};

const SETUPS: usize = 512;
/// These shares of the setups are at Matsubara frequencies, and of Legendre coefficients.
const MATSUBARA_SHARE: f64 = 0.25;
const LEGENDRE_SHARE: f64 = 0.05;
/// This share of the fermionic setups at Matsubara frequencies are self-energies.
const SELF_ENERGY_SHARE: f64 = 0.3;
/// A setup resolves a spectrum if it reaches this many times the mean |ω|. Beyond its reach any
/// weight could hide, and a simulation's grid is chosen so that none does.
const LEAST_REACH: f64 = 2.0;
/// After so many setups that do not resolve a spectrum, the next is taken as it is.
const MAX_ATTEMPTS: usize = 12;
/// Relative noise follows a curve down to this share of its peak.
const FAINTEST_FOLLOWED: f64 = 1e-4;
/// The total of a spectrum, in the unit that a measured curve would be given, is in this range.
const TOTALS: [f64; 2] = [0.8, 2.5];
/// The truth is taken as no more than this factor from the pilot's total. A rare curve shows
/// almost none of its spectrum, and would swamp a batch.
const LARGEST_SURPRISE: f64 = 4.0;

struct Setup {
    /// These are the modes at an equivalent noise of about one.
    modes: Modes,
    reach: f64,
}

/// Simulates curves of one kernel.
pub(in crate::dit) struct Simulator {
    kernel: KernelNodes,
    prior: PriorSampler,
    ranges: MeasurementRanges,
    setups: Vec<OnceLock<Setup>>,
}

impl Simulator {
    pub(in crate::dit) fn new(
        kernel: KernelNodes,
        prior: PriorSampler,
        ranges: MeasurementRanges,
    ) -> Self {
        Self { kernel, prior, ranges, setups: (0..SETUPS).map(|_| OnceLock::new()).collect() }
    }

    /// Draws a spectrum and measures it. Returns the features, and the true mass at every node as
    /// a share of the pilot's total.
    pub(in crate::dit) fn example(&self, rng: &mut Stream) -> (Vec<f32>, Vec<f32>) {
        let nodes = Nodes::of(self.kernel.is_symmetric());
        let mut masses = self.kernel.masses(&self.prior.draw(rng));
        let total = log_uniform(rng, TOTALS);
        let factor = total / masses.iter().sum::<f64>();
        masses.iter_mut().for_each(|mass| *mass *= factor);

        let distances: Vec<f64> = nodes.omega.iter().map(|omega| omega.abs()).collect();
        let least_reach = LEAST_REACH * dot(&distances, &masses) / total;
        let mut setup = self.draw_setup(rng);
        for _ in 0..MAX_ATTEMPTS {
            if setup.reach < least_reach {
                setup = self.draw_setup(rng);
            }
        }

        let mut modes = setup.modes.in_unit((total * log_uniform(rng, self.ranges.sigma)).recip());
        let exact = column_products(&modes.functions, &masses);
        modes.data = exact.into_iter().map(|value| value + normal(rng)).collect();
        let (features, found) = features_of(&modes, &nodes.default);
        let unit = found.clamp(total / LARGEST_SURPRISE, total * LARGEST_SURPRISE);
        let truth = nodes.unfold_masses(&masses).into_iter().map(|mass| (mass / unit) as f32);
        (features, truth.collect())
    }

    fn draw_setup(&self, rng: &mut Stream) -> &Setup {
        let index = uniform(rng, [0.0, SETUPS as f64]) as usize;
        let rng = &mut stream(Purpose::Basis, 0, self.kernel.span.kernel() as u64, index as u64);
        self.setups[index].get_or_init(|| self.make_setup(rng))
    }

    fn make_setup(&self, rng: &mut Stream) -> Setup {
        let span = &self.kernel.span;
        let choice = uniform(rng, [0.0, 1.0]);
        let (points, noise) = if choice < MATSUBARA_SHARE {
            self.draw_frequencies(rng)
        } else if choice < MATSUBARA_SHARE + LEGENDRE_SHARE {
            let count = log_uniform(rng, [12.0, 80.0]) as usize;
            let orders = (0..count).map(|order| order as f64).collect();
            (AxisPoints::new(Axis::Legendre, orders, count), Noise::independent(vec![1.0; count]))
        } else {
            self.draw_times(rng)
        };

        let count = points.positions.len();
        let forward = span.onto(count, |omega| points.line(span.kernel(), omega));
        let nodes = Nodes::of(self.kernel.is_symmetric());
        let mut modes = Likelihood::new(&forward, &vec![0.0; count], &noise)
            .and_then(|likelihood| Modes::new(&self.kernel, nodes, &likelihood, &[]))
            .expect("the decompositions of a finite matrix converge");

        let factor = modes.precision_over(reference(nodes)).recip();
        modes.functions *= faer::Scale(factor);
        modes.singular.iter_mut().for_each(|value| *value *= factor);
        Setup { modes, reach: points.reach(span.kernel()) }
    }

    /// Draws times and their noise. Relative noise follows the curve of some spectrum of the prior.
    fn draw_times(&self, rng: &mut Stream) -> (AxisPoints, Noise) {
        let span = &self.kernel.span;
        let mut measurement = self.ranges.draw(rng);
        // Fermionic curves seldom stop at β/2, as symmetric ones do.
        let stops_early = |tau: &[f64]| tau[tau.len() - 1] < 0.75;
        if !self.kernel.is_symmetric() && stops_early(measurement.tau()) {
            measurement = self.ranges.draw(rng);
        }
        let tau = measurement.tau().to_vec();
        let g = span.kernel().transform(&tau, span.grid(), &self.prior.draw(rng));
        let faintest = FAINTEST_FOLLOWED * peak(&g);
        let noise = measurement.noise(&g.iter().map(|g| g.max(faintest)).collect::<Vec<_>>());
        let count = tau.len();
        (AxisPoints::new(Axis::Time, tau, count), noise)
    }

    /// Draws Matsubara frequencies and their noise. A self-energy's grows as ω², and its constant
    /// is unknown.
    fn draw_frequencies(&self, rng: &mut Stream) -> (AxisPoints, Noise) {
        let is_fermionic = self.kernel.span.kernel() == Kernel::Fermionic;
        let count = log_uniform(rng, self.ranges.points.map(|count| count as f64 / 2.0)) as usize;
        let count = count.max(4);
        let offset = if is_fermionic { 0.5 } else { 0.0 };
        let frequencies: Vec<f64> = (0..count).map(|n| TAU * (n as f64 + offset)).collect();
        let positions = frequencies.repeat(1 + usize::from(is_fermionic));
        let points = AxisPoints::new(Axis::Matsubara, positions, count);

        let is_self_energy = is_fermionic && uniform(rng, [0.0, 1.0]) < SELF_ENERGY_SHARE;
        let power = match is_self_energy {
            true => 1.0,
            false if uniform(rng, [0.0, 1.0]) < 0.5 => 0.0,
            false => uniform(rng, [-0.5, 0.5]),
        };
        let corner = log_uniform(rng, [10.0, 300.0]);
        let sigma = points.positions.iter().map(|nu| (1.0 + (nu / corner).powi(2)).powf(power));
        let noise = Noise::independent(sigma.collect());
        let noise = if is_self_energy { noise.with_free_offset(points.constant()) } else { noise };
        (points, noise)
    }
}
