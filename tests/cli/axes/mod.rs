//! Tests Matsubara data, Legendre coefficients, self-energies, further kernels and signed spectra.

mod agreement;
pub(crate) mod gaussians;
mod kernels;
mod misreads;
mod reading;
mod self_energy;
mod signed;
