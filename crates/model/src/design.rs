//! The choice between the methods, and the questions that the settings of each can answer.

use acctl_physics::random::Stream;
use acctl_physics::{Kernel, KernelSpan, Measurement, MeasurementRanges, OmegaGrid};
use serde::{Deserialize, Serialize};

use crate::dit::NODES;
use crate::error::require;
use crate::{CompactDesign, DitDesign, ModelError, PaperDesign, SamplerOptions, SamplingPlan};

/// A grid counts as even if each step differs from the first by less than this share.
const EVEN_STEP_TOLERANCE: f64 = 1e-3;

/// A method, with the settings of its conditioning, network and sampler.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ModelDesign {
    /// A transformer describes the posterior, and a small DiT samples it, for either kernel.
    Dit(DitDesign),
    /// A small network diffuses principal components of √C, given a curve and its errors.
    Compact(CompactDesign),
    /// The paper's transformer predicts the spectrum itself, given an exact curve.
    Paper(PaperDesign),
}

impl ModelDesign {
    /// Checks the settings. The error names the first one that is out of range.
    pub fn check(&self) -> Result<(), ModelError> {
        match self {
            Self::Dit(design) => design.check(),
            Self::Compact(design) => design.check(),
            Self::Paper(design) => design.check(),
        }
    }

    /// Returns the number of points in the frequency grid.
    pub fn frequencies(&self) -> usize {
        match self {
            Self::Dit(_) => NODES,
            Self::Compact(design) => design.representation.frequencies,
            Self::Paper(design) => design.representation.frequencies,
        }
    }

    /// Returns the time grids and noise that the model is trained on. The paper's method has none,
    /// since it is trained on exact curves on one grid.
    pub fn measurements(&self) -> Option<&MeasurementRanges> {
        match self {
            Self::Dit(design) => Some(&design.measurements),
            Self::Compact(design) => Some(&design.measurements),
            Self::Paper(_) => None,
        }
    }

    /// Refuses a kernel or a frequency grid that this design cannot serve.
    #[doc(hidden)]
    pub fn check_window(&self, kernel: Kernel, grid: &OmegaGrid) -> Result<(), ModelError> {
        require(
            kernel == kernel.sampled(),
            "a model's kernel is symmetric or fermionic; a fermionic model serves the others too",
        )?;
        if let Self::Dit(_) = self {
            return DitDesign::check_grid(kernel, grid);
        }
        let steps = grid.steps();
        let is_even = steps.iter().all(|step| (step / steps[0] - 1.0).abs() < EVEN_STEP_TOLERANCE);
        require(
            self.is_wide() || (kernel == Kernel::Symmetric && is_even),
            "the fermionic kernel and omega_knee need the compact method, with \
             conditioning = \"pilot\" in [representation]",
        )
    }

    /// Returns the settings that the shapes and the meaning of the weights depend on.
    pub(crate) fn structure(&self) -> serde_json::Value {
        let mut settings = serde_json::json!(self);
        if let Some(representation) = settings["representation"].as_object_mut() {
            representation.retain(|key, _| key != "draws" && key != "repeats");
        }
        ["method", "representation", "network"].map(|key| settings[key].take()).into()
    }

    /// Tells whether the design is made for wide frequency windows. It then takes any grid and
    /// either kernel, and its spectra have a total weight of 1.
    pub(crate) fn is_wide(&self) -> bool {
        match self {
            Self::Dit(_) => true,
            Self::Compact(design) => design.representation.has_pilot(),
            Self::Paper(_) => false,
        }
    }

    /// Tells whether the network has heads, which describe a posterior without samples.
    pub fn has_heads(&self) -> bool {
        matches!(self, Self::Dit(_))
    }

    /// Tells whether the network is trained on the symmetric and on the fermionic kernel.
    pub fn serves_both_kernels(&self) -> bool {
        matches!(self, Self::Dit(design) if design.examples.both_kernels)
    }

    /// Draws times and a noise level at which to measure this spectrum's curve, as training does.
    /// The paper's method has none to draw.
    #[doc(hidden)]
    pub fn measure(
        &self,
        span: &KernelSpan,
        spectrum: &[f64],
        rng: &mut Stream,
    ) -> Option<Measurement> {
        match self {
            Self::Dit(design) => {
                Some(design.measurements.draw_resolving(span.kernel(), span.grid(), spectrum, rng))
            }
            Self::Compact(design) => Some(design.draw_measurement(span, spectrum, rng)),
            Self::Paper(_) => None,
        }
    }

    /// Applies `options` to the design's own sampling settings. It refuses options that are out of
    /// range, or that this design cannot honour.
    pub fn plan(&self, options: &SamplerOptions) -> Result<SamplingPlan, ModelError> {
        if let Some(steps) = options.steps {
            SamplingPlan::check_steps(steps)?;
        }
        match self {
            Self::Dit(design) => design.sampling.plan(options),
            Self::Compact(design) => design.sampling.plan(options),
            Self::Paper(design) => design.plan(options),
        }
    }
}
