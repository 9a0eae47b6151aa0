//! Recognises Matsubara frequencies, which are whole multiples of π/β, and finds β from them.

use std::f64::consts::PI;

use acctl_physics::numeric::sorted;

/// A stated β may differ by this share from that of the frequencies, as when it was rounded.
const SAME_BETA_TOLERANCE: f64 = 1e-3;
/// A frequency may miss its multiple by this share, through rounding in the file.
const ROUNDING_SHARE: f64 = 5e-4;
/// β is taken from the multiples up to this, which rounding cannot have confused.
const LARGEST_SURE_MULTIPLE: f64 = 500.0;
/// The lowest frequency is at most this multiple. Beyond it, any numbers would fit by chance.
const LARGEST_FIRST_MULTIPLE: f64 = 20.0;
/// A frequency above this multiple of π/β is not taken for a Matsubara frequency.
const LARGEST_MULTIPLE: f64 = 4e9;
/// A β with at most this many significant digits is a round number, as people choose it.
const ROUND_DIGITS: usize = 4;
/// A β counts as round only if rounding in the file would give so few digits with less than this
/// probability.
const CHANCE_OF_ROUND: f64 = 2e-3;

/// Describes frequencies that are all odd, or all even, multiples of π/β.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FrequencyLadder {
    /// β, rounded to the fewest digits that the frequencies allow.
    pub(crate) beta: f64,
    pub(crate) is_beta_round: bool,
    pub(crate) is_fermionic: bool,
}

impl FrequencyLadder {
    /// Recognises `frequencies` of either sign and in any order. With a `stated_beta` that they
    /// bear out, they need not include the lowest.
    pub(crate) fn of(frequencies: &[f64], stated_beta: Option<f64>) -> Option<Self> {
        let sizes = sorted(frequencies.iter().map(|frequency| frequency.abs()));
        let lowest = *sizes.iter().find(|&&size| size > 0.0)?;
        let as_stated = || {
            let beta = stated_beta?;
            let multiple = (lowest * beta / PI).round();
            let ladder = Self::from_lowest(&sizes, lowest, multiple)?;
            (multiple <= LARGEST_FIRST_MULTIPLE && ladder.has_beta(beta)).then_some(ladder)
        };
        // Any ladder is also part of that of twice its β, so its own lowest frequency decides
        // first.
        let mut with_lowest = [1.0, 2.0].into_iter();
        with_lowest
            .find_map(|multiple| Self::from_lowest(&sizes, lowest, multiple))
            .or_else(as_stated)
    }

    /// Fits a ladder to the ascending |ω| in `sizes`, given that the `lowest` positive one is this
    /// `multiple` of π/β.
    fn from_lowest(sizes: &[f64], lowest: f64, multiple: f64) -> Option<Self> {
        let is_fermionic = multiple % 2.0 == 1.0;
        let mut step = lowest / multiple;
        let mut sure = Vec::new();
        for &size in sizes {
            let multiple = nearest_multiple(size / step, is_fermionic);
            let miss = (size / step - multiple).abs();
            if !(miss <= 2.0 * ROUNDING_SHARE * multiple && multiple <= LARGEST_MULTIPLE) {
                return None;
            }
            if (1.0..=LARGEST_SURE_MULTIPLE).contains(&multiple) {
                step = size / multiple;
                sure.push(step);
            }
        }

        // The scatter of the steps shows how many digits the file has.
        let scatter = sure.iter().map(|one| (one / step - 1.0).abs()).fold(1e-13, f64::max);
        let exact = PI / step;
        (1..=17).find_map(|digits| {
            let beta: f64 = format!("{exact:.*e}", digits - 1).parse().ok()?;
            let is_beta_round =
                digits <= ROUND_DIGITS && scatter * 10_f64.powi(digits as i32) < CHANCE_OF_ROUND;
            ((beta / exact - 1.0).abs() <= scatter).then_some(Self {
                beta,
                is_beta_round,
                is_fermionic,
            })
        })
    }

    pub(crate) fn has_beta(&self, beta: f64) -> bool {
        (self.beta / beta - 1.0).abs() < SAME_BETA_TOLERANCE
    }

    /// Returns which multiple of π/β a frequency is.
    pub(crate) fn multiple_of(&self, frequency: f64) -> i64 {
        let size = nearest_multiple(frequency.abs() * self.beta / PI, self.is_fermionic);
        size.copysign(frequency) as i64
    }
}

/// Returns the odd or the even number that is nearest to `value`.
fn nearest_multiple(value: f64, is_odd: bool) -> f64 {
    let shift = f64::from(is_odd);
    2.0 * ((value - shift) / 2.0).round().max(0.0) + shift
}

#[cfg(test)]
mod tests {
    use super::*;

    fn printed(multiples: &[i32], beta: f64) -> Vec<f64> {
        let print = |&multiple: &i32| format!("{:.6e}", f64::from(multiple) * PI / beta).parse();
        multiples.iter().map(|multiple| print(multiple).unwrap()).collect()
    }

    #[test]
    fn sparse_frequencies_of_both_signs_give_their_beta_and_statistic() {
        let odd = [-20_001, -7, -1, 1, 3, 5, 9, 41, 333];
        let ladder = FrequencyLadder::of(&printed(&odd, 37.5), None).unwrap();
        assert!(ladder.is_fermionic && ladder.is_beta_round && ladder.beta == 37.5);
        let found: Vec<i64> =
            printed(&odd, 37.5).iter().map(|&one| ladder.multiple_of(one)).collect();
        assert_eq!(found, odd.map(i64::from));

        let ladder = FrequencyLadder::of(&printed(&[0, 2, 4, 6, 10], 38.681_73), None).unwrap();
        assert!(!ladder.is_fermionic && !ladder.is_beta_round && ladder.has_beta(38.68));
        assert!(FrequencyLadder::of(&printed(&[3, 5, 7, 9], 10.0), None).is_none());
        assert!(FrequencyLadder::of(&printed(&[3, 5, 7, 9], 10.0), Some(10.0)).is_some());
        assert!(FrequencyLadder::of(&[0.0, 0.1, 0.25, 0.3], None).is_none());
    }
}
