//! Defines the frequencies at which the network sees every spectrum, whatever its kernel.
//!
//! The symmetric kernel is the fermionic one with an even spectrum A, since
//! K_sym(τ, ω) = (K(τ, ω) + K(τ, −ω))·(1 + e^(−ω))/2π. So the network knows only A, as a mass at
//! each node. An even A is held as the masses of its pairs ±ω.

use std::f64::consts::PI;
use std::sync::LazyLock;

use acctl_physics::numeric::{add_scaled, dot};
use acctl_physics::{Kernel, KernelSpan, OmegaGrid};

/// The encoder takes this many nodes as one token.
pub(super) const PATCH: usize = 16;
/// Either kernel's grid has this many frequencies, which are even in asinh(βω/KNEE).
pub(crate) const NODES: usize = 512;
pub(super) const HIGHEST: f64 = 800.0;
pub(super) const KNEE: f64 = 3.0;
/// A Gaussian is cut off at this many standard deviations.
const GAUSSIAN_REACH: f64 = 4.5;

static WHOLE: LazyLock<Nodes> = LazyLock::new(|| Nodes::new(false));
static FOLDED: LazyLock<Nodes> = LazyLock::new(|| Nodes::new(true));

/// Returns the grid of a kernel's results. The fermionic one is the nodes, and every second
/// frequency of the symmetric one is a node.
pub(crate) fn grid_of(kernel: Kernel) -> OmegaGrid {
    OmegaGrid::spanning(kernel, HIGHEST, Some(KNEE), NODES).expect("the window is finite")
}

/// A linear map that spreads the value at each node over its neighbours.
pub(super) struct Spreading {
    /// Each node has the first node that it reaches, and its factors from there on.
    rows: Vec<(usize, Vec<f64>)>,
    /// These are the sums of each node's factors.
    totals: Vec<f64>,
}

impl Spreading {
    /// Makes Gaussians over the `places`. Each node's has the deviation and the height given.
    fn gaussians(places: &[f64], shape_at: impl Fn(f64) -> (f64, f64)) -> Self {
        let row = |&centre: &f64| {
            let (deviation, height) = shape_at(centre);
            let [first, end] = [-GAUSSIAN_REACH, GAUSSIAN_REACH]
                .map(|reach| places.partition_point(|&place| place < centre + reach * deviation));
            let value =
                |place: &f64| height * (-0.5 * ((place - centre) / deviation).powi(2)).exp();
            (first, places[first..end].iter().map(value).collect())
        };
        let rows: Vec<(usize, Vec<f64>)> = places.iter().map(row).collect();
        Self { totals: rows.iter().map(|(_, factors)| factors.iter().sum()).collect(), rows }
    }

    pub(super) fn apply(&self, values: &[f64]) -> Vec<f64> {
        let mut spread = vec![0.0; values.len()];
        for ((first, factors), &value) in self.rows.iter().zip(values) {
            add_scaled(&mut spread[*first..][..factors.len()], value, factors);
        }
        spread
    }

    /// Returns each node's average of the values around it, weighted by its own factors.
    pub(super) fn average(&self, values: &[f64]) -> Vec<f64> {
        self.back(values).iter().zip(&self.totals).map(|(sum, total)| sum / total).collect()
    }

    /// Takes a derivative back through [`Self::average`].
    pub(super) fn back_through_average(&self, values: &[f64]) -> Vec<f64> {
        self.apply(
            &values.iter().zip(&self.totals).map(|(one, total)| one / total).collect::<Vec<_>>(),
        )
    }

    /// Applies the transpose, which takes a derivative back through the map.
    pub(super) fn back(&self, values: &[f64]) -> Vec<f64> {
        let gather = |(first, row): &(usize, Vec<f64>)| dot(&values[*first..][..row.len()], row);
        self.rows.iter().map(gather).collect()
    }
}

