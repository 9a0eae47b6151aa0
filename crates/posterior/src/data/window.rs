//! Chooses the frequencies of a result where the model's do not suit the curve.

use acctl_physics::{Kernel, OmegaGrid};

use super::{PriorFreeFitter, ScaledData};

/// A grid that is made here is even in asinh(βω/KNEE), as those of the default models are.
const KNEE: f64 = 3.0;
/// A window holds a spectrum well only up to this share of its end.
const USABLE_SHARE: f64 = 0.75;
/// A window reaches this many times as far as the data need weight, to leave room for tails.
const MARGIN: f64 = 3.0;
/// No window ends beyond this βω.
const WIDEST: f64 = 1e7;
/// Chance does not lower χ² by this much for the few lines that a wider window adds.
const CLEAR_GAIN: f64 = 30.0;
/// A refined grid has this many times the points.
const REFINEMENT: usize = 4;
/// The step of a grid that is made here is within this range, as a share of the frequency.
const STEP_RANGE: [f64; 2] = [0.012, 0.024];

/// Returns the step of a grid at its highest frequency, as a share of that.
pub(crate) fn relative_step(grid: &OmegaGrid) -> f64 {
    grid.steps()[grid.points() - 1] / grid.highest()
}

/// Makes a grid up to `highest` that has about the steps of `like`, and is two-sided if that is.
fn grid_up_to(highest: f64, like: &OmegaGrid) -> OmegaGrid {
    let step = relative_step(like).clamp(STEP_RANGE[0], STEP_RANGE[1]);
    let points_per_side = ((highest / KNEE).asinh() / step).ceil() as usize;
    let is_two_sided = like.omega()[0] < 0.0;
    grid_of(is_two_sided, highest, if is_two_sided { 2 * points_per_side } else { points_per_side })
}

fn grid_of(is_two_sided: bool, highest: f64, points: usize) -> OmegaGrid {
    let kernel = if is_two_sided { Kernel::Fermionic } else { Kernel::Symmetric };
    OmegaGrid::spanning(kernel, highest, Some(KNEE), points).expect("the window is finite")
}

/// Returns a grid over the same window with finer steps.
pub(crate) fn refined(grid: &OmegaGrid) -> OmegaGrid {
    grid_of(grid.omega()[0] < 0.0, grid.highest(), REFINEMENT * grid.points())
}

/// Returns a wider grid for a spectrum that `grid` has cut off, if the data reach beyond its end.
pub(crate) fn widened(grid: &OmegaGrid, data: &ScaledData) -> Option<OmegaGrid> {
    let highest = MARGIN * grid.highest();
    (data.reach() > grid.highest() && highest < WIDEST).then(|| grid_up_to(highest, grid))
}

/// Returns the grid that the data call for, or `None` if the model's will do.
///
/// It is wider if the data need weight beyond the model's. At zero temperature it starts at ω = 0,
/// unless the data need weight below.
pub(crate) fn choose_grid(model_grid: &OmegaGrid, data: &ScaledData) -> Option<OmegaGrid> {
    let fitter = PriorFreeFitter::new(data);
    let needed = needed_extent(USABLE_SHARE * model_grid.highest(), data, &fitter);
    let wider = needed.map(|extent| grid_up_to(MARGIN * extent, model_grid));
    if data.kernel != Kernel::ZeroTemperature {
        return wider;
    }
    let grid = wider.as_ref().unwrap_or(model_grid);
    let highest = grid.highest();
    if is_clearly_worse(fitter.chi2([0.0, highest]), fitter.chi2([-highest, highest]), &fitter) {
        return wider;
    }
    Some(grid_of(false, highest, grid.points()))
}

/// Returns the |βω| up to which the data need weight, within a factor of two, if that is beyond
/// `usable`.
///
/// Weight that only a curve's first point could see is more likely a fault of that point, so it is
/// no reason to widen the window.
fn needed_extent(usable: f64, data: &ScaledData, fitter: &PriorFreeFitter) -> Option<f64> {
    let reach = data.reach().min(WIDEST / (2.0 * MARGIN));
    if reach <= usable || fitter.fits_within([data.kernel.lowest(usable), usable]) {
        return None;
    }
    let chi2_within = |extent: f64| fitter.chi2([data.kernel.lowest(extent), extent]);
    let usable_chi2 = chi2_within(usable);
    let least_chi2 = chi2_within(reach);
    if !is_clearly_worse(usable_chi2, least_chi2, fitter)
        || is_clearly_worse(least_chi2, chi2_within(10.0 * reach), fitter)
    {
        return None;
    }
    let mut extent = 2.0 * usable;
    while extent < reach && is_clearly_worse(chi2_within(extent), least_chi2, fitter) {
        extent *= 2.0;
    }
    Some(extent)
}

fn is_clearly_worse(chi2: f64, best_chi2: f64, fitter: &PriorFreeFitter) -> bool {
    chi2 - best_chi2 > CLEAR_GAIN * (best_chi2 / fitter.count() as f64).max(1.0)
}
