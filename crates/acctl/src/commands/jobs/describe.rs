//! These functions describe jobs in text, one in detail or many in a table.

use acctl_proto::jobs::Job;
use bytesize::ByteSize;

use crate::output::text;

/// The text lists this many failures. `--json` has up to 100, and the index from `fetch` has all.
const SHOWN_FAILURES: usize = 10;

/// Returns a table with a row for each job.
pub(super) fn job_table(jobs: &[Job], shows_owners: bool) -> String {
    if jobs.is_empty() {
        return "there are no jobs".into();
    }

    let titles = ["id", "state", "done", "failed", "priority", "submitted", "name"];
    let mut rows = vec![text::heading(&titles)];
    for job in jobs {
        rows.push(vec![
            job.id.clone(),
            job.state().word(),
            format!("{}/{}", job.done, job.curves),
            job.failed.to_string(),
            job.priority.to_string(),
            text::ago(job.submitted_ms),
            text::single_line(&job.name),
        ]);
    }
    if shows_owners {
        let owners = jobs.iter().map(|job| text::single_line(&job.owner));
        for (row, owner) in rows.iter_mut().zip(std::iter::once("owner".into()).chain(owners)) {
            row.insert(1, owner);
        }
    }
    text::table(&rows)
}

/// Describes a job's counts and its first failures, and why it waits.
pub(super) fn job_details(job: &Job) -> String {
    let Job { id, name, curves, queued, running, done, failed, model, model_sha256, .. } = job;
    let counts = format!("{done} done, {failed} failed, {running} running, {queued} queued");
    let mut lines = vec![
        ("job", format!("{id}: {name}")),
        ("state", job.state().word()),
        ("curves", format!("{curves}: {counts}")),
        (
            "submitted",
            format!(
                "{} by {}, with priority {}",
                text::ago(job.submitted_ms),
                job.owner,
                job.priority
            ),
        ),
        ("model", format!("{model} ({model_sha256:.12})")),
        ("stored", ByteSize(job.bytes).to_string()),
        ("workers", job.workers.to_string()),
    ];
    if let Some(eta) = text::time_left(job.eta_seconds) {
        lines.push(("ETA", eta));
    }
    for reason in &job.waiting {
        lines.push(("waiting", reason.clone()));
    }

    for failure in job.failures.iter().take(SHOWN_FAILURES) {
        lines.push(("failed", format!("{}: {}", failure.name, failure.error)));
    }
    let not_shown = (*failed as usize).saturating_sub(SHOWN_FAILURES);
    if not_shown > 0 {
        lines.push(("failed", format!("{not_shown} more; `acctl fetch` lists them in index.csv")));
    }

    let mut rows = Vec::new();
    for (label, value) in lines {
        rows.push(vec![label.into(), text::single_line(&value)]);
    }
    text::table(&rows)
}
