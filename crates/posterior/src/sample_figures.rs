//! Computes all those parts of an analysis that need samples.

use std::collections::BTreeMap;

use acctl_model::ModelDesign;
use acctl_physics::numeric::short;
use acctl_physics::{Kernel, OmegaGrid, Warning};
use tracing::debug_span;

use crate::data::ScaledData;
use crate::diagnostics::{MatrixElement, check_semidefinite};
use crate::engines::DrawRequest;
use crate::features::{
    AtZero, FoundPeak, PeakShape, Smearing, add_constants, draw_constants, find_lines, gap,
    quasiparticle_observables, real_parts, resolved_widths,
};
use crate::observables::PresentedSamples;
use crate::statistics::multiply;
use crate::{Bands, Line, Observable, Pca, PosteriorError, RealPart, RealTime, ResolvedWidth};

/// This many samples are kept to be plotted.
const EXAMPLES: usize = 5;
/// On a grid that has over twice the model's points, the principal components are those of at most
/// this many samples. Their cost grows as the cube of the number of samples or of points, whichever
/// is smaller.
const SAMPLES_FOR_FINE_PCA: usize = 500;
/// The principal components are those of the samples at this resolution. Without it, each line and
/// ripple would add an axis, and the UPV would grow without limit with the number of samples.
const PCA_RESOLUTION: f64 = 0.1;
/// Their UPV has this λ. With the paper's it is exponential in the bands' width, and magnifies the
/// few per cent by which that depends on the seed.
const SMEARED_LAMBDA: f64 = 2.0;

/// Holds the fields of an [`Analysis`](crate::Analysis) that come from samples, under the same
/// names. The default is what an analysis without samples has.
#[derive(Default)]
pub(crate) struct SampleFigures {
    pub(crate) pca: Option<Pca>,
    pub(crate) real_part: Option<RealPart>,
    pub(crate) real_time: Option<RealTime>,
    pub(crate) observables: BTreeMap<String, Observable>,
    pub(crate) lines: Vec<Line>,
    pub(crate) smeared: Option<Bands>,
    pub(crate) resolved_widths: Vec<ResolvedWidth>,
    pub(crate) warnings: Vec<Warning>,
    pub(crate) samples: Option<Vec<Vec<f64>>>,
    pub(crate) examples: Vec<Vec<f64>>,
}

/// Holds what samples are described with: their curve, their grid, and the result's units.
pub(crate) struct SampleContext<'a> {
    pub(crate) request: &'a DrawRequest<'a>,
    pub(crate) data: &'a ScaledData<'a>,
    pub(crate) grid: &'a OmegaGrid,
    /// These are the grid's frequencies and weights in the result's unit.
    pub(crate) omega: &'a [f64],
    pub(crate) weights: &'a [f64],
    /// These take a spectrum in reduced units to the one that is reported.
    pub(crate) factors: &'a [f64],
    /// If this is set, the features below zero count as much as those above.
    pub(crate) is_signed: bool,
    /// Peaks are looked for in spectra that this has smeared.
    pub(crate) outlining: &'a Smearing,
    /// This is in reduced units.
    pub(crate) estimate: &'a [f64],
    pub(crate) are_samples_exact: bool,
}

