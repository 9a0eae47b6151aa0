//! A network of any design, with all that it takes from its prior, but without its weights.

use std::ops::Range;

use acctl_layers::{DeviceLink, Pass, Tensor, Weights};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Kernel, KernelSpan, OmegaGrid, Prior, PriorSampler};

use crate::compact::CompactMethod;
use crate::dit::{DitMethod, grid_of};
use crate::error::require;
use crate::method::ModelMethod;
use crate::paper::PaperMethod;
use crate::{
    BatchLoss, ComputeDtype, ModelCard, ModelDesign, ModelError, SamplingPlan, StorageDtype,
    TensorArchive, TensorArchiveWriter, TrainingBatch,
};

const MAX_PARAMETERS: usize = 250_000_000;
/// A prior that draws from a file of spectra has them stored in the tensor of this name.
const OWN_SPECTRA_TENSOR: &str = "prior.spectra";

/// A network's structure, its encoding of curves and spectra, and the prior that it learns from.
/// Its weights are passed in.
#[derive(Debug)]
pub struct Network {
    pub(crate) method: Box<dyn ModelMethod>,
    prior: PriorSampler,
}

impl Network {
    /// Finds the design's bases or statistics from draws of the prior, which comes with any
    /// [spectra of its own](PriorSampler::with_own).
    pub fn fit(
        design: &ModelDesign,
        kernel: Kernel,
        grid: OmegaGrid,
        prior: (&Prior, Vec<f32>),
        seed: u64,
    ) -> Result<Self, ModelError> {
        let (span, prior) = checked_span_and_prior(design, kernel, grid, prior)?;
        let method: Box<dyn ModelMethod> = match design {
            ModelDesign::Compact(design) => {
                Box::new(CompactMethod::fit(design, span, &prior, seed)?)
            }
            ModelDesign::Dit(design) => Box::new(DitMethod::new(design, span)),
            ModelDesign::Paper(design) => Box::new(PaperMethod::fit(design, span, &prior, seed)),
        };
        Self::new(method, prior)
    }

    /// Makes the network of a design that serves both kernels, for the kernel that `card` names.
    pub(crate) fn for_kernel_of(card: &ModelCard) -> Result<Self, ModelError> {
        Self::fit(&card.design, card.kernel, grid_of(card.kernel), (&card.prior, Vec::new()), 0)
    }

    /// Reads what [`write`](Self::write) wrote.
    pub fn read(
        file: &TensorArchive,
        design: &ModelDesign,
        kernel: Kernel,
        prior: &Prior,
    ) -> Result<Self, ModelError> {
        let own_spectra = if prior.spectra_file().is_some() {
            let shape = [file.rows(OWN_SPECTRA_TENSOR), design.frequencies()];
            file.singles(OWN_SPECTRA_TENSOR, &shape)?
        } else {
            Vec::new()
        };
        Self::read_with_own_spectra(file, design, kernel, (prior, own_spectra))
    }

    /// Reads the grid and the bases or statistics, but takes the prior's spectra from the caller.
    pub(crate) fn read_with_own_spectra(
        file: &TensorArchive,
        design: &ModelDesign,
        kernel: Kernel,
        prior: (&Prior, Vec<f32>),
    ) -> Result<Self, ModelError> {
        let shape = [design.frequencies()];
        let omega = file.values("grid.omega", &shape)?;
        let quadrature_weights = file.values("grid.weights", &shape)?;
        let Some(grid) = OmegaGrid::new(omega, quadrature_weights) else {
            return Err(ModelError::Damaged("its frequency grid is not valid".into()));
        };

        let (span, prior) = checked_span_and_prior(design, kernel, grid, prior)?;
        let method: Box<dyn ModelMethod> = match design {
            ModelDesign::Compact(design) => Box::new(CompactMethod::read(design, span, file)?),
            ModelDesign::Dit(design) => Box::new(DitMethod::new(design, span)),
            ModelDesign::Paper(design) => Box::new(PaperMethod::read(design, span, file)?),
        };
        Self::new(method, prior)
    }

    pub(crate) fn new(
        method: Box<dyn ModelMethod>,
        prior: PriorSampler,
    ) -> Result<Self, ModelError> {
        let parameters = method.layout().parameter_count();
        require(parameters <= MAX_PARAMETERS, "over 250 million parameters")?;
        Ok(Self { method, prior })
    }

    /// Adds the grid, any spectra of the prior's own, and the bases or statistics to a file.
    pub fn write(&self, writer: &mut TensorArchiveWriter) {
        let grid = self.method.span().grid();
        writer.add("grid.omega", &[grid.points()], StorageDtype::F64, grid.omega());
        writer.add("grid.weights", &[grid.points()], StorageDtype::F64, grid.weights());

        let own_spectra = self.prior.own();
        if !own_spectra.is_empty() {
            let shape = [own_spectra.len() / grid.points(), grid.points()];
            writer.add(OWN_SPECTRA_TENSOR, &shape, StorageDtype::F32, own_spectra);
        }
        self.method.write(writer);
    }

