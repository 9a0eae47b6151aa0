//! A quick maximum-entropy fit on a coarse grid, which is shown to the network.
//!
//! Over a wide window, the width of a peak shows in the modes' coefficients only as a delicate
//! cancellation. The fit undoes it, so the network starts from something like a spectrum. It is the
//! same function of the data in training and in use, so it need not converge.
//!
//! With the modes measured as μ, with covariance P, the masses m minimise
//! α·KL(m‖m₀) + ½·rᵀ(P + ε²)⁻¹r, where r = Aᵀm − μ. The floor ε falls from one Newton step to the
//! next. Trained models depend on every constant here.

use acctl_physics::numeric::{dot, weighted_gram};
use faer::linalg::solvers::Solve;
use faer::{Col, ColRef, Mat, Side};

use super::evidence::Coefficients;
use super::space::Space;

/// At most this many nodes.
const NODES: usize = 128;
/// α.
const ENTROPY: f64 = 2.0;
const ITERATIONS: usize = 16;
/// ε at the start, when the early masses are taken, and at the end.
const FLOORS: [f64; 3] = [1.0, 0.03, 1e-5];
/// What ε is multiplied by after a step that went as planned.
const TIGHTENING: f64 = 0.3;

#[derive(Clone, Debug)]
pub(super) struct Pilot {
    /// A: nodes × modes, the coefficients of a unit mass.
    response: Mat<f64>,
    /// m₀, the prior's mean.
    default: Vec<f64>,
}

struct Solution {
    mass: Vec<f64>,
    /// The masses at a middling floor, which depend little on the noise.
    early: Vec<f64>,
    floor: f64,
    /// α·(P + ε²), and the Cholesky factor of AᵀmA plus that.
    ridge: Mat<f64>,
    factor: Mat<f64>,
}

impl Pilot {
    pub(super) fn new(space: &Space) -> Self {
        let (total, analysis) = (space.total(), space.analysis());
        let (mean, stride) = (space.modes().next().expect("the mean"), total.len().div_ceil(NODES));
        let masses: Vec<f64> = mean.iter().zip(&total).map(|(c, w)| c * w + 1e-9).collect();
        let default: Vec<f64> = masses.chunks(stride).map(|block| block.iter().sum()).collect();
        let rows: Vec<(&[f64], f64)> = analysis.map(|row| (row, dot(row, mean))).collect();
        let offset = if space.span().grid().omega()[0] < 0.0 { stride / 2 } else { 0 };
        let response = Mat::from_fn(default.len(), space.visible_modes(), |node, k| {
            let i = (node * stride + offset).min(total.len() - 1);
            k.checked_sub(1).map_or(1.0, |k| rows[k].0[i] / total[i] - rows[k].1)
        });
        Self { response, default }
    }

    pub(super) fn feature_count(&self) -> usize {
        self.default.len() + 3 * self.default.len().div_ceil(2) + self.response.ncols() + 1
    }

    /// Adds the features, and returns the total mass.
    pub(super) fn describe(&self, measured: &Coefficients, features: &mut Vec<f64>) -> f64 {
        let Solution { mass, early, floor, ridge, factor } = self.solve(measured);
        let (total, nodes, modes) = (mass.iter().sum::<f64>(), mass.len() as f64, ridge.nrows());
        let amplitude = |mass: f64| (mass / total * nodes / 2.0).sqrt();
        features.extend(mass.iter().map(|&mass| amplitude(mass)));
        features.extend(early.chunks(2).map(|pair| amplitude(pair.iter().sum::<f64>() / 2.0)));
        let pairs: Vec<f64> = mass.chunks(2).map(|pair| pair.iter().sum::<f64>() / total).collect();
        features.extend(pairs.iter().map(|share| (share + 1e-7).ln() / 6.0 + 1.5));

        // How far the data, and not the entropy, fix each node and each mode.
        let mut solved = Mat::from_fn(modes, pairs.len(), |k, pair| self.response[(2 * pair, k)]);
        factor.solve_lower_triangular_in_place(&mut solved);
        let leverage = |(column, share): (ColRef<f64>, &f64)| column.squared_norm_l2() * share;
        features
            .extend(solved.col_iter().zip(&pairs).map(|node| 2.0 * leverage(node).min(1.0).sqrt()));
        features.extend((0..modes).map(|k| (factor[(k, k)].powi(2) / ridge[(k, k)]).ln() / 8.0));
        features.push(floor.ln() / 5.0 + 1.0);
        total
    }

    /// Newton's method in the masses. They grow by no more than the linear model says, so it needs
    /// no line search.
    fn solve(&self, measured: &Coefficients) -> Solution {
        let (response, modes) = (self.response.as_ref(), self.response.ncols());
        let target = ColRef::from_slice(&measured.mean[..modes]);
        let root = Mat::from_fn(modes, measured.root.len(), |k, j| measured.root[k][j]);
        let covariance = &root * root.transpose() * ENTROPY;
        let finest = (0..modes).map(|k| covariance[(k, k)].sqrt()).fold(1.0, f64::min);
        let last_floor = FLOORS[2].max(0.1 * finest);

        let (mut mass, mut exponents) = (self.default.clone(), vec![0.0; self.default.len()]);
        let (mut floor, mut early, mut last) = (FLOORS[0], mass.clone(), None);
        let mut ridge = covariance.clone();
        for _ in 0..ITERATIONS {
            for k in 0..modes {
                ridge[(k, k)] = covariance[(k, k)] + ENTROPY * floor * floor;
            }
            let hessian = weighted_gram(&self.response, &mass) + &ridge;
            let Ok(solver) = hessian.llt(Side::Lower) else { break };
            let pull = Col::from_fn(mass.len(), |i| mass[i] * (exponents[i] - 1.0));
            let wanted = response * solver.solve(target + response.transpose() * pull);
            last = Some(solver);
            let mut astray = 0.0;
            for ((mass, exponent), wanted) in mass.iter_mut().zip(&mut exponents).zip(wanted.iter())
            {
                let change = (wanted - *exponent).clamp(-1e3, 1e3);
                let growth = match change > 0.0 {
                    true => 1.0 + change,
                    false => (1.0 - change + change * change / 2.0).min(100.0).recip(),
                };
                let growth = growth.max(1e-14 / *mass);
                astray += *mass * (growth - 1.0 - change).abs();
                (*mass, *exponent) = (*mass * growth, *exponent + growth.ln());
            }
            if floor >= FLOORS[1] {
                early.clone_from(&mass);
            }
            if floor == last_floor && astray < 3e-3 {
                break;
            }
            floor = last_floor.max(floor * TIGHTENING.powf(0.3 / (0.3 + astray)));
        }
        let factor = last.map_or(Mat::identity(modes, modes), |solver| solver.L().to_owned());
        Solution { mass, early, floor, ridge, factor }
    }
}
