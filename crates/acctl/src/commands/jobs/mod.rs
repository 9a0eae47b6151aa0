//! These commands are clients of the job service. They submit jobs, and manage them afterwards.

mod cancel;
mod describe;
mod fetch;
mod list;
mod remove;
mod retry;
mod selector;
mod status;
mod submit;
mod wait;

pub(super) use cancel::CancelCommand;
pub(super) use fetch::FetchCommand;
pub(super) use list::ListJobsCommand;
pub(super) use remove::RemoveCommand;
pub(super) use retry::RetryCommand;
pub(super) use status::StatusCommand;
pub(super) use submit::SubmitCommand;
pub(super) use wait::WaitCommand;
