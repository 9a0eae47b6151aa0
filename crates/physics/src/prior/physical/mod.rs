//! Composes a prior from physical mechanisms. `docs/reference/priors.md` describes each key.
//!
//! A mechanism draws a [`Profile`], which has a shape but no place or scale. A spectrum is one such
//! profile, and perhaps a second one, a pole and a faint tail, stretched to a random frequency.

mod bands;
mod draws;
mod dyson;
mod field;
mod levels;
mod mechanism;
mod pairs;
mod peaks;
mod placing;
mod profile;
mod response;

use serde::{Deserialize, Serialize};

use self::draws::Draws;
use self::mechanism::Mechanism;
use self::placing::{Part, reach};
use self::profile::{Profile, decay};
use crate::observables::bose_factor;
use crate::random::Stream;
use crate::{Kernel, OmegaGrid, first_broken};

/// A spectrum reaches no less far than this βω, and no further than this share of the window.
const LEAST_REACH: f64 = 1.5;
const LARGEST_REACH_SHARE: f64 = 0.55;
/// A fermionic spectrum reaches this many times as far as a bosonic one, as electrons are faster.
const FERMIONIC_REACH: f64 = 1.4;

/// Describes the spectra that come from mechanisms, as the table `[prior.physical]` does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PhysicalPrior {
    /// The chance of such a spectrum is proportional to this, beside the shares of the shapes.
    pub(super) share: f64,
    /// How far a spectrum reaches, in βω, is log-normal. Two thirds lie in this range.
    reach: [f64; 2],
    /// This share of the spectra have a second part, from a mechanism of its own.
    second: f64,
    /// This share have a pole, unless they are smooth.
    pole: f64,
    /// This share have a faint background with a power-law tail.
    tail: f64,
    /// This share are broadened so far that they have no line and no sharp edge.
    smooth: f64,
    mechanisms: Vec<MechanismShare>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct MechanismShare {
    mechanism: Mechanism,
    /// The chance that a part comes from this mechanism is proportional to its share.
    share: f64,
    /// For the symmetric kernel, this is the share instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    bosonic: Option<f64>,
}

impl Default for PhysicalPrior {
    fn default() -> Self {
        let shares = [
            (Mechanism::Peaks, 3.0, 3.3),
            (Mechanism::Bands, 2.7, 2.2),
            (Mechanism::Field, 1.3, 1.3),
            (Mechanism::Levels, 1.8, 1.7),
            (Mechanism::Dyson, 2.6, 0.4),
            (Mechanism::Response, 0.0, 2.2),
            (Mechanism::Pairs, 0.3, 0.6),
        ];
        let mechanisms = shares
            .map(|(mechanism, share, bosonic)| MechanismShare {
                mechanism,
                share,
                bosonic: Some(bosonic),
            })
            .into();
        let reach = [13.0, 95.0];
        Self { share: 1.0, reach, second: 0.3, pole: 0.25, tail: 0.08, smooth: 0.2, mechanisms }
    }
}

impl PhysicalPrior {
    /// Fails with the first rule that the settings break.
    pub(super) fn check(&self) -> Result<(), String> {
        let [low, high] = self.reach;
        let are_odds = |is_bosonic| {
            let odds = self.odds(is_bosonic);
            odds.iter().all(|odds| (0.0..=1e6).contains(odds)) && odds.iter().sum::<f64>() > 0.0
        };
        let shares = [self.second, self.pole, self.tail, self.smooth];
        first_broken(&[
            ((1e-6..=1e6).contains(&self.share), "share must be 1e-6 to 1e6"),
            (1e-3 <= low && low <= high && high <= 1e6, "reach must be an ascending pair above 0"),
            (
                shares.iter().all(|share| (0.0..=1.0).contains(share)),
                "second, pole, tail and smooth must be 0 to 1",
            ),
            (
                are_odds(false) && are_odds(true),
                "the mechanisms' shares must be 0 to 1e6, and not all 0",
            ),
        ])
        .map_err(|rule| format!("[prior.physical] {rule}"))
    }

    fn odds(&self, is_bosonic: bool) -> Vec<f64> {
        let odds_of =
            |one: &MechanismShare| one.bosonic.filter(|_| is_bosonic).unwrap_or(one.share);
        self.mechanisms.iter().map(odds_of).collect()
    }

