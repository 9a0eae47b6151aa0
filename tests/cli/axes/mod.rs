//! Tests Matsubara data, Legendre coefficients, self-energies, further kernels and signed spectra.

mod agreement;
mod gaussians;
mod kernels;
mod misreads;
mod reading;
mod self_energy;
mod signed;
