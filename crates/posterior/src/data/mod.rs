//! Prepares a curve, and what is known of its spectrum, for the engines.

mod best_fit;
mod knowledge;
mod scaled;
mod window;

pub(crate) use best_fit::{PointwiseFit, PriorFreeFitter};
pub(crate) use knowledge::{Knowledge, MomentRow};
pub(crate) use scaled::ScaledData;
pub(crate) use window::{choose_grid, refined, relative_step, widened};
