//! Reads a tensor's values out of its storage, the flat array in which PyTorch saved them.

use half::{bf16, f16};

/// A tensor as the pickle describes it: which elements of which storage are its values.
///
/// The value at the indices (i₀, i₁, …) is the storage's element `offset + Σ iₖ·strides[k]`.
pub(super) struct TensorView<'a> {
    /// The name of the storage's class, such as `FloatStorage`, which gives the elements' type.
    pub(super) storage_class: &'a [u8],
    /// The storage is the archive's member `data/<storage_key>`.
    pub(super) storage_key: &'a str,
    pub(super) offset: usize,
    pub(super) shape: Vec<usize>,
    pub(super) strides: Vec<usize>,
}

impl TensorView<'_> {
    /// Returns the number of values, or `None` if that overflows.
    pub(super) fn value_count(&self) -> Option<usize> {
        self.shape.iter().try_fold(1_usize, |count, &extent| count.checked_mul(extent))
    }

    /// Returns the values in row-major order. The caller must have checked their number.
    ///
    /// An error completes a sentence that starts with the tensor's name.
    pub(super) fn values(&self, storage: &[u8]) -> Result<Vec<f64>, &'static str> {
        let values = match self.storage_class {
            b"DoubleStorage" => self.gather(storage, f64::from_le_bytes),
            b"FloatStorage" => self.gather(storage, |bytes| f32::from_le_bytes(bytes).into()),
            b"HalfStorage" => self.gather(storage, |bytes| f16::from_le_bytes(bytes).into()),
            b"BFloat16Storage" => self.gather(storage, |bytes| bf16::from_le_bytes(bytes).into()),
            b"LongStorage" => self.gather(storage, |bytes| i64::from_le_bytes(bytes) as f64),
            _ => return Err("has a type other than float, double, half, bfloat16 or long"),
        };
        values.ok_or("reaches past the end of its storage")
    }

    /// Decodes each value from its `N` bytes. Returns `None` if one lies outside the storage.
    fn gather<const N: usize>(
        &self,
        storage: &[u8],
        decode: fn([u8; N]) -> f64,
    ) -> Option<Vec<f64>> {
        let (elements, _) = storage.as_chunks::<N>();
        let value = |index: usize| {
            let element = elements.get(self.storage_index(index)?)?;
            Some(decode(*element))
        };
        let count = self.shape.iter().product();
        (0..count).map(value).collect()
    }

    /// Returns where the value with this row-major index is in the storage, or `None` on overflow.
    fn storage_index(&self, row_major_index: usize) -> Option<usize> {
        let mut position = self.offset;
        let mut rest = row_major_index;
        for (extent, stride) in self.shape.iter().zip(&self.strides).rev() {
            let index_on_axis = rest % extent;
            position = position.checked_add(index_on_axis.checked_mul(*stride)?)?;
            rest /= extent;
        }
        Some(position)
    }
}
