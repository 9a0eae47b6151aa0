//! A network's parameters: where each lies in the flat vector, and their copy on a device.

pub(crate) mod backward;
pub(crate) mod layout;
pub(crate) mod weights;
