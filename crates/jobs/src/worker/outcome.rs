//! What became of a leased curve.

/// What became of a leased curve on this worker.
pub(super) enum CurveOutcome {
    /// Its result is in the store. Its time and its bytes are 0 if it was there already.
    Done { seconds: f64, bytes: u64 },
    /// It has no result, for a reason that lies with the curve.
    Failed { error: String, seconds: f64 },
    /// Its lease was lost, or the store would not take it, so it is left to another lease.
    Dropped,
}

impl CurveOutcome {
    /// Records the outcome in the log and in the metrics.
    pub(super) fn record(&self, job: &str, curve: &str) {
        let label = match self {
            Self::Done { seconds, .. } => {
                tracing::debug!(job, curve, seconds, "a curve is done");
                let milliseconds = (1e3 * seconds) as u64;
                metrics::counter!("acctl_compute_milliseconds_total").increment(milliseconds);
                "done"
            }
            Self::Failed { error, .. } => {
                tracing::warn!(job, curve, error, "a curve has failed");
                "failed"
            }
            Self::Dropped => "dropped",
        };
        metrics::counter!("acctl_curves_total", "outcome" => label).increment(1);
    }
}
