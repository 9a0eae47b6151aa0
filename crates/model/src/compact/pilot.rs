//! Makes the pilot fit: a quick maximum-entropy spectrum on a coarse grid, shown to the network.
//!
//! Over a wide window, the width of a peak shows in the modes' coefficients only as a delicate
//! cancellation. The fit undoes it, so the network starts from something like a spectrum. It is the
//! same function of the data in training and in use, so it need not converge.
//!
//! The spectrum is a mass at each node of the coarse grid. With the modes measured as μ, with
//! covariance P, the masses m minimise α·KL(m‖m₀) + ½·rᵀ(P + ε²)⁻¹r, where r = Aᵀm − μ. The noise
//! floor ε falls from one Newton step to the next. Trained models depend on every constant here.

use acctl_physics::numeric::{dot, weighted_gram};
use faer::linalg::solvers::Solve;
use faer::{Col, ColRef, Mat, Side};

use super::bases::PriorBases;
use super::mode_posterior::ModePosterior;

const MAX_NODES: usize = 128;
/// This is α, the weight of the entropy against the data.
const ENTROPY_WEIGHT: f64 = 2.0;
const MAX_ITERATIONS: usize = 16;
/// The floor ε starts at this.
const FIRST_FLOOR: f64 = 1.0;
/// The early masses are those of the last step whose ε is at least this.
const EARLY_FLOOR: f64 = 0.03;
/// The floor ε never falls below this.
const LOWEST_FLOOR: f64 = 1e-5;
/// The floor ε is multiplied by this after a step that went as planned.
const FLOOR_FACTOR: f64 = 0.3;
/// At the last floor, the fit stops once a step's masses stray from the plan by less than this.
const STEP_TOLERANCE: f64 = 3e-3;
/// No step takes a mass below this.
const LEAST_MASS: f64 = 1e-14;

/// The parts of the fit that do not depend on the curve.
#[derive(Clone, Debug)]
pub(super) struct PilotFit {
    /// This is A, of nodes × modes. A row holds the modes' coefficients of a unit mass at its node.
    response: Mat<f64>,
    /// This is m₀, the masses of the prior's mean.
    default_mass: Vec<f64>,
}

/// The state of the fit when it stopped.
struct PilotSolution {
    mass: Vec<f64>,
    /// These are the masses at a middling floor, which depend little on the noise.
    early_mass: Vec<f64>,
    floor: f64,
    /// This is α·(P + ε²), of modes × modes.
    ridge: Mat<f64>,
    /// This is the lower Cholesky factor of Aᵀ·diag(m)·A plus the ridge.
    hessian_factor: Mat<f64>,
}

impl PilotFit {
    pub(super) fn new(bases: &PriorBases) -> Self {
        let total_row = bases.total_row();
        let mean = bases.modes().next().expect("the mean");
        // Each node stands for this many neighbouring frequencies.
        let stride = total_row.len().div_ceil(MAX_NODES);
        let fine_mass: Vec<f64> = mean.iter().zip(&total_row).map(|(c, w)| c * w + 1e-9).collect();
        let default_mass: Vec<f64> =
            fine_mass.chunks(stride).map(|block| block.iter().sum()).collect();

        // Each row of the analysis is paired with what it gives for the prior's mean.
        let analysis: Vec<(&[f64], f64)> =
            bases.analysis().map(|row| (row, dot(row, mean))).collect();
        // A node is at the first of its frequencies, or in their middle if the grid has both signs.
        let offset = if bases.span().grid().omega()[0] < 0.0 { stride / 2 } else { 0 };
        let response = Mat::from_fn(default_mass.len(), bases.visible_modes(), |node, mode| {
            if mode == 0 {
                return 1.0;
            }
            let frequency = (node * stride + offset).min(total_row.len() - 1);
            let (row, of_mean) = analysis[mode - 1];
            row[frequency] / total_row[frequency] - of_mean
        });
        Self { response, default_mass }
    }

    /// There is a feature for each node, three for each pair of nodes, one for each mode, and one
    /// for the floor.
    pub(super) fn feature_count(&self) -> usize {
        let nodes = self.default_mass.len();
        nodes + 3 * nodes.div_ceil(2) + self.response.ncols() + 1
    }

