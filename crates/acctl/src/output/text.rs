//! These functions format the tables and phrases that several commands print.

use std::time::{Duration, UNIX_EPOCH};

use acctl_physics::Warning;
use indicatif::HumanDuration;

/// This many spaces separate the columns of a table.
const COLUMN_GAP: usize = 2;

/// Aligns rows in columns, and ends each with a newline. Rows may differ in length.
pub(crate) fn table(rows: &[Vec<String>]) -> String {
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let mut widths = vec![0; columns];
    for row in rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }

    let mut text = String::new();
    for row in rows {
        let mut line = String::new();
        for (cell, width) in row.iter().zip(&widths) {
            line += cell;
            line += &" ".repeat(width + COLUMN_GAP - cell.chars().count());
        }
        text += line.trim_end();
        text.push('\n');
    }
    text
}

/// Returns the first row of a [`table`] whose columns have these titles.
pub(crate) fn heading(titles: &[&str]) -> Vec<String> {
    titles.iter().map(|&title| title.into()).collect()
}

/// Returns a [`table`] of labels and their texts, without the rows whose text is empty.
pub(crate) fn labelled_lines(lines: Vec<(&str, String)>) -> String {
    let mut rows = Vec::new();
    for (label, text) in lines {
        if !text.is_empty() {
            rows.push(vec![label.into(), text]);
        }
    }
    table(&rows)
}

/// Returns a curve's notes and then its warnings, as rows for [`labelled_lines`].
pub(crate) fn notes_and_warnings(
    notes: &[String],
    warnings: &[Warning],
) -> Vec<(&'static str, String)> {
    let mut lines = Vec::new();
    for note in notes {
        lines.push(("note", note.clone()));
    }
    for warning in warnings {
        lines.push(("warning", format!("{} [{}]", warning.message, warning.code)));
    }
    lines
}

/// Returns the codes of the warnings, separated by spaces.
pub(crate) fn warning_codes(warnings: &[Warning]) -> String {
    let codes: Vec<&str> = warnings.iter().map(|warning| &*warning.code).collect();
    codes.join(" ")
}

/// Puts a count before its noun, as in "1 curve" and "2 curves".
pub(crate) fn counted(count: impl Into<u64>, noun: &str) -> String {
    let count = count.into();
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}

/// Lists the counts that are not 0, and points to the results in the directory `out`.
pub(crate) fn tally(counts: &[(usize, &str)], out: &str) -> String {
    let mut parts = Vec::new();
    for &(count, label) in counts {
        if count > 0 {
            parts.push(format!("{count} {label}"));
        }
    }
    format!("{}; see {}/report.html and index.csv", parts.join(", "), out.trim_end_matches('/'))
}

/// Adds to the `label` of a count of results how many of them have replaced earlier ones, if any.
pub(crate) fn noting_replaced(label: &str, replaced: usize) -> String {
    if replaced == 0 {
        return label.into();
    }
    format!("{label} ({} replaced)", counted(replaced as u64, "earlier result"))
}

/// Replaces every control character, so that text that others wrote stays on its own line.
pub(crate) fn single_line(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// Returns the time that has passed since a Unix time in milliseconds, or zero for a future one.
pub(crate) fn age(unix_ms: u64) -> Duration {
    let moment = UNIX_EPOCH + Duration::from_millis(unix_ms);
    moment.elapsed().unwrap_or_default()
}

/// Describes a Unix time in milliseconds, as in "3 hours ago".
pub(crate) fn ago(unix_ms: u64) -> String {
    format!("{} ago", HumanDuration(age(unix_ms)))
}

/// Describes a server's estimate of the time left, unless it is missing or not a valid duration.
pub(crate) fn time_left(seconds: Option<f64>) -> Option<String> {
    let duration = Duration::try_from_secs_f64(seconds?).ok()?;
    Some(HumanDuration(duration).to_string())
}
