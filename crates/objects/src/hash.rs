//! Computes the hash by which stored bytes are named and checked.

use sha2::{Digest, Sha256};

/// Returns the SHA-256 digest of `bytes`, in hexadecimal.
pub fn sha256(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}
