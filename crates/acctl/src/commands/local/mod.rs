//! These commands work on curves and results on this machine, with no service.

mod export;
mod forecast;
mod inspect;
mod report;
mod run;

pub(super) use export::ExportCommand;
pub(super) use forecast::ForecastCommand;
pub(super) use inspect::InspectCommand;
pub(super) use report::ReportCommand;
pub(super) use run::RunCommand;
