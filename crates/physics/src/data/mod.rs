//! Describes Monte Carlo data: a curve and its noise, whether stated, estimated or simulated.

#[doc(hidden)]
pub mod bins;
#[doc(hidden)]
pub mod covariance;
pub(crate) mod curve;
pub(crate) mod measurement;
pub(crate) mod noise;
pub(crate) mod noise_profile;
pub(crate) mod scatter;
pub(crate) mod time_noise;
pub(crate) mod transformed_noise;
