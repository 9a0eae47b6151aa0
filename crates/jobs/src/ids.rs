//! Makes and checks the ids of jobs, leases and stores, and the names of users. They become parts
//! of keys in the store and in Redis, so only a few plain characters are accepted.

use acctl_objects::sha256;

use crate::JobError;

/// Whoever holds the service's own access file has this name, which no user can have.
pub(crate) const ADMINISTRATOR: &str = "admin";
const MAX_USER_NAME_BYTES: usize = 32;
const JOB_ID_DIGITS: usize = 12;
const RANDOM_ID_DIGITS: usize = 16;
const SHA256_DIGITS: usize = 64;

fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// Returns the id of the job that `owner` submits under `key`. The same two always give the same
/// id, which is what makes a submission safe to repeat.
pub(crate) fn job_id_from_key(owner: &str, key: &str) -> String {
    // No text has the byte 0xff, so no key of the administrator's can stand for a user's.
    let hashed = match owner {
        ADMINISTRATOR => key.as_bytes().to_vec(),
        user => [user.as_bytes(), &[0xff], key.as_bytes()].concat(),
    };
    sha256(&hashed)[..JOB_ID_DIGITS].to_owned()
}

pub(crate) fn check_user_name(name: &str) -> Result<(), JobError> {
    let is_plain = |byte: &u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    let is_valid = name.len() <= MAX_USER_NAME_BYTES
        && name.as_bytes().first().is_some_and(is_plain)
        && name.bytes().all(|byte| is_plain(&byte) || b"._-".contains(&byte));
    if !is_valid || name == ADMINISTRATOR {
        return Err(JobError::Invalid(format!(
            "a user's name has up to {MAX_USER_NAME_BYTES} lower-case letters and digits, with any \
             of . _ - after the first, and is not {ADMINISTRATOR}"
        )));
    }
    Ok(())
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
