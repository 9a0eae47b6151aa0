//! Paces the attempts to reach the service or the store while it is down.

use std::time::{Duration, Instant};

use crate::JobError;

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Times one outage, from the first failed attempt until it has lasted longer than `patience`.
pub(crate) struct Backoff {
    patience: Duration,
    first_failure: Option<Instant>,
}

impl Backoff {
    pub(crate) fn new(patience: Duration) -> Self {
        Self { patience, first_failure: None }
    }

    pub(crate) fn time_left(&self) -> Duration {
        match self.first_failure {
            Some(time) => self.patience.saturating_sub(time.elapsed()),
            None => self.patience,
        }
    }

    /// Pauses after a failed attempt, or returns its error if no time is left. The pause is a
    /// quarter of the outage so far, within bounds. Only the first failure is logged.
    pub(crate) async fn pause_or_give_up(&mut self, error: JobError) -> Result<(), JobError> {
        if self.time_left().is_zero() {
            return Err(error);
        }
        if self.first_failure.is_none() {
            tracing::warn!("{error}; trying for up to {} s", self.patience.as_secs());
        }
        let outage = self.first_failure.get_or_insert_with(Instant::now).elapsed();
        tokio::time::sleep((outage / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        Ok(())
    }
}
