//! Gives a deployment two users.

use crate::jobs::deployment::Deployment;

/// These flags stand for the two users that [`add_users`] adds.
pub(super) const ADA: &str = "--access ada.toml";
pub(super) const BEN: &str = "--access ben.toml";

/// Adds Ada, who may run workers, and Ben, who may not.
pub(super) fn add_users(deployment: &Deployment) {
    let adding = ["ada --runs-workers", "ben"]
        .map(|arguments| deployment.start(&format!("user add {arguments} --json")));
    for process in adding {
        process.wait_for_json();
    }
}
