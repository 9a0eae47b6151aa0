//! Decides the engines' shares of the samples, and pools them.

use acctl_physics::numeric::{add_scaled, dot, quantile, sorted};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{KernelSpan, Warning};
use rand::seq::SliceRandom;

use super::samples::Samples;
use crate::features::Smearing;

/// The network has this share where the exact sampler finds no sign of sharp lines. It was chosen
/// on the scoreboard's tuning families, where anything from 0.25 to 0.5 does about as well.
const LARGEST_NETWORK_SHARE: f64 = 0.4;
/// The exact sampler loses no share until its χ² is this far above the network's, which is a factor
/// of 20 in the likelihood. Beyond that its odds fall with the likelihood. A sudden fall would let
/// the seed decide, since the difference is known only to about 2.
const EXACT_CHI2_MARGIN: f64 = 6.0;
/// The exact sampler is left out if its χ² is this far above.
const LARGEST_EXACT_CHI2_EXCESS: f64 = 16.0;
/// The network is left out if its χ² is this far above. Its fit stops a little short of the data.
const NETWORK_CHI2_MARGIN: f64 = 12.0;
/// A network that is outside its prior is used only if the exact sampler's χ² is this far above.
const CHI2_MARGIN_OUTSIDE_PRIOR: f64 = 30.0;
/// The engines' bands are compared after smearing by this share of the frequency.
const COMPARED_RESOLUTION: f64 = 0.1;
/// The comparison needs the first number of samples from each engine, and uses at most the second.
const COMPARED_SAMPLES: [usize; 2] = [20, 200];
/// The engines disagree if the frequencies at which their 90 % bands are apart hold this share of
/// the weight.
const DISAGREEING_SHARE: f64 = 0.1;

/// Says how well each engine explains a curve.
pub(super) struct EngineFits {
    pub(super) network_chi2: f64,
    pub(super) is_outside_network_prior: bool,
    pub(super) exact_chi2: f64,
    /// The exact sampler gives its priors of sharp lines this probability.
    pub(super) probability_of_lines: f64,
}

impl EngineFits {
    /// Returns the network's share of the samples.
    ///
    /// The network gives no marginal likelihood of its own. Its prior is one of continua and broad
    /// peaks, so its odds are scaled by the probability of the exact sampler's priors without
    /// lines.
    pub(super) fn network_share(&self) -> f64 {
        let lead = self.exact_chi2 - self.network_chi2;
        if self.is_outside_network_prior {
            return f64::from(lead > CHI2_MARGIN_OUTSIDE_PRIOR);
        }
        if !(-NETWORK_CHI2_MARGIN..=LARGEST_EXACT_CHI2_EXCESS).contains(&lead) {
            return f64::from(lead > 0.0);
        }
        let odds = LARGEST_NETWORK_SHARE / (1.0 - LARGEST_NETWORK_SHARE)
            * (1.0 - self.probability_of_lines)
            * ((lead - EXACT_CHI2_MARGIN).max(0.0) / 2.0).exp();
        odds / (1.0 + odds)
    }
}

/// Joins the samples of two engines in a random order, so that any first few stand for all.
pub(super) fn pool(parts: [Samples; 2], [seed, fingerprint]: [u64; 2]) -> Samples {
    let total: usize = parts.iter().map(|part| part.spectra.len()).sum();
    let mut pooled = Samples::default();
    for part in parts.into_iter().filter(|part| !part.spectra.is_empty()) {
        pooled.fit.resize(part.fit.len(), 0.0);
        add_scaled(&mut pooled.fit, part.spectra.len() as f64 / total as f64, &part.fit);
        pooled.spectra.extend(part.spectra);
        pooled.qualities.extend(part.qualities);
        pooled.curve_variance.extend(part.curve_variance);
        pooled.warnings.extend(part.warnings);
    }
    pooled.spectra.shuffle(&mut stream(Purpose::Pooling, seed, fingerprint, 0));
    pooled
}

/// Warns if the two engines, which both fit the data, give bands that do not overlap.
pub(super) fn check_agreement(span: &KernelSpan, parts: [&Samples; 2]) -> Option<Warning> {
    if parts.iter().any(|part| part.spectra.len() < COMPARED_SAMPLES[0]) {
        return None;
    }
    let smearing = Smearing::new(span.kernel(), span.grid(), COMPARED_RESOLUTION);
    let [first, second] = parts.map(|part| {
        let step = part.spectra.len().div_ceil(COMPARED_SAMPLES[1]);
        let smeared =
            smearing.apply(&part.spectra.iter().step_by(step).cloned().collect::<Vec<_>>());
        let band_at = |i: usize| {
            let values = sorted(smeared.iter().map(|spectrum| spectrum[i]));
            [0.05, 0.5, 0.95].map(|level| quantile(&values, level))
        };
        (0..span.grid().points()).map(band_at).collect::<Vec<_>>()
    });

    let mut all = Vec::new();
    let mut apart = Vec::new();
    for ([low, middle, high], [other_low, other_middle, other_high]) in
        first.into_iter().zip(second)
    {
        all.push(middle + other_middle);
        apart.push(f64::from(low > other_high || other_low > high) * (middle + other_middle));
    }
    let share = dot(&apart, span.grid().weights()) / dot(&all, span.grid().weights());
    (share > DISAGREEING_SHARE).then(|| {
        let message = format!(
            "the network and the exact sampler both fit the data, yet their bands lie apart over \
             {:.0} % of the weight: there the prior decides the answer, and not the data",
            100.0 * share
        );
        Warning::new("prior_decides", message)
    })
}

#[cfg(test)]
mod tests {
    use acctl_physics::{Kernel, OmegaGrid};

    use super::*;

    #[test]
    fn an_engine_that_fits_worse_is_left_out_and_lines_lower_the_networks_share() {
        let share = |network_chi2, is_outside_network_prior, probability_of_lines| {
            let exact_chi2 = 200.0;
            EngineFits { network_chi2, is_outside_network_prior, exact_chi2, probability_of_lines }
                .network_share()
        };
        assert!((share(203.0, false, 0.0) - LARGEST_NETWORK_SHARE).abs() < 1e-12);
        assert!((share(203.0, false, 0.5) - 0.25).abs() < 1e-12);
        assert_eq!(share(215.0, false, 0.0), 0.0);
        assert!(share(193.9, false, 0.0) - share(194.1, false, 0.0) < 0.02);
        assert!(share(186.0, false, 0.0) > 0.95);
        assert_eq!(share(180.0, false, 1.0), 1.0);
        assert_eq!(share(190.0, true, 0.0), 0.0);
        assert_eq!(share(150.0, true, 0.0), 1.0);
    }

    #[test]
    fn bands_that_lie_apart_are_reported_and_overlapping_ones_are_not() {
        let grid = OmegaGrid::spanning(Kernel::Symmetric, 50.0, None, 100).unwrap();
        let span = KernelSpan::new(Kernel::Symmetric, grid).unwrap();
        let bumps_around = |centre: f64| {
            let bump = |k: i32| {
                let centre = centre + f64::from(k) / 20.0;
                span.grid().omega().iter().map(|x| (-((x - centre) / 4.0).powi(2)).exp()).collect()
            };
            Samples { spectra: (-20..=20).map(bump).collect(), ..Samples::default() }
        };
        let warning = |other| check_agreement(&span, [&bumps_around(20.0), &bumps_around(other)]);
        assert_eq!(warning(21.0), None);
        assert_eq!(warning(23.0).unwrap().code, "prior_decides");
    }
}
