//! Checks against reference data that is not in the repository. `ACCTL_REFERENCE_DATA` names its
//! directory, which is `../shared` by default. Missing data fail the tests.

mod accuracy;
mod field;
mod import;
mod network;
mod reference;
#[path = "../support.rs"]
mod support;

fn data(file: &str) -> std::path::PathBuf {
    let root = std::env::var("ACCTL_REFERENCE_DATA").unwrap_or_else(|_| "../shared".into());
    support::repository(&root).join(file)
}