    /// Draws a spectrum on `grid`, which is not yet normalised.
    pub(super) fn draw(&self, kernel: Kernel, grid: &OmegaGrid, rng: &mut Stream) -> Vec<f64> {
        let draws = &mut Draws(rng);
        let is_bosonic = kernel == Kernel::Symmetric;
        let parts = self.draw_parts(is_bosonic, draws);

        let [low, high] = self.reach.map(f64::ln);
        let typical = if is_bosonic { 1.0 } else { FERMIONIC_REACH };
        let wanted = typical * ((low + high + draws.normal() * (high - low)) / 2.0).exp();
        let wanted = wanted.max(LEAST_REACH).min(LARGEST_REACH_SHARE * grid.highest());
        let scale = draws.sign() * wanted / reach(&parts);

        let mut masses = vec![0.0; grid.points()];
        for part in &parts {
            part.deposit(scale, grid, &mut masses);
        }
        if is_bosonic {
            weigh_thermally(&mut masses, grid, draws);
        } else {
            mirror(&mut masses, draws);
        }
        masses.iter().zip(grid.weights()).map(|(mass, weight)| mass / weight).collect()
    }

    /// Draws a mechanism and a profile of it. `least_width` broadens that, as a share of its
    /// length.
    fn draw_profile(
        &self,
        is_bosonic: bool,
        least_width: f64,
        draws: &mut Draws,
    ) -> (Mechanism, Profile) {
        let mechanism = self.mechanisms[draws.pick(&self.odds(is_bosonic))].mechanism;
        let mut profile = mechanism.draw(draws);
        if least_width > 0.0 {
            let (_, length) = profile.ends();
            profile = profile.broadened((least_width * length).clamp(0.006, 0.08), draws);
        } else if draws.chance(0.2) {
            profile = profile.broadened(draws.log_uniform(0.003, 0.05), draws);
        }
        if draws.chance(0.25) {
            profile = field::rippled(&profile, draws);
        }
        (mechanism, profile)
    }

    /// Draws the main part, of length 1, and what goes with it.
    fn draw_parts(&self, is_bosonic: bool, draws: &mut Draws) -> Vec<Part> {
        let least_width = draws.perhaps(self.smooth, |draws| draws.log_uniform(0.015, 0.08));
        let (mechanism, profile) = self.draw_profile(is_bosonic, least_width, draws);
        let start = if draws.chance(mechanism.anchoring(is_bosonic)) {
            let (start, length) = profile.ends();
            start / length
        } else {
            draw_start(is_bosonic, draws)
        };
        let mut parts = vec![Part::spanning(profile, start, 1.0, 1.0)];

        if draws.chance(self.second) {
            let (_, profile) = self.draw_profile(is_bosonic, least_width, draws);
            let length = draws.log_uniform(0.08, 1.6);
            // It overlaps the main part, lies above it, lies across the gap, or is centred on zero.
            let own_start = match draws.pick(&[3.0, 2.0, 2.5, 1.0]) {
                0 => start + draws.uniform(-0.3, 1.1),
                1 => start + 1.0 + draws.log_uniform(0.02, 1.5),
                2 => -length - draws.log_uniform(0.02, 1.0) * start.abs().max(0.1),
                _ => -length / 2.0,
            };
            parts.push(Part::spanning(profile, own_start, length, draws.log_uniform(0.06, 1.5)));
        }
        if least_width == 0.0 && draws.chance(self.pole) {
            parts.push(draw_pole(start, draws));
        }
        if draws.chance(self.tail) {
            parts.push(draw_tail(start, draws));
        }
        parts
    }
}

/// Draws where a part of length 1 starts: so that it straddles zero, at zero, or above a gap.
fn draw_start(is_bosonic: bool, draws: &mut Draws) -> f64 {
    let odds = if is_bosonic { [1.2, 3.5, 4.0, 1.0] } else { [6.5, 0.5, 2.5, 0.0] };
    match draws.pick(&odds) {
        0 => -draws.uniform(0.02, 0.98),
        1 => 0.0,
        2 => draws.log_uniform(0.02, 2.5),
        _ => -0.5,
    }
}

/// Draws a line, which may be exact: at the main part's `start`, in its gap, at zero, or anywhere.
fn draw_pole(start: f64, draws: &mut Draws) -> Part {
    let offset = match draws.pick(&[2.0, 3.0, 1.2, 1.5]) {
        0 => start,
        1 => start * draws.uniform(0.15, 1.0),
        2 => 0.0,
        _ => start + draws.uniform(-0.3, 1.4),
    };
    let stretch = draws.perhaps(0.5, |draws| draws.log_uniform(0.02, 0.3));
    let profile = Profile::of_density(|x| decay(32.0 * x * x));
    Part { profile, offset, stretch, weight: draws.log_uniform(0.06, 5.0) }
}

