//! Holds a network's parameters on a device, ready for passes in one precision.

use std::sync::OnceLock;

use crate::parameters::Parameters;
use crate::{ComputeDtype, DeviceLink, ParameterGradient, ParameterLayout, Tensor};

/// A network's parameters on a device. Cloning shares their memory.
#[derive(Clone, Debug)]
pub struct Weights {
    pub(crate) parameters: Parameters,
    pub(crate) link: DeviceLink,
}

impl Weights {
    /// Prepares the flat vector `values`, which is already on the device, for products in
    /// `precision`.
    pub fn new(
        layout: &ParameterLayout,
        values: Tensor,
        link: &DeviceLink,
        precision: ComputeDtype,
    ) -> Self {
        assert_eq!(values.size(), layout.parameter_count(), "the parameters are another network's");
        let parameters = Parameters {
            factors: link.math().factors(layout, &values, precision),
            values,
            precision,
            allows_integers: false,
            integers: layout.matrices().map(|_| OnceLock::new()).collect(),
        };
        Self { parameters, link: link.clone() }
    }

    /// Returns weights whose products in f32 need only be good to about 2e-4. A CPU without
    /// AVX-512 then multiplies 16-bit integers. They are not for training.
    pub fn with_rough_products(&self) -> Self {
        let mut rough = self.clone();
        rough.parameters.allows_integers = self.parameters.precision == ComputeDtype::F32;
        rough
    }

    /// Returns the link to the device that holds them.
    pub fn link(&self) -> &DeviceLink {
        &self.link
    }
}

impl ParameterGradient {
    /// Starts a gradient of these `weights`, on their device.
    pub fn zeros(weights: &Weights) -> Self {
        Self::resume(weights.link.filled(weights.parameters.values.shape(), 0.0))
    }
}