/// All the nodes, or for an even spectrum those above zero.
pub(super) struct Nodes {
    pub(super) is_even: bool,
    pub(super) omega: Vec<f64>,
    pub(super) steps: Vec<f64>,
    /// The pilots fall back on these masses where the data say nothing.
    pub(super) default: Vec<f64>,
    /// These take masses to a density at a resolution of 10 % and of 2 %, but no finer than 1/β and
    /// 0.4/β. For an even spectrum it is the density of C, up to a factor.
    pub(super) smearings: [Spreading; 2],
    /// This smooths masses over three nodes to each side.
    pub(super) blur: Spreading,
    /// This smooths over about one node, and near zero over a quarter of 1/β.
    pub(super) slight_blur: Spreading,
}

impl Nodes {
    pub(super) fn of(is_even: bool) -> &'static Self {
        if is_even { &FOLDED } else { &WHOLE }
    }

    fn new(is_even: bool) -> Self {
        let grid = grid_of(Kernel::Fermionic);
        let first = if is_even { NODES / 2 } else { 0 };
        let omega = grid.omega()[first..].to_vec();

        let default_at = |omega: &f64| {
            (1.0 + (omega / KNEE).powi(2)).powf(0.25) / (1.0 + (omega / 60.0).powi(2)).powf(0.6)
        };
        let total: f64 = omega.iter().map(default_at).sum();
        let smearing = |(share, least): (f64, f64)| {
            Spreading::gaussians(&omega, |centre| {
                let deviation = least.hypot(share * centre);
                let balance = if is_even { 1.0 + (-centre).exp() } else { 1.0 };
                (deviation, 1.0 / (deviation * balance))
            })
        };
        let indices: Vec<f64> = (0..omega.len()).map(|index| index as f64).collect();
        let steps = grid.steps()[first..].to_vec();
        let normalised = |deviation: f64| (deviation, 1.0 / (deviation * (2.0 * PI).sqrt()));
        Self {
            is_even,
            default: omega.iter().map(|omega| default_at(omega) / total).collect(),
            smearings: [(0.1, 1.0), (0.02, 0.4)].map(smearing),
            blur: Spreading::gaussians(&indices, |_| normalised(3.0)),
            slight_blur: Spreading::gaussians(&indices, |index| {
                normalised((0.25 / steps[index as usize]).hypot(0.8))
            }),
            steps,
            omega,
        }
    }

    pub(super) fn count(&self) -> usize {
        self.omega.len()
    }

    /// Returns the place among all the nodes of this set's first.
    pub(super) fn first(&self) -> usize {
        NODES - self.count()
    }

    /// Takes masses at all the nodes to these nodes.
    pub(super) fn fold(&self, masses: &[f64]) -> Vec<f64> {
        let partner = |node: usize| if self.is_even { masses[NODES - 1 - node] } else { 0.0 };
        (self.first()..NODES).map(|node| masses[node] + partner(node)).collect()
    }

    /// Takes a function at these nodes to all the nodes. It is the transpose of [`Self::fold`].
    pub(super) fn unfold(&self, values: &[f64]) -> Vec<f64> {
        values.iter().rev().take(self.first()).chain(values).copied().collect()
    }

    /// Takes masses at these nodes to all the nodes.
    pub(super) fn unfold_masses(&self, masses: &[f64]) -> Vec<f64> {
        let share = if self.is_even { 0.5 } else { 1.0 };
        self.unfold(masses).iter().map(|mass| share * mass).collect()
    }

    /// Returns the factors that take masses to a density with no smearing.
    pub(super) fn density_factors(&self) -> Vec<f64> {
        let balance = |omega: f64| if self.is_even { 1.0 + (-omega).exp() } else { 1.0 };
        self.omega
            .iter()
            .zip(&self.steps)
            .map(|(&omega, step)| 1.0 / (step * balance(omega)))
            .collect()
    }

    /// Returns ∫f² dω.
    pub(super) fn squared_length(&self, values: &[f64]) -> f64 {
        values.iter().zip(&self.steps).map(|(value, step)| value * value * step).sum()
    }
}