    /// Returns the sampler of the spectra that the network is trained on.
    pub fn prior(&self) -> &PriorSampler {
        &self.prior
    }

    /// Returns the length of the flat parameter vector.
    pub fn parameters(&self) -> usize {
        self.method.layout().parameter_count()
    }

    /// Lists the name of each matrix, and its part of the flat parameter vector.
    pub fn parts(&self) -> impl Iterator<Item = (&str, Range<usize>)> {
        self.method.layout().matrices().map(|(name, matrix)| (name, matrix.range()))
    }

    /// Divides the flat parameter vector into the input layers and a part for each block.
    pub fn buckets(&self) -> Vec<Range<usize>> {
        self.method.layout().buckets()
    }

    /// Returns how many successive examples share one simulated curve.
    pub fn repeats(&self) -> usize {
        self.method.repeats()
    }

    /// Estimates, from above, the memory that a device needs for each example that it trains on.
    pub fn training_bytes_per_example(&self, on_cpu: bool) -> u64 {
        (self.method.activations(on_cpu) * size_of::<f32>()) as u64
    }

    /// Estimates the floating-point operations in one pass of one sample.
    pub fn operations(&self) -> f64 {
        self.method.operations()
    }

    /// Draws the flat parameter vector that training starts from.
    pub fn initial(&self, seed: u64) -> Vec<f32> {
        self.method.layout().initial_values(seed)
    }

    /// Prepares the flat parameter vector `values`, which is already on the device, for passes.
    pub fn weights(&self, values: Tensor, link: &DeviceLink, precision: ComputeDtype) -> Weights {
        Weights::new(self.method.layout(), values, link, precision)
    }

    /// Simulates the examples with these `indices`. Each is a pure function of the purpose, the
    /// seed, the step and its index, so it does not matter how a batch is split.
    pub fn batch(
        &self,
        purpose: Purpose,
        seed: u64,
        step: u64,
        indices: Range<usize>,
    ) -> TrainingBatch {
        let mut batch = TrainingBatch::default();
        let repeats = self.method.repeats();
        for spectrum_index in indices.start / repeats..indices.end.div_ceil(repeats) {
            let rng = &mut stream(purpose, seed, step, spectrum_index as u64);
            self.method.add_examples(&self.prior, rng, &mut batch);
        }

        // The range may begin and end among the repeats of one spectrum.
        let first = indices.start % repeats;
        batch.keep(first..first + indices.len());
        batch
    }

    /// Runs the network on a batch, and compares its predictions with the true x₀.
    pub fn loss(&self, pass: &Pass, batch: &TrainingBatch) -> BatchLoss {
        pass.link().count_examples(batch.times.len());
        self.method.loss(pass, batch)
    }

    /// Turns each row of `noise` into an x₀, for one row of `features` or one for each. Nothing
    /// comes back from the device before the last step.
    pub fn sample(
        &self,
        weights: &Weights,
        features: &[f32],
        noise: &[f32],
        plan: &SamplingPlan,
    ) -> Vec<f32> {
        self.method.sampler(weights, features, plan)(noise)
    }
}

/// Checks that the design, kernel, grid and prior agree. Returns the kernel on that grid, and a
/// sampler of the prior.
pub(crate) fn checked_span_and_prior(
    design: &ModelDesign,
    kernel: Kernel,
    grid: OmegaGrid,
    (prior, own_spectra): (&Prior, Vec<f32>),
) -> Result<(KernelSpan, PriorSampler), ModelError> {
    design.check()?;
    design.check_window(kernel, &grid)?;
    require(grid.points() == design.frequencies(), "the grid does not have `frequencies` points")?;
    prior.check(&grid).map_err(ModelError::Invalid)?;
    require(
        own_spectra.is_empty() == prior.spectra_file().is_none()
            && own_spectra.chunks(grid.points()).all(is_spectrum),
        "the prior's own spectra are missing, or not positive",
    )?;

    require(
        own_spectra.is_empty() || !design.serves_both_kernels(),
        "your own spectra are of one kernel, so leave out `both_kernels`",
    )?;

    if design.serves_both_kernels() {
        // A prior that suits the symmetric kernel suits the other too.
        prior.check(&grid_of(Kernel::Symmetric)).map_err(ModelError::Invalid)?;
    }

    let mut sampler = PriorSampler::new(prior, kernel, &grid).with_own(own_spectra);
    if design.is_wide() {
        sampler = sampler.of_unit_total();
    }
    let Some(span) = KernelSpan::new(kernel, grid) else {
        return Err(ModelError::Invalid("the kernel's decomposition did not converge".into()));
    };
    Ok((span, sampler))
}

/// Tells whether these values are nowhere negative and somewhere positive.
fn is_spectrum(values: &[f32]) -> bool {
    values.iter().all(|&value| value >= 0.0) && values.iter().any(|&value| value > 0.0)
}
