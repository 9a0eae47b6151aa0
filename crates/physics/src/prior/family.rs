//! Defines the families of prior that a config can choose, and checks their ranges.

use serde::{Deserialize, Serialize};

use super::mixture::MixturePrior;
use crate::OmegaGrid;

/// Describes a family of spectra with its ranges. Frequencies are βω.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "family", rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Prior {
    /// A spectrum is a sum of randomly warped Gaussian bumps, as in the paper.
    WarpedBumps {
        /// The number of bumps is uniform in this range, with both ends included.
        bumps: [u8; 2],
        /// Each bump's half-width is uniform in this range.
        half_width: [f64; 2],
        /// Each bump's centre is uniform in this range.
        centre: [f64; 2],
    },
    /// A spectrum is a sum of line shapes.
    Mixture(MixturePrior),
}

impl Prior {
    /// [`Prior::preset`] knows these names.
    pub const PRESETS: [&str; 2] = ["paper-code", "paper-text"];

    /// Returns the prior of this name, if there is one. `paper-code` is what the paper's diffusion
    /// model was trained on, and `paper-text` is what its text describes.
    pub fn preset(name: &str) -> Option<Self> {
        let prior = match name {
            "paper-code" => {
                Self::WarpedBumps { bumps: [1, 3], half_width: [5.0, 22.5], centre: [0.0, 30.0] }
            }
            "paper-text" => {
                Self::WarpedBumps { bumps: [1, 4], half_width: [5.0, 30.0], centre: [0.0, 25.0] }
            }
            _ => return None,
        };
        Some(prior)
    }

    /// Returns whether the ranges are valid, and every draw has weight on `grid`.
    pub fn fits(&self, grid: &OmegaGrid) -> bool {
        self.check(grid).is_ok()
    }

    /// Fails with the cause if the prior does not [fit](Prior::fits) `grid`.
    pub fn check(&self, grid: &OmegaGrid) -> Result<(), String> {
        match self {
            Self::WarpedBumps { bumps, half_width, centre } => {
                check_warped_bumps(*bumps, *half_width, *centre, grid)
            }
            Self::Mixture(mixture) => mixture.check(grid),
        }
    }

    /// Returns the file of the user's own spectra that the prior draws from, as the config has it.
    #[doc(hidden)]
    pub fn spectra_file(&self) -> Option<&str> {
        match self {
            Self::WarpedBumps { .. } => None,
            Self::Mixture(mixture) => mixture.spectra.as_deref(),
        }
    }
}

fn check_warped_bumps(
    [fewest, most]: [u8; 2],
    [narrowest, widest]: [f64; 2],
    centres: [f64; 2],
    grid: &OmegaGrid,
) -> Result<(), String> {
    if !(1..=most).contains(&fewest) {
        return Err("the prior's bumps must be [fewest, most], with at least one".into());
    }
    let window = grid.omega()[0]..=grid.highest();
    let largest_step = grid.omega().windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    let fits = (largest_step..=widest).contains(&narrowest)
        && centres.iter().all(|centre| window.contains(centre));
    if !fits {
        let rule =
            "omega_max must cover the prior's centres, with a grid step below its narrowest bump";
        return Err(rule.into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linspace;

    #[test]
    fn a_window_that_misses_some_centres_does_not_fit() {
        let narrow = OmegaGrid::trapezoid(linspace(0.0, 20.0, 256)).unwrap();
        assert!(!Prior::preset("paper-code").unwrap().fits(&narrow));
    }
}