/// Converts between the spectra of one kernel and masses at the nodes.
#[derive(Debug)]
pub(super) struct KernelNodes {
    pub(super) span: KernelSpan,
    /// A unit mass of A at each frequency of the span is this much of the kernel's own spectrum.
    own_per_mass: Vec<f64>,
}

impl KernelNodes {
    pub(super) fn new(span: KernelSpan) -> Self {
        let is_symmetric = span.kernel() == Kernel::Symmetric;
        let factor = |omega: &f64| if is_symmetric { PI / (1.0 + (-omega).exp()) } else { 1.0 };
        Self { own_per_mass: span.grid().omega().iter().map(factor).collect(), span }
    }

    pub(super) fn is_symmetric(&self) -> bool {
        self.span.kernel() == Kernel::Symmetric
    }

    /// Takes the `factors` with which a spectrum enters an integral over the span's grid, and
    /// returns what a unit mass at each of the `nodes` adds to that.
    pub(super) fn responses(&self, nodes: &Nodes, factors: &[f64]) -> Vec<f64> {
        if self.is_symmetric() {
            return (1..NODES).step_by(2).map(|at| factors[at] * self.own_per_mass[at]).collect();
        }
        let share = if nodes.is_even { 0.5 } else { 1.0 };
        nodes.fold(factors).iter().map(|sum| share * sum).collect()
    }

    /// Returns the masses of a spectrum at the kernel's own nodes.
    pub(super) fn masses(&self, spectrum: &[f64]) -> Vec<f64> {
        let weights = self.span.grid().weights();
        let mass = |at: usize| spectrum[at] * weights[at] / self.own_per_mass[at];
        if !self.is_symmetric() {
            return (0..NODES).map(mass).collect();
        }
        let beside = |at: usize| match at {
            0 => mass(0),
            NODES => 0.0,
            _ => mass(at) / 2.0,
        };
        (1..NODES).step_by(2).map(|at| beside(at - 1) + mass(at) + beside(at + 1)).collect()
    }

    /// Returns the spectrum, on the span's grid, that has these `masses` at the `nodes`.
    pub(super) fn spectrum(&self, nodes: &Nodes, masses: &[f64]) -> Vec<f64> {
        let mut values = if self.is_symmetric() {
            let below = |node: usize| node.checked_sub(1).map_or(0.0, |node| masses[node]);
            let pair = |node: usize| [(below(node) + masses[node]) / 4.0, masses[node] / 2.0];
            (0..NODES / 2).flat_map(pair).collect()
        } else {
            nodes.unfold_masses(masses)
        };
        let factors = self.own_per_mass.iter().zip(self.span.grid().weights());
        for (value, (own_per_mass, weight)) in values.iter_mut().zip(factors) {
            *value *= own_per_mass / weight;
        }
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bosonic_spectrum_has_the_curve_of_its_masses_under_the_fermionic_kernel() {
        let grid = grid_of(Kernel::Symmetric);
        let spectrum: Vec<f64> =
            grid.omega().iter().map(|omega| (-((omega - 3.0) / 5.0).powi(2)).exp()).collect();
        let own = KernelNodes::new(KernelSpan::new(Kernel::Symmetric, grid.clone()).unwrap());
        let nodes = Nodes::of(true);
        let masses = own.masses(&spectrum);

        let returned = own.spectrum(nodes, &masses);
        for tau in [0.0, 0.2, 0.5] {
            let [direct, again] = [&spectrum, &returned]
                .map(|one| Kernel::Symmetric.transform(&[tau], &grid, one)[0]);
            let kernel: Vec<f64> =
                Nodes::of(false).omega.iter().map(|&x| Kernel::Fermionic.value(tau, x)).collect();
            let as_fermions = dot(&kernel, &nodes.unfold_masses(&masses));
            assert!((as_fermions / direct - 1.0).abs() < 1e-3, "{as_fermions} against {direct}");
            assert!((again / direct - 1.0).abs() < 1e-3, "{again} against {direct}");
        }
    }
}