/// Draws a background under the main part, which falls as a power for several times its length.
fn draw_tail(start: f64, draws: &mut Draws) -> Part {
    let stretch = draws.log_uniform(1.5, 8.0);
    let width = draws.log_uniform(0.1, 0.6) / stretch;
    let power = draws.uniform(0.8, 2.2);
    let profile =
        Profile::of_density(|x| decay(power * (x / width).powi(2).ln_1p() + (x / 0.6).powi(4)));
    let offset = start + draws.uniform(0.2, 0.8);
    Part { profile, offset, stretch, weight: draws.log_uniform(0.01, 0.5) }
}

/// Takes the masses as those of C itself, of χ″/ω, or of C's part that is even in ω.
fn weigh_thermally(masses: &mut [f64], grid: &OmegaGrid, draws: &mut Draws) {
    let factors: [fn(f64) -> f64; 3] = [|_| 1.0, bose_factor, |omega| 1.0 / (1.0 + decay(omega))];
    let factor = factors[draws.pick(&[4.0, 3.0, 2.0])];
    for (mass, &omega) in masses.iter_mut().zip(grid.omega()) {
        *mass *= factor(omega);
    }
}

/// Moves none, half or a part of the weight to −ω, as symmetry between particles and holes does.
fn mirror(masses: &mut [f64], draws: &mut Draws) {
    let share = [0.0, 0.5, draws.uniform(0.02, 0.5)][draws.pick(&[7.0, 2.0, 1.0])];
    let mirrored: Vec<f64> = masses.iter().rev().copied().collect();
    for (mass, opposite) in masses.iter_mut().zip(mirrored) {
        *mass += share * (opposite - *mass);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{dot, median, peak};
    use crate::random::{Purpose, stream};

    fn masses_of(prior: &PhysicalPrior, kernel: Kernel) -> (OmegaGrid, Vec<Vec<f64>>) {
        let grid = OmegaGrid::spanning(kernel, 800.0, Some(3.0), 512).unwrap();
        let draw = |index| {
            let spectrum = prior.draw(kernel, &grid, &mut stream(Purpose::Evaluation, 0, 0, index));
            let total = dot(&spectrum, grid.weights());
            spectrum
                .iter()
                .zip(grid.weights())
                .map(|(value, weight)| value * weight / total)
                .collect()
        };
        let masses = (0..200).map(draw).collect();
        (grid, masses)
    }

    #[test]
    fn every_mechanism_gives_positive_spectra_that_reach_as_far_as_stated() {
        for one in PhysicalPrior::default().mechanisms {
            let mechanisms = vec![MechanismShare { share: 1.0, bosonic: None, ..one }];
            let prior = PhysicalPrior { mechanisms, reach: [50.0; 2], ..PhysicalPrior::default() };
            let (_, bosonic) = masses_of(&prior, Kernel::Symmetric);
            let (grid, fermionic) = masses_of(&prior, Kernel::Fermionic);
            assert!(bosonic.iter().chain(&fermionic).flatten().all(|&mass| mass >= 0.0));

            let powers: Vec<f64> = grid.omega().iter().map(|omega| omega.powi(6)).collect();
            let reach = median(fermionic.iter().map(|one| dot(one, &powers).powf(1.0 / 6.0)));
            assert!((reach / (50.0 * FERMIONIC_REACH) - 1.0).abs() < 0.01, "{reach}");
        }
    }

    #[test]
    fn smooth_spectra_have_no_line_and_others_do() {
        let count_with_lines = |smooth| {
            let prior = PhysicalPrior { smooth, second: 0.0, ..PhysicalPrior::default() };
            let (_, masses) = masses_of(&prior, Kernel::Symmetric);
            // A line lies on two points, and stands far above those on either side.
            let is_line = |near: &[f64]| near[1] + near[2] > 0.05 + 4.0 * (near[0] + near[3]);
            masses.iter().filter(|one| one.windows(4).any(is_line)).count()
        };
        assert_eq!(count_with_lines(1.0), 0);
        assert!(count_with_lines(0.0) > 20);
    }

    #[test]
    fn some_bosonic_spectra_are_finite_at_zero_and_some_have_a_gap() {
        let (grid, masses) = masses_of(&PhysicalPrior::default(), Kernel::Symmetric);
        let share_at_zero = |masses: &Vec<f64>| {
            let densities: Vec<f64> =
                masses.iter().zip(grid.weights()).map(|(m, w)| m / w).collect();
            densities[0] / peak(&densities)
        };
        let shares: Vec<f64> = masses.iter().map(share_at_zero).collect();
        assert!(shares.iter().filter(|&&share| share > 0.05).count() > 40);
        assert!(shares.iter().filter(|&&share| share < 1e-6).count() > 20);
    }
}
