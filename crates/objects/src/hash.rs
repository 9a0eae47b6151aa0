//! Computes the hash by which stored bytes are named and checked.

use std::io::{self, BufRead, BufReader, Read};

use sha2::{Digest, Sha256};

/// Returns the SHA-256 digest of `bytes`, in hexadecimal.
pub fn sha256(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

/// Returns the [`sha256`] of all that `source` yields, without holding it in memory.
pub fn sha256_of_stream(source: impl Read) -> io::Result<String> {
    let mut source = BufReader::with_capacity(1 << 20, source);
    let mut hasher = Sha256::new();
    loop {
        let bytes = source.fill_buf()?;
        if bytes.is_empty() {
            return Ok(hex::encode(hasher.finalize()));
        }
        hasher.update(bytes);
        let count = bytes.len();
        source.consume(count);
    }
}
