//! This file describes users in text, for `acctl user list` and `acctl user set`.

use std::time::Duration;

use acctl_proto::jobs::User;
use bytesize::ByteSize;

use crate::output::text;

/// Returns a table with a row for each user.
pub(super) fn user_table(users: &[User]) -> String {
    if users.is_empty() {
        return "there are no users; `acctl user add` adds one".into();
    }

    let titles = ["name", "stored", "max queued", "max curve time", "runs workers", "added"];
    let mut rows = vec![text::heading(&titles)];
    for user in users {
        rows.push(vec![
            text::single_line(&user.name),
            format!("{} of {}", ByteSize(user.used_bytes), ByteSize(user.max_bytes)),
            user.max_queued.to_string(),
            humantime::format_duration(Duration::from_secs(user.max_curve_seconds)).to_string(),
            if user.runs_workers { "yes" } else { "no" }.into(),
            text::ago(user.added_ms),
        ]);
    }
    text::table(&rows)
}
