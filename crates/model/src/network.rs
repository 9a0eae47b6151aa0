//! A network of either design, with all that it takes from its prior, but without its weights.

use std::ops::Range;

use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Kernel, KernelSpan, OmegaGrid, Prior, PriorSampler};

use crate::compact::Compact;
use crate::error::require;
use crate::method::Method;
use crate::paper::Paper;
use crate::weights::values;
use crate::{
    BatchLoss, ComputeDtype, Device, Devices, ModelDesign, ModelError, NativeDenoiser,
    SamplingPlan, StorageDtype, TensorArchive, TensorArchiveWriter, TrainingBatch, Weights,
};

const MAX_PARAMETERS: usize = 250_000_000;
const OWN_SPECTRA: &str = "prior.spectra";

#[derive(Debug)]
pub struct Network {
    pub(crate) method: Box<dyn Method>,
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
        let (span, prior) = prepare(design, kernel, grid, prior)?;
        let method: Box<dyn Method> = match design {
            ModelDesign::Compact(design) => Box::new(Compact::fit(design, span, &prior, seed)?),
            ModelDesign::Paper(design) => Box::new(Paper::fit(design, span, &prior, seed)),
        };
        Self::new(method, prior)
    }

    /// Reads what [`write`](Self::write) wrote.
    pub fn read(
        file: &TensorArchive,
        design: &ModelDesign,
        kernel: Kernel,
        prior: &Prior,
    ) -> Result<Self, ModelError> {
        let own = match prior.spectra_file() {
            Some(_) => {
                file.singles(OWN_SPECTRA, &[file.rows(OWN_SPECTRA), design.frequencies()])?
            }
            None => Vec::new(),
        };
        Self::read_with_own(file, design, kernel, (prior, own))
    }

    pub(crate) fn read_with_own(
        file: &TensorArchive,
        design: &ModelDesign,
        kernel: Kernel,
        prior: (&Prior, Vec<f32>),
    ) -> Result<Self, ModelError> {
        let shape = [design.frequencies()];
        let grid = OmegaGrid::new(
            file.values("grid.omega", &shape)?,
            file.values("grid.weights", &shape)?,
        )
        .ok_or_else(|| ModelError::Damaged("its frequency grid is not valid".into()))?;
        let (span, prior) = prepare(design, kernel, grid, prior)?;
        let method: Box<dyn Method> = match design {
            ModelDesign::Compact(design) => Box::new(Compact::read(design, span, file)?),
            ModelDesign::Paper(design) => Box::new(Paper::read(design, span, file)?),
        };
        Self::new(method, prior)
    }

    pub(crate) fn new(method: Box<dyn Method>, prior: PriorSampler) -> Result<Self, ModelError> {
        require(method.layout().total() <= MAX_PARAMETERS, "over 250 million parameters")?;
        Ok(Self { method, prior })
    }

    /// Adds the grid, and the bases or statistics, to a file.
    pub fn write(&self, writer: &mut TensorArchiveWriter) {
        let grid = self.method.span().grid();
        writer.add("grid.omega", &[grid.points()], StorageDtype::F64, grid.omega());
        writer.add("grid.weights", &[grid.points()], StorageDtype::F64, grid.weights());
        let own = self.prior.own();
        if !own.is_empty() {
            writer.add(
                OWN_SPECTRA,
                &[own.len() / grid.points(), grid.points()],
                StorageDtype::F32,
                own,
            );
        }
        self.method.write(writer);
    }

    pub fn prior(&self) -> &PriorSampler {
        &self.prior
    }

    /// A quicker way to run it than through burn, if there is one on these devices.
    pub fn native(
        &self,
        devices: &Devices,
        arithmetic: ComputeDtype,
    ) -> Option<NativeDenoiser<'_>> {
        self.method.native().filter(|_| devices.is_cpu() && arithmetic == ComputeDtype::F32)
    }

    /// The length of the flat parameter vector.
    pub fn parameters(&self) -> usize {
        self.method.layout().total()
    }

    /// The name of each matrix, and its part of the flat parameter vector.
    pub fn parts(&self) -> impl Iterator<Item = (&str, Range<usize>)> {
        self.method.layout().entries.iter().map(|entry| (&*entry.name, entry.range.clone()))
    }

    /// Floating-point operations in one pass of one sample, roughly.
    pub fn operations(&self) -> f64 {
        self.method.operations()
    }

    /// The flat parameter vector before training.
    pub fn initial(&self, seed: u64) -> Vec<f32> {
        self.method.layout().initial(seed)
    }

    /// Puts a flat parameter vector on a device.
    pub fn load(&self, flat: &[f32], device: &Device) -> Weights {
        Weights::load(self.method.layout(), flat, &device.handle)
    }

    /// Examples, each a pure function of (seed, step, index).
    pub fn batch(
        &self,
        purpose: Purpose,
        seed: u64,
        step: u64,
        indices: Range<usize>,
    ) -> TrainingBatch {
        let mut batch = TrainingBatch::default();
        let repeats = self.method.repeats();
        for index in indices.start / repeats..indices.end.div_ceil(repeats) {
            let rng = &mut stream(purpose, seed, step, index as u64);
            self.method.add_examples(&self.prior.draw(rng), rng, &mut batch);
        }
        batch.keep(indices.start % repeats..indices.start % repeats + indices.len());
        batch
    }

    pub fn loss(&self, weights: &Weights, batch: &TrainingBatch) -> BatchLoss {
        self.method.loss(weights, batch)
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
        let features = weights.rows(features, features.len() / self.method.features());
        let noise = weights.rows(noise, noise.len() / self.method.latent());
        values(self.method.sample(weights, features, noise, plan))
    }
}

/// Checks that the parts agree.
pub(crate) fn prepare(
    design: &ModelDesign,
    kernel: Kernel,
    grid: OmegaGrid,
    (prior, own): (&Prior, Vec<f32>),
) -> Result<(KernelSpan, PriorSampler), ModelError> {
    design.check()?;
    design.check_window(kernel, &grid)?;
    require(grid.points() == design.frequencies(), "the grid does not have `frequencies` points")?;
    prior.check(&grid).map_err(ModelError::Invalid)?;
    let is_spectrum = |row: &[f32]| row.iter().all(|&v| v >= 0.0) && row.iter().any(|&v| v > 0.0);
    require(
        own.is_empty() == prior.spectra_file().is_none()
            && own.chunks(grid.points()).all(is_spectrum),
        "the prior's own spectra are missing, or not positive",
    )?;
    let prior = PriorSampler::new(prior, kernel, &grid).with_own(own);
    let prior = if design.is_wide() { prior.of_unit_total() } else { prior };
    let diverged = || ModelError::Invalid("the kernel's decomposition did not converge".into());
    Ok((KernelSpan::new(kernel, grid).ok_or_else(diverged)?, prior))
}