    /// Fits the measured coefficients, adds the features of the fit, and returns its total mass.
    pub(super) fn add_features(&self, measured: &ModePosterior, features: &mut Vec<f64>) -> f64 {
        let PilotSolution { mass, early_mass, floor, ridge, hessian_factor } = self.solve(measured);
        let total = mass.iter().sum::<f64>();
        let nodes = mass.len() as f64;
        let modes = ridge.nrows();

        // The network sees the root of the mass at each node. For each pair of nodes, it sees the
        // root of the early mass and the logarithm of the final mass.
        let amplitude = |mass: f64| (mass / total * nodes / 2.0).sqrt();
        features.extend(mass.iter().map(|&mass| amplitude(mass)));
        features.extend(early_mass.chunks(2).map(|pair| amplitude(pair.iter().sum::<f64>() / 2.0)));
        let pair_shares: Vec<f64> =
            mass.chunks(2).map(|pair| pair.iter().sum::<f64>() / total).collect();
        features.extend(pair_shares.iter().map(|share| (share + 1e-7).ln() / 6.0 + 1.5));

        // These say how far the data, and not the entropy, fix each pair of nodes and each mode.
        let mut solved =
            Mat::from_fn(modes, pair_shares.len(), |k, pair| self.response[(2 * pair, k)]);
        hessian_factor.solve_lower_triangular_in_place(&mut solved);
        features.extend(solved.col_iter().zip(&pair_shares).map(|(column, share)| {
            let leverage = column.squared_norm_l2() * share;
            2.0 * leverage.min(1.0).sqrt()
        }));
        features.extend(
            (0..modes).map(|k| (hessian_factor[(k, k)].powi(2) / ridge[(k, k)]).ln() / 8.0),
        );

        features.push(floor.ln() / 5.0 + 1.0);
        total
    }

    /// Runs Newton's method in the masses. They grow by no more than the linear model says, so it
    /// needs no line search.
    ///
    /// With the exponents u = ln(m/m₀) and H = Aᵀ·diag(m)·A + α·(P + ε²), a step aims at the
    /// exponents A·H⁻¹·(μ + Aᵀ·(m·(u − 1))).
    fn solve(&self, measured: &ModePosterior) -> PilotSolution {
        let response = self.response.as_ref();
        let modes = response.ncols();
        let target = ColRef::from_slice(&measured.mean[..modes]);
        let measured_root = &measured.covariance_root;
        let root = Mat::from_fn(modes, measured_root.len(), |k, j| measured_root[k][j]);
        // This is α·P.
        let covariance = &root * root.transpose() * ENTROPY_WEIGHT;
        let finest_error = (0..modes).map(|k| covariance[(k, k)].sqrt()).fold(1.0, f64::min);
        let last_floor = LOWEST_FLOOR.max(0.1 * finest_error);

        let mut mass = self.default_mass.clone();
        let mut exponents = vec![0.0; self.default_mass.len()];
        let mut floor = FIRST_FLOOR;
        let mut early_mass = mass.clone();
        let mut last_cholesky = None;
        let mut ridge = covariance.clone();
        for _ in 0..MAX_ITERATIONS {
            for k in 0..modes {
                ridge[(k, k)] = covariance[(k, k)] + ENTROPY_WEIGHT * floor * floor;
            }
            let hessian = weighted_gram(&self.response, &mass) + &ridge;
            let Ok(cholesky) = hessian.llt(Side::Lower) else { break };
            let pull = Col::from_fn(mass.len(), |i| mass[i] * (exponents[i] - 1.0));
            let wanted = response * cholesky.solve(target + response.transpose() * pull);
            last_cholesky = Some(cholesky);

            // This sums how far the new masses are from those of the linear model, m·(1 + change).
            let mut step_error = 0.0;
            for ((mass, exponent), wanted) in mass.iter_mut().zip(&mut exponents).zip(wanted.iter())
            {
                let change = (wanted - *exponent).clamp(-1e3, 1e3);
                // A falling mass follows e^change to second order, by a factor of at most 100.
                let growth = if change > 0.0 {
                    1.0 + change
                } else {
                    (1.0 - change + change * change / 2.0).min(100.0).recip()
                };
                let growth = growth.max(LEAST_MASS / *mass);
                step_error += *mass * (growth - 1.0 - change).abs();
                *mass *= growth;
                *exponent += growth.ln();
            }

            if floor >= EARLY_FLOOR {
                early_mass.clone_from(&mass);
            }
            if floor == last_floor && step_error < STEP_TOLERANCE {
                break;
            }
            // The further the step strayed, the less the floor falls.
            floor = last_floor.max(floor * FLOOR_FACTOR.powf(0.3 / (0.3 + step_error)));
        }

        let hessian_factor = match last_cholesky {
            Some(cholesky) => cholesky.L().to_owned(),
            None => Mat::identity(modes, modes),
        };
        PilotSolution { mass, early_mass, floor, ridge, hessian_factor }
    }
}
