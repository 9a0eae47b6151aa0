//! Makes and checks the ids of jobs, leases and stores. They become parts of keys in the store and
//! in Redis, so only lower-case hexadecimal digits are accepted.

use acctl_objects::sha256;

const JOB_ID_DIGITS: usize = 12;
const RANDOM_ID_DIGITS: usize = 16;
const SHA256_DIGITS: usize = 64;

fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// Returns the id of the job that is submitted under `key`. The same key always gives the same id,
/// which is what makes a submission safe to repeat.
pub(crate) fn job_id_from_key(key: &str) -> String {
    sha256(key.as_bytes())[..JOB_ID_DIGITS].to_owned()
}

pub(crate) fn is_job_id(text: &str) -> bool {
    is_hex(text, JOB_ID_DIGITS)
}

/// Returns 64 random bits as 16 digits. Leases and stores are named in this way.
pub(crate) fn random_id() -> String {
    format!("{:016x}", rand::random::<u64>())
}

/// Says whether `text` has the form that [`random_id`] gives.
pub(crate) fn is_random_id(text: &str) -> bool {
    is_hex(text, RANDOM_ID_DIGITS)
}

pub(crate) fn is_sha256(text: &str) -> bool {
    is_hex(text, SHA256_DIGITS)
}
