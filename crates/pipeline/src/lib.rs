//! Analytic continuation as a library.

mod campaign;
mod curve_overrides;
mod error;
mod inputs;
mod local_job;
mod redraw;
mod result_names;
mod settings;
mod task;
#[doc(hidden)]
pub mod threads;

pub use error::PipelineError;
pub use inputs::expand;
pub use local_job::{FinishedCurve, LocalJob};
// These are for the job service and the command only.
#[doc(hidden)]
pub use {
    campaign::Campaign,
    curve_overrides::CurveOverrides,
    local_job::index_of,
    redraw::redraw,
    result_names::is_valid_name,
    settings::{OWN_BYTES, at_most, check_settings, same_kernel},
    task::{CurveContent, CurveTask},
};
