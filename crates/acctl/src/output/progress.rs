//! This file shows on stderr how far a long command has come.

use std::sync::Mutex;
use std::time::Duration;

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use super::terminal::PROGRESS_BARS;

/// With no terminal, progress is logged this often.
const LOG_EVERY: Duration = Duration::from_secs(30);

/// This shows a bar with an estimate of the time left, or log lines where there is no terminal.
/// Dropping it clears the bar.
pub(crate) struct ProgressDisplay {
    bar: ProgressBar,
    unit: &'static str,
    /// The next log line is due when the bar is this old.
    next_log: Mutex<Duration>,
}

impl ProgressDisplay {
    /// Starts at `done` of `total`. `unit` is the plural of what is counted, such as "curves".
    pub(crate) fn new(unit: &'static str, done: u64, total: u64) -> Self {
        let template = format!("{{bar:30}} {{pos}}/{{len}} {unit}, ETA {{eta}} {{msg}}");
        let style = ProgressStyle::with_template(&template).expect("the template is valid");
        let bar = PROGRESS_BARS.add(ProgressBar::new(total).with_style(style).with_position(done));
        // What was done before the start must not count towards the rate.
        bar.reset_eta();
        Self { bar, unit, next_log: Mutex::new(LOG_EVERY) }
    }

    /// Counts one more as done.
    pub(crate) fn advance(&self) {
        self.set(self.bar.position() + 1, String::new());
    }

    /// Sets how many are done, and the message that follows the count.
    pub(crate) fn set(&self, done: u64, message: String) {
        let Self { bar, unit, next_log } = self;
        bar.set_message(message);
        bar.set_position(done);

        if let Ok(mut next_log) = next_log.lock()
            && bar.is_hidden()
            && bar.elapsed() >= *next_log
        {
            *next_log = bar.elapsed() + LOG_EVERY;
            let total = bar.length().unwrap_or(0);
            let eta = HumanDuration(bar.eta());
            tracing::info!("{done}/{total} {unit}, ETA {eta} {}", bar.message());
        }
    }
}

impl Drop for ProgressDisplay {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
