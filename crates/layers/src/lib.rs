//! The layers that acctl's networks are made of, and the devices that they run on.
//!
//! A network declares its matrices in a [`ParameterLayout`], and is then written once, as calls on
//! a [`Pass`]. There are five kinds of layer: linear, norm, attention, the feed-forward part, and a
//! [`Formula`] for anything that is done value by value. Each has a forward and a backward form in
//! `cpu/`, and again as kernels in `gpu/`. The trait in `math.rs` stands between them and a pass.
//!
//! This fits y = x·W + b to zeros, as far as one gradient goes:
//!
//! ```
//! use acctl_layers::{ComputeDtype, Devices, Formula, Initialiser, Linear, ParameterLayout};
//! use acctl_layers::{ParameterGradient, Pass, Tensor, Weights};
//!
//! let mut layout = ParameterLayout::default();
//! let one = Initialiser::Constant(1.0);
//! let layer = Linear::new(&mut layout, "fit", [2, 1], one, Some(one));
//! let devices = Devices::cpu();
//! let link = devices.first().link();
//! let values = Tensor::vector(layout.initial_values(0));
//! let weights = Weights::new(&layout, values, link, ComputeDtype::F32);
//!
//! let pass = Pass::tracked(&weights);
//! let y = pass.linear(&layer, &pass.upload(&[2.0, 3.0], 1));
//! let [square] = pass.evaluate(&Formula::new(|[y]| [y * y]), [(&y).into()]);
//! let mut gradient = ParameterGradient::zeros(&weights);
//! pass.backward(&square, 1.0).finish(&mut gradient);
//! assert_eq!(gradient.into_tensor().values(), [24.0, 36.0, 12.0]);
//! ```
//!
//! A name `d_x` is the derivative of the objective by x, and has the shape of x.

mod compute_dtype;
mod cpu;
mod device;
mod formula;
#[cfg(feature = "gpu")]
#[allow(unsafe_code, reason = "kernels check their own bounds, and the driver is called directly")]
mod gpu;
mod layers;
mod layout;
mod link;
mod math;
mod parameters;
mod pass;
mod tensor;
mod weights;

pub use compute_dtype::ComputeDtype;
pub use cpu::sums::{sum_of_squares, sum_of_squares_on_one_thread};
pub use device::{Device, DeviceError, DeviceList, Devices};
pub use formula::{Formula, Number, Operand, Term, UpdateRule};
pub use layers::{
    Activation, ActivationFunction, DepthwiseConvolution, FeedForward, LayerNorm, Linear,
};
pub use layout::{Initialiser, Parameter, ParameterLayout};
pub use link::{DeviceCounts, DeviceLink};
pub use parameters::ParameterGradient;
pub use pass::{BackwardPass, Matrix, Norm, Pass};
pub use tensor::Tensor;
pub use weights::Weights;
