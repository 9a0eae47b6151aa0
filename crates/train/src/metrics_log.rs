//! Writes `metrics.csv`, with a row for each step, and keeps the running loss for progress reports.

use std::fs::{File, TryLockError};
use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};

use acctl_physics::numeric::mean;
use acctl_proto::training::Row;

use crate::TrainError;

pub(crate) const METRICS_FILE: &str = "metrics.csv";
const HEADER: &str = "step,loss,denoising_error,gradient_norm,learning_rate,validation_error";
/// The running loss is the mean since the last multiple of this many steps.
const RUNNING_LOSS_STEPS: u64 = 100;

/// The open `metrics.csv`. It holds a lock that keeps a second trainer out of the directory.
pub(crate) struct MetricsLog {
    path: PathBuf,
    file: File,
    /// These are the losses that the running loss is the mean of.
    recent_losses: Vec<f64>,
    last_step: u64,
    is_locked: bool,
}

impl MetricsLog {
    /// Opens and locks the log in `directory`. Call [`rewind`](Self::rewind) before adding rows.
    pub(crate) fn lock(directory: &Path) -> Result<Self, TrainError> {
        let path = directory.join(METRICS_FILE);
        let opened = File::options().read(true).append(true).create(true).open(&path);
        let file = opened.map_err(TrainError::io(&path))?;
        let is_locked = match file.try_lock() {
            Ok(()) => true,
            Err(TryLockError::WouldBlock) => return Err(TrainError::Busy(directory.into())),
            // Some cluster file systems are mounted without locks.
            Err(cause) => {
                tracing::warn!("cannot lock {}: {cause}", path.display());
                false
            }
        };
        Ok(Self { path, file, recent_losses: Vec::new(), last_step: 0, is_locked })
    }

    /// Returns whether the lock is held, which it is not on a file system without locks.
    pub(crate) fn is_locked(&self) -> bool {
        self.is_locked
    }

    /// Returns the step of the last row, or 0 if there is none.
    pub(crate) fn last_step(&self) -> u64 {
        self.last_step
    }

    /// Drops the rows after `step`, such as those that a killed run wrote after its last
    /// checkpoint. An empty log gets its header.
    pub(crate) fn rewind(&mut self, step: u64) -> Result<(), TrainError> {
        self.last_step = truncate_after(&self.file, step).map_err(TrainError::io(&self.path))?;
        Ok(())
    }

    /// Adds a row, in place of any from its step on, and returns the running loss.
    pub(crate) fn record(&mut self, row: &Row) -> Result<f64, TrainError> {
        if row.step <= self.last_step {
            self.rewind(row.step - 1)?;
        }
        self.last_step = row.step;
        self.file.write_all(csv_line(row).as_bytes()).map_err(TrainError::io(&self.path))?;
        if row.step % RUNNING_LOSS_STEPS == 1 {
            self.recent_losses.clear();
        }
        self.recent_losses.push(row.loss);
        Ok(mean(&self.recent_losses))
    }

    /// Makes the rows durable. Call it before a checkpoint, which must never get ahead of them.
    pub(crate) fn sync(&self) -> Result<(), TrainError> {
        self.file.sync_data().map_err(TrainError::io(&self.path))
    }
}

fn csv_line(row: &Row) -> String {
    let &Row { step, loss, denoising_error, gradient_norm, learning_rate, validation_error } = row;
    let validation = validation_error.map_or(String::new(), |value| format!("{value:.6}"));
    format!(
        "{step},{loss:.6},{denoising_error:.6},{gradient_norm:.6},{learning_rate:.4e},\
         {validation}\n"
    )
}

/// Cuts the log off before its first row that is past `step` or unfinished, and writes the header
/// if nothing is left. Returns the step of the last row that is kept, or 0.
fn truncate_after(mut file: &File, step: u64) -> std::io::Result<u64> {
    file.rewind()?;
    let mut start = Vec::new();
    file.take(HEADER.len() as u64).read_to_end(&mut start)?;
    if !HEADER.as_bytes().starts_with(&start) {
        return Err(std::io::Error::other(
            "acctl did not write it; move it, or give another --out",
        ));
    }

    file.rewind()?;
    let mut reader = BufReader::new(file);
    let mut line = Vec::new();
    let mut kept_bytes = 0;
    let mut last_step = 0;
    while reader.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
        if let Some(row_step) = step_of_line(&line) {
            if row_step > step {
                break;
            }
            last_step = row_step;
        }
        kept_bytes += line.len() as u64;
        line.clear();
    }

    file.set_len(kept_bytes)?;
    if kept_bytes == 0 {
        writeln!(file, "{HEADER}")?;
    }
    Ok(last_step)
}

/// Returns the number in a line's first column. The header has none.
fn step_of_line(line: &[u8]) -> Option<u64> {
    String::from_utf8_lossy(line).split(',').next()?.parse().ok()
}
