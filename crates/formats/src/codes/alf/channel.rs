//! Gives the kernel of each of ALF's channels.

use acctl_physics::Kernel;

use crate::error::quoted;

/// Returns the kernel of a channel, or `None` for ALF's mark of an unknown one.
pub(super) fn kernel_of_channel(channel: &str) -> Result<Option<Kernel>, String> {
    match channel.trim().to_uppercase().as_str() {
        "" | "--" => Ok(None),
        // The particle-particle channel is continued as χ″(ω)·coth(βω/2), which has this kernel
        // too.
        "P" | "P_PH" | "PP" => Ok(Some(Kernel::Fermionic)),
        "PH" | "PH_C" => Ok(Some(Kernel::Symmetric)),
        "T0" => Ok(Some(Kernel::ZeroTemperature)),
        _ => Err(format!(
            "ALF's channel {} has a kernel that acctl lacks; it knows P, P_PH, PH, PH_C, PP and T0",
            quoted(channel)
        )),
    }
}
