//! Runs Markov chains on the posterior of one prior's variables z.
//!
//! Precise data confine z to a thin, curved sheet, on which ordinary steps stall. So the noise η is
//! taken as variables too. The posterior of (z, η) is then the standard normal distribution on the
//! manifold F(z) + η = y, times det(J·Jᵀ + I)^(−1/2), where J is the Jacobian of F. That manifold
//! is equally easy to walk on at any noise (Au, Graham and Thiery, *Manifold lifting*, 2023).

mod chain;
mod manifold;
mod normals;
mod population;

pub(crate) use chain::Chain;
pub(crate) use manifold::Manifold;
pub(crate) use population::{Population, has_lost_the_data};
