//! This file describes users in text, for `acctl user list` and `acctl user set`.

use acctl_proto::jobs::User;

use crate::output::text;

/// Returns a table with a row for each user.
pub(super) fn user_table(users: &[User]) -> String {
    if users.is_empty() {
        return "there are no users; `acctl user add` adds one".into();
    }

    let mut rows = vec![text::heading(&["name", "max queued", "runs workers", "added"])];
    for user in users {
        rows.push(vec![
            text::single_line(&user.name),
            user.max_queued.to_string(),
            if user.runs_workers { "yes" } else { "no" }.into(),
            text::ago(user.added_ms),
        ]);
    }
    text::table(&rows)
}
