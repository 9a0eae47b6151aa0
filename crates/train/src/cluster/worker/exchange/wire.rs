//! Converts gradients to and from the bytes in which they travel between workers.

use std::ops::Range;

use acctl_proto::training::Wire;
use bytes::Bytes;
use half::bf16;

use crate::step::gradient::GradientPart;

const _: () = assert!(cfg!(target_endian = "little"), "f32 values are sent as they lie in memory");

/// Some values of a shared gradient, which can be sent as bytes without being copied.
struct SharedValues {
    part: GradientPart,
    /// Their place in the flat parameter vector.
    range: Range<usize>,
}

impl SharedValues {
    fn values(&self) -> &[f32] {
        self.part.get(self.range.clone()).expect("the part has the range")
    }
}

impl AsRef<[u8]> for SharedValues {
    fn as_ref(&self) -> &[u8] {
        bytemuck::cast_slice(self.values())
    }
}

/// Returns `values` as little-endian numbers in the format `wire`.
pub(super) fn encode(wire: Wire, values: &[f32]) -> Bytes {
    match wire {
        Wire::F32 => Bytes::copy_from_slice(bytemuck::cast_slice(values)),
        Wire::Bf16 => {
            let halves = values.iter().map(|&value| bf16::from_f32(value).to_le_bytes());
            halves.collect::<Vec<[u8; 2]>>().into_flattened().into()
        }
    }
}

/// Encodes a `range` of the flat vector, which `part` must hold, as [`encode`] does. In f32 it
/// shares the memory and copies nothing.
pub(super) fn encode_part(wire: Wire, part: GradientPart, range: Range<usize>) -> Bytes {
    let shared = SharedValues { part, range };
    match wire {
        Wire::F32 => Bytes::from_owner(shared),
        Wire::Bf16 => encode(wire, shared.values()),
    }
}

/// Calls `combine` with each of the `targets` and its counterpart in `bytes`. It fails if their
/// numbers differ.
pub(super) fn decode<T>(
    wire: Wire,
    bytes: &[u8],
    targets: impl ExactSizeIterator<Item = T>,
    combine: impl Fn(T, f32),
) -> Result<(), String> {
    let bytes_per_value = if wire == Wire::F32 { 4 } else { 2 };
    let expected = targets.len() * bytes_per_value;
    if bytes.len() != expected {
        return Err(format!("it sent {} bytes in place of {expected}", bytes.len()));
    }

    match wire {
        Wire::F32 => {
            let (encoded, _) = bytes.as_chunks();
            for (target, encoded) in targets.zip(encoded) {
                combine(target, f32::from_le_bytes(*encoded));
            }
        }
        Wire::Bf16 => {
            let (encoded, _) = bytes.as_chunks();
            for (target, encoded) in targets.zip(encoded) {
                // A bf16 is the upper half of an f32.
                let bits = u32::from(u16::from_le_bytes(*encoded)) << 16;
                combine(target, f32::from_bits(bits));
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_arrive_exact_or_rounded_and_those_not_finite_stay_so() {
        let sent = vec![9.0, 1.006, -3e-30, f32::INFINITY, f32::NAN];
        let part = GradientPart { start: 10, values: sent.clone().into() };
        for (wire, first) in [(Wire::F32, 1.006), (Wire::Bf16, 1.0 + 1.0 / 128.0)] {
            let bytes = encode_part(wire, part.clone(), 11..15);
            let mut got = [0.0; 4];
            decode(wire, &bytes, got.iter_mut(), |value, new| *value = new).unwrap();
            assert_eq!(got[0], first);
            assert!((got[1] / sent[2] - 1.0).abs() < 0.004);
            assert!(got[2].is_infinite());
            assert!(got[3].is_nan());
            assert!(decode(wire, &bytes[1..], got.iter(), |_, _| {}).is_err());
        }
    }
}
