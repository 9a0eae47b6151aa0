//! Gathers the curves of a submission into batches in a temporary file, so that every attempt to
//! submit them sends the same bytes.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use acctl_proto::jobs::{Batch, Curve};
use bytes::Bytes;
use prost::Message;

use crate::limits::PIECE_BYTES;

/// Batches are kept this small, because a worker reads a whole batch for any curve in it.
const MAX_BATCH_CURVES: usize = 256;

/// A temporary file of encoded batches, one after the other.
pub(super) struct BatchFile {
    file: Arc<File>,
    /// These are the sizes in bytes of the batches in the file.
    written_sizes: Vec<usize>,
    /// This batch is being filled, and is not yet in the file.
    open_batch: Batch,
    open_batch_bytes: usize,
}

impl BatchFile {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            file: Arc::new(tempfile::tempfile()?),
            written_sizes: Vec::new(),
            open_batch: Batch::default(),
            open_batch_bytes: 0,
        })
    }

    /// Adds a curve, in a new batch if the open one has no room for it.
    pub(super) fn add(&mut self, curve: Curve) -> io::Result<()> {
        let curve_bytes = curve.encoded_len();
        if self.open_batch_bytes + curve_bytes > PIECE_BYTES
            || self.open_batch.curves.len() == MAX_BATCH_CURVES
        {
            self.flush()?;
        }
        self.open_batch_bytes += curve_bytes;
        self.open_batch.curves.push(curve);
        Ok(())
    }

    /// Writes the open batch to the file, unless it is empty.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        let bytes = std::mem::take(&mut self.open_batch).encode_to_vec();
        self.open_batch_bytes = 0;
        if !bytes.is_empty() {
            self.written_sizes.push(bytes.len());
        }
        self.file.write_all(&bytes)
    }

    /// Returns the size of the written batches.
    pub(super) fn bytes(&self) -> u64 {
        self.written_sizes.iter().sum::<usize>() as u64
    }

    /// Reads the written batches back, one at a time. If the file cannot be read, they end early,
    /// and the service refuses the job for having too few curves.
    pub(super) fn batches(&self) -> impl Iterator<Item = Batch> + Send + use<> {
        let file = self.file.clone();
        let mut offset = 0;
        self.written_sizes.clone().into_iter().map_while(move |size| {
            let mut bytes = vec![0; size];
            file.read_exact_at(&mut bytes, offset).ok()?;
            offset += size as u64;
            Batch::decode(Bytes::from(bytes)).ok()
        })
    }
}
