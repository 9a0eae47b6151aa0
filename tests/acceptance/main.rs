//! Checks acctl against reference data that is not in the repository. `ACCTL_REFERENCE_DATA` names
//! its directory, which is `../shared` by default. Missing data fail the tests.

mod accuracy;
mod field;
mod figures;
mod import;
mod known_fault;
mod network;
mod reference;
mod reference_data;
mod structured;
#[path = "../support.rs"]
mod support;
