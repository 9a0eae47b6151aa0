//! The method of Meir, Freedman and Hirshberg (arXiv:2608.13123) as published: a transformer that
//! diffuses the spectrum itself, given four views of an exact curve, and its regression baseline.

mod channels;
mod design;
mod import;
mod method;
mod regrid;
mod transformer;

pub use design::PaperDesign;
pub use import::{PaperImport, ShapedValues};
pub(crate) use method::PaperMethod;
