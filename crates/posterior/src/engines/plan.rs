//! Decides which engine draws a curve's samples, and why.
//!
//! [`plan`] is a pure function of what is known of the curve. It is asked again whenever more is
//! known: after the network's heads, after its samples, and after the exact sampler's annealing.

use serde::{Deserialize, Serialize};

use crate::Engine;

/// From this probability of a line on, the exact sampler draws. It was chosen on the scoreboard's
/// tuning families.
const SURE_OF_A_LINE: f64 = 0.8;
/// The network was trained on curves that resolve their spectra, which have less than this share
/// of their weight beyond reach.
const LARGEST_UNRESOLVED_SHARE: f64 = 0.25;
/// The network misses the data if its χ² over K measurements exceeds K by this many times √(2K).
const MISFIT_DEVIATIONS: f64 = 5.0;
/// The exact sampler gives a curve back if its χ² is this far above the network's.
const LARGEST_EXACT_EXCESS: f64 = 30.0;

/// Says why an engine drew a result's samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// The options or the model named it.
    Named,
    /// The network serves unless there is a reason against it.
    Default,
    /// The network draws only positive spectra.
    Signed,
    /// The network knows no ground state.
    ZeroTemperature,
    /// The data need weight beyond the network's window.
    WideWindow,
    /// Much of the weight lies beyond the frequencies that the curve's points can tell apart.
    Unresolved,
    /// The data demand a sharp line.
    Lines,
    /// The network's spectra do not fit the data.
    Misfit,
    /// The network's spectra do not fit, but the exact sampler's fit far worse.
    ExactFitsWorse,
    /// The model has no heads with which to tell the curves that it can serve.
    NoHeads,
}

/// Says how well the network's fitted spectra meet the data.
#[derive(Clone, Copy, Debug)]
pub(super) struct NetworkFit {
    /// This is the χ² of the measurements that a spectrum can change, and their number.
    pub(super) chi2: f64,
    pub(super) measurements: usize,
    /// The fit moved more weight than the model allows, or the network broke down.
    pub(super) is_outside_prior: bool,
}

impl NetworkFit {
    pub(super) const BROKEN: Self =
        Self { chi2: f64::INFINITY, measurements: 1, is_outside_prior: true };

    fn is_good(self) -> bool {
        let expected = self.measurements as f64;
        !self.is_outside_prior && self.chi2 < expected + MISFIT_DEVIATIONS * (2.0 * expected).sqrt()
    }
}

/// What is known of a curve so far.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct CurveFacts {
    pub(super) is_signed: bool,
    pub(super) is_zero_temperature: bool,
    pub(super) needs_wider_window: bool,
    pub(super) lacks_heads: bool,
    /// The heads' mean has this share of its weight beyond the curve's reach.
    pub(super) unresolved_share: f64,
    /// The heads give this probability to a sharp line.
    pub(super) line_probability: f64,
    pub(super) network_fit: Option<NetworkFit>,
    /// The exact sampler's χ² is this far above the network's.
    pub(super) exact_excess: Option<f64>,
}

/// Returns the engine that draws, which is never [`Engine::Both`], when `asked` was asked for.
pub(super) fn plan(asked: Engine, facts: &CurveFacts) -> (Engine, Reason) {
    let against_network = [
        (facts.is_signed, Reason::Signed),
        (facts.is_zero_temperature, Reason::ZeroTemperature),
        (facts.needs_wider_window, Reason::WideWindow),
        (facts.lacks_heads, Reason::NoHeads),
        (facts.unresolved_share > LARGEST_UNRESOLVED_SHARE, Reason::Unresolved),
        (facts.line_probability >= SURE_OF_A_LINE, Reason::Lines),
        (facts.network_fit.is_some_and(|fit| !fit.is_good()), Reason::Misfit),
    ];
    let is_exact_worse = facts.exact_excess.is_some_and(|excess| excess > LARGEST_EXACT_EXCESS);
    match against_network.into_iter().find(|&(holds, _)| holds) {
        _ if asked != Engine::Both => (asked, Reason::Named),
        None => (Engine::Network, Reason::Default),
        Some((_, Reason::Lines | Reason::Misfit)) if is_exact_worse => {
            (Engine::Network, Reason::ExactFitsWorse)
        }
        Some((_, reason)) => (Engine::Exact, reason),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fitting(chi2: f64) -> CurveFacts {
        let fit = NetworkFit { chi2, measurements: 18, is_outside_prior: false };
        CurveFacts { network_fit: Some(fit), ..CurveFacts::default() }
    }

    #[test]
    fn the_network_serves_unless_a_fact_speaks_against_it() {
        let good = fitting(25.0);
        assert_eq!(plan(Engine::Both, &good), (Engine::Network, Reason::Default));
        for (facts, reason) in [
            (CurveFacts { is_signed: true, ..good }, Reason::Signed),
            (CurveFacts { is_zero_temperature: true, ..good }, Reason::ZeroTemperature),
            (CurveFacts { needs_wider_window: true, ..good }, Reason::WideWindow),
            (CurveFacts { lacks_heads: true, ..good }, Reason::NoHeads),
            (CurveFacts { unresolved_share: 0.9, ..good }, Reason::Unresolved),
            (CurveFacts { line_probability: 0.999, ..good }, Reason::Lines),
            (CurveFacts { network_fit: Some(NetworkFit::BROKEN), ..good }, Reason::Misfit),
            (fitting(100.0), Reason::Misfit),
            (fitting(f64::NAN), Reason::Misfit),
        ] {
            assert_eq!(plan(Engine::Both, &facts), (Engine::Exact, reason));
            assert_eq!(plan(Engine::Network, &facts), (Engine::Network, Reason::Named));
        }
    }

    #[test]
    fn a_misfit_goes_back_to_the_network_only_if_the_exact_sampler_does_far_worse() {
        let after = |excess| {
            plan(Engine::Both, &CurveFacts { exact_excess: Some(excess), ..fitting(100.0) })
        };
        assert_eq!(after(3.0), (Engine::Exact, Reason::Misfit));
        assert_eq!(after(500.0), (Engine::Network, Reason::ExactFitsWorse));
    }
}
