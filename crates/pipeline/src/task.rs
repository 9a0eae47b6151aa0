//! Takes one curve from the content of its file to its stored result.

use std::path::PathBuf;

use acctl_formats::{CurveReading, Labels, RawCurve, ValueSource, read_curve};
use acctl_model::Model;
use acctl_physics::Kernel;
use acctl_physics::observables::BOLTZMANN_MEV;
use acctl_posterior::{PosteriorError, analyse_unless};
use acctl_results::{
    InputFile, JobSettings, ModelId, Provenance, ResultFiles, ResultTree, Summary,
};
use bytes::Bytes;
use tracing::debug_span;

use crate::PipelineError;
use crate::checks::same_kernel;
use crate::curve_overrides::CurveOverrides;

/// The data from which one curve is read.
pub enum CurveContent {
    /// These are the bytes of a file that has one curve and needs no other file.
    File(Bytes),
    /// This curve has been cut out of a file of many, or joined with its companion files.
    Part(Box<RawCurve>),
}

/// One curve of a job, with all that is needed to compute it without opening any input file.
///
/// In each method, `job` is the settings of the whole job, before the curve's own are applied.
pub struct CurveTask {
    /// The name under which the result is stored.
    pub name: String,
    /// The file's path as the user wrote it, which names the file in errors.
    pub file: PathBuf,
    /// The file's absolute path and its hash, which the result records.
    pub input: InputFile,
    /// The settings in which this curve differs from the job.
    pub own: CurveOverrides,
    /// The curve's data.
    pub content: CurveContent,
}

/// A curve's result, once it is in the tree of results.
pub(crate) struct StoredResult {
    pub(crate) summary: Summary,
    /// The result was found in the tree, and so was not computed again.
    pub(crate) was_already_there: bool,
}

impl CurveTask {
    /// Returns the curve's labels, such as q or T, from its file and from the manifest.
    pub fn labels(&self) -> &Labels {
        &self.own.labels
    }

    /// Reads the curve, and checks that its β agrees with the units that the settings give.
    pub fn read(&self, job: &JobSettings) -> Result<CurveReading, PipelineError> {
        let JobSettings { reading: mut options, request, presentation, temperature, .. } =
            self.own.over(job);
        // A manifest's row can state what the job's own check has not seen.
        let kernel = options.kernel.unwrap_or(Kernel::Symmetric);
        presentation.check(kernel, &request).map_err(|cause| self.posterior_error(cause))?;

        // If the unit of τ is known, a temperature gives β = 1/(k_B·T) in that unit.
        if options.beta.is_none()
            && let Some(unit) = presentation.tau_unit
            && let Some(kelvin) = temperature
        {
            options.beta = Some(unit.mev() / (BOLTZMANN_MEV * kelvin));
        }

        let reading = debug_span!("read").in_scope(|| match &self.content {
            CurveContent::File(bytes) => read_curve(&self.file, bytes, &options),
            CurveContent::Part(raw_curve) => raw_curve.read(&self.file, &options),
        })?;

        // A curve whose β is unknown has β itself as its unit of time, and can have no other.
        if presentation.tau_unit.is_some() && matches!(reading.beta_source, ValueSource::Unit) {
            let cause = PosteriorError::Units("--tau-unit needs --beta here".into());
            return Err(self.posterior_error(cause));
        }
        if let Err(cause) = presentation.beta(reading.curve.beta(), temperature) {
            return Err(self.posterior_error(cause));
        }
        Ok(reading)
    }

    /// Returns what the curve's result is made from: its input, this model, and its settings.
    pub fn provenance(&self, model: &Model, job: &JobSettings) -> Provenance {
        let mut settings = self.own.over(job);
        let request = &mut settings.request;
        request.engine = Some(request.engine_for(model.is_default()));
        let card = model.card();
        let model =
            ModelId { name: card.name.clone(), sha256: model.sha256().into(), kernel: card.kernel };
        Provenance { input: self.input.clone(), model, settings }
    }

    /// Reads and analyses the curve, and returns the files of its result without storing them.
    ///
    /// It gives up with an error if `is_stopped` returns true while samples are being drawn.
    pub fn compute(
        &self,
        model: &Model,
        job: &JobSettings,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<ResultFiles, PipelineError> {
        same_kernel(job, model.card().kernel)?;
        let reading = self.read(job)?;
        let provenance = self.provenance(model, job);

        let JobSettings { request, presentation, temperature, .. } = &provenance.settings;
        let analysis =
            analyse_unless(model, &reading.curve, request, presentation, *temperature, is_stopped)
                .map_err(|cause| self.posterior_error(cause))?;

        let files = debug_span!("encode")
            .in_scope(|| ResultFiles::new(&self.name, provenance, &reading, &analysis))?;
        Ok(files)
    }

    /// Computes and stores the result, unless `results` has one from the same input, model and
    /// settings.
    pub(crate) fn run(
        &self,
        model: &Model,
        job: &JobSettings,
        results: &ResultTree,
    ) -> Result<StoredResult, PipelineError> {
        if let Some(summary) = results.finished(&self.name, &self.provenance(model, job))? {
            return Ok(StoredResult { summary, was_already_there: true });
        }
        let files = self.compute(model, job, &|| false)?;
        debug_span!("write").in_scope(|| results.replace(&self.name, &files))?;
        Ok(StoredResult { summary: files.summary, was_already_there: false })
    }

    /// Makes an error that names the file, and the curve too if it has a name there.
    fn posterior_error(&self, cause: PosteriorError) -> PipelineError {
        let mut path = self.file.clone().into_os_string();
        if let Some(part) = &self.own.part
            && !part.is_empty()
        {
            path.push(format!(": curve {part}"));
        }
        PipelineError::Posterior { path: path.into(), cause }
    }
}
