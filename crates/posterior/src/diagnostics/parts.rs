//! Says what is assumed of Matsubara data that lack their real or their imaginary part.

use acctl_physics::{Axis, Kernel, Warning};

use crate::AnalysisOptions;
use crate::data::ScaledData;

/// Warns if fermionic data have only one of their two parts, and so see only half of the spectrum.
pub(crate) fn check_parts(data: &ScaledData, options: &AnalysisOptions) -> Option<Warning> {
    let [_, imaginary] = data.curve.points().parts();
    let is_fermionic = data.curve.axis() == Axis::Matsubara && data.kernel == Kernel::Fermionic;
    if data.sees_only_even_part() && !options.even {
        let message = "the imaginary part alone shows only A(ω) + A(−ω), so the spectrum was taken \
                       to be even; give the real part too, or --even if it is";
        Some(Warning::new("even_assumed", message.into()))
    } else if is_fermionic && imaginary.is_empty() {
        let message = "the real part alone shows only A(ω) − A(−ω), so the prior decides the rest; \
                       give the imaginary part too";
        Some(Warning::new("real_part_only", message.into()))
    } else {
        None
    }
}
