//! Keeps the C library's `exp` and `ln` quick after a matrix product.

/// Clears the upper halves of the processor's vector registers. It changes no result.
///
/// faer's matrix products leave them in use. Until they are cleared, recent Intel processors save
/// and restore them within every call of the C library's `exp`, which makes it many times slower.
/// Call this before a long run of such calls.
#[doc(hidden)]
pub fn clear_vector_registers() {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        simd.avx._mm256_zeroupper();
    }
}