impl SampleContext<'_> {
    /// Describes `spectra`, which are in reduced units. It also measures each of `peaks`.
    pub(crate) fn describe(
        &self,
        mut spectra: Vec<Vec<f64>>,
        peaks: &mut [FoundPeak],
    ) -> Result<SampleFigures, PosteriorError> {
        let Self { data, grid, omega, weights, is_signed, .. } = *self;
        let DrawRequest { options, presentation, beta, .. } = *self.request;
        let kernel = data.kernel;

        // These need the spectra in reduced units.
        let mut observables = BTreeMap::new();
        let mut warnings = Vec::new();
        if let Some((breach, warning)) = self.check_against_diagonals(&spectra)? {
            observables.insert("semidefinite_breach".into(), breach);
            warnings.extend(warning);
        }
        let pca = debug_span!("pca").in_scope(|| self.principal_components(&spectra))?;
        let _stage = debug_span!("statistics").entered();
        let estimate = Some(self.estimate).filter(|_| !self.follows_paper());
        let at_zero =
            AtZero { spectra: &spectra, estimate, kernel, grid, is_signed: data.curve.is_signed() };
        if kernel == Kernel::Symmetric {
            observables.insert("diffusion".into(), at_zero.diffusion(options.mass));
        }
        let factor = beta * presentation.factor(kernel, 0.0, beta);
        let at_zero: Vec<f64> = at_zero.values().iter().map(|value| factor * value).collect();
        let constants = draw_constants(data, grid, &spectra, options.seed);
        let in_real_time = |last| RealTime::new(&spectra, (kernel, grid), last, data.curve.beta());
        let real_time = options.real_time.map(in_real_time);

        for spectrum in &mut spectra {
            multiply(spectrum, self.factors);
        }
        let outlines = self.outlining.apply(&spectra);
        let samples = PresentedSamples {
            spectra: &spectra,
            outlines: &outlines,
            omega,
            weights,
            beta,
            kernel,
            is_signed,
            is_self_energy: data.curve.is_self_energy(),
            presentation,
        };
        observables.extend(samples.observables());
        let zero_frequency = Observable::of(at_zero.iter().copied(), &samples.unit(0));
        observables.insert("zero_frequency".into(), zero_frequency);
        let mut real_parts = real_parts(&samples);
        if let Some(real_parts) = real_parts.as_mut().filter(|_| data.curve.is_self_energy()) {
            observables.extend(quasiparticle_observables(&samples, real_parts, &at_zero));
            if let Some(constants) = constants {
                let constant = add_constants(real_parts, constants, presentation);
                observables.insert("sigma_infinity".into(), constant);
            }
        }
        peaks.iter_mut().for_each(|found| found.measure(&samples, self.are_samples_exact));
        observables.extend(peak_observables(&samples, peaks));
        observables.insert("gap".into(), gap(&samples));
        warnings.extend(self.check_windows());

        let smear = |share| Bands::of(&Smearing::new(kernel, grid, share).apply(&spectra));
        Ok(SampleFigures {
            pca: Some(pca),
            real_part: real_parts.map(|values| RealPart {
                bands: Bands::of(&values),
                examples: values.iter().take(EXAMPLES).cloned().collect(),
                samples: options.keep_samples.then_some(values),
            }),
            real_time,
            observables,
            lines: find_lines(&samples),
            smeared: options.resolution.map(smear),
            resolved_widths: resolved_widths(&samples),
            warnings,
            examples: spectra.iter().take(EXAMPLES).cloned().collect(),
            samples: options.keep_samples.then_some(spectra),
        })
    }

    /// Returns whether the model is of the paper's method, whose UPV and D are then the paper's.
    fn follows_paper(&self) -> bool {
        matches!(self.request.model.card().design, ModelDesign::Paper(_))
    }

    fn principal_components(&self, spectra: &[Vec<f64>]) -> Result<Pca, PosteriorError> {
        let is_fine = self.grid.points() > 2 * self.request.model.span().grid().points();
        let count = if is_fine { spectra.len().min(SAMPLES_FOR_FINE_PCA) } else { spectra.len() };
        let (spectra, steps) = (&spectra[..count], &self.grid.steps());
        let pca = if self.follows_paper() {
            Pca::with_steps(spectra, steps)
        } else {
            let smeared = Smearing::new(self.data.kernel, self.grid, PCA_RESOLUTION).apply(spectra);
            Pca::with_steps(&smeared, steps).map(|pca| Pca { lambda: SMEARED_LAMBDA, ..pca })
        };
        pca.ok_or(PosteriorError::Numerical("the principal components did not converge"))
    }

    /// If the curve lies off a matrix's diagonal, this samples its two diagonal elements and
    /// compares the `spectra` with them.
    fn check_against_diagonals(
        &self,
        spectra: &[Vec<f64>],
    ) -> Result<Option<(Observable, Option<Warning>)>, PosteriorError> {
        let Some(diagonals) = self.data.curve.diagonals() else { return Ok(None) };
        let DrawRequest { options, .. } = *self.request;
        let [first, second] = diagonals.each_ref().map(|curve| {
            let data = ScaledData::new(self.data.kernel, curve, options.sum_rule);
            self.request.draw(&data)
        });
        let first = first?;
        let second = second?;
        let diagonals =
            [&first, &second].map(|one| MatrixElement { grid: &one.grid, spectra: &one.spectra });
        Ok(Some(check_semidefinite(MatrixElement { grid: self.grid, spectra }, diagonals)))
    }

    /// Warns if a window reaches past the grid.
    fn check_windows(&self) -> Option<Warning> {
        let DrawRequest { presentation, beta, .. } = *self.request;
        let highest = self.grid.highest();
        let reaches = presentation.weight_functions.iter().map(|function| function.reach());
        let ranges = presentation.windows.iter().chain(&presentation.peaks);
        let mut ends = ranges.flatten().copied().chain(reaches);
        ends.any(|end| end.abs() * beta > highest).then(|| {
            let end = short(highest / beta);
            let message = format!(
                "a --window or --peak reaches past the last frequency, {end}, and was cut there"
            );
            Warning::new("window_cut", message)
        })
    }
}

/// Returns the observables of the highest of the measured `peaks`, and of those that were asked
/// for.
fn peak_observables(samples: &PresentedSamples, peaks: &[FoundPeak]) -> Vec<(String, Observable)> {
    let mut observables = Vec::new();
    let highest = peaks.iter().max_by(|a, b| a.outline_height.total_cmp(&b.outline_height));
    if let Some(FoundPeak { peak, .. }) = highest {
        observables.extend(peak.position.clone().map(|one| ("peak_position".into(), one)));
        observables.extend(peak.width.clone().map(|one| ("peak_width".into(), one)));
    }
    for &[from, to] in &samples.presentation.peaks {
        let Some(shape) = PeakShape::within(samples, [from, to]) else { continue };
        let parts =
            [("position", shape.position), ("width", shape.width), ("weight", shape.weight)];
        observables.extend(parts.map(|(part, one)| (format!("peak_{part}_{from}_to_{to}"), one)));
    }
    observables
}
