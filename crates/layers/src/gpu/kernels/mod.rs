//! The kernels. A *block* of *threads* shares memory and barriers, and a *warp* is 32 of them.
//!
//! Kernels are launched unchecked, so each must keep within its arrays by itself.

#![allow(clippy::collapsible_if, reason = "an outer `if` is decided when the kernel is compiled")]

mod access;
mod activation;
mod attention;
mod attention_back;
mod attention_tiles;
mod copies;
mod formula;
mod norm;
mod product;
mod sums;
mod tiles;

/// Returns a hash of these files. cubecl caches a kernel by its name and plan alone, so another
/// version of the source must have another cache.
#[cfg(feature = "cuda")]
pub(super) fn source_hash() -> u64 {
    let sources = [
        include_str!("access.rs"),
        include_str!("activation.rs"),
        include_str!("attention.rs"),
        include_str!("attention_back.rs"),
        include_str!("attention_tiles.rs"),
        include_str!("copies.rs"),
        include_str!("formula.rs"),
        include_str!("norm.rs"),
        include_str!("product.rs"),
        include_str!("sums.rs"),
        include_str!("tiles.rs"),
        include_str!("../../layers.rs"),
    ];
    xxhash_rust::xxh3::xxh3_64(sources.concat().as_bytes())
}
