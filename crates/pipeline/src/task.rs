//! Takes one curve from the content of its file to its stored result.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use acctl_formats::{CurveReading, Labels, RawCurve, ReadError, ValueSource, only_curve};
use acctl_model::Model;
use acctl_physics::observables::BOLTZMANN_MEV;
use acctl_physics::{Kernel, Warning};
use acctl_posterior::{PosteriorError, analyse_unless};
use acctl_results::{
    InputFile, JobSettings, ModelId, Provenance, ResultFiles, ResultTree, Summary,
};
use bytes::Bytes;
use tracing::debug_span;

use crate::PipelineError;
use crate::checks::{check_spectrum, same_kernel};
use crate::curve_overrides::CurveOverrides;

/// The data from which one curve is read.
pub enum CurveContent {
    /// These are the bytes of a file that has one curve and needs no other file.
    File(Bytes),
    /// This curve has been cut out of a file of many curves or a large archive, or has been joined
    /// with its companion files.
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

/// Returns what a result records of the model that drew its samples.
pub fn model_id(model: &Model) -> ModelId {
    let card = model.card();
    ModelId { name: card.name.clone(), sha256: model.sha256().into(), kernel: card.kernel }
}

impl CurveTask {
    /// Returns the curve's labels, such as q or T, from its file and from the manifest.
    pub fn labels(&self) -> &Labels {
        &self.own.labels
    }

    /// Reads the curve, and checks that its β agrees with the units that the settings give.
    pub fn read(&self, job: &JobSettings) -> Result<CurveReading, PipelineError> {
        self.read_with(self.own.over(job))
    }

    /// Returns the curve as its file has it.
    fn raw_curve(&self, settings: &JobSettings) -> Result<Cow<'_, RawCurve>, ReadError> {
        match &self.content {
            CurveContent::File(bytes) => {
                only_curve(&self.file, bytes, &settings.reading).map(Cow::Owned)
            }
            CurveContent::Part(raw_curve) => Ok(Cow::Borrowed(raw_curve)),
        }
    }

    /// Reads the curve with its own `settings`.
    fn read_with(&self, mut settings: JobSettings) -> Result<CurveReading, PipelineError> {
        // If the unit of τ is known, a temperature gives β = 1/(k_B·T) in that unit.
        if settings.reading.beta.is_none()
            && let Some(unit) = settings.presentation.tau_unit
            && let Some(kelvin) = settings.temperature
        {
            settings.reading.beta = Some(unit.mev() / (BOLTZMANN_MEV * kelvin));
        }
        let reading = debug_span!("read")
            .in_scope(|| self.raw_curve(&settings)?.read(&self.file, &settings.reading))?;

        // A manifest's row, or the file, can state what the job's own check has not seen.
        let kernel = reading.curve.kernel().unwrap_or(Kernel::Symmetric);
        check_spectrum(&settings, kernel).map_err(|cause| self.posterior_error(cause))?;
        let JobSettings { presentation, temperature, .. } = settings;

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

    /// Returns what the curve's result is made from: its input, its model, and its settings.
    ///
    /// If `model` is the default for one kernel and the curve has another, the default for that
    /// kernel is recorded. To find the curve's kernel, this may have to parse its file.
    pub fn provenance(&self, model: &Model, job: &JobSettings) -> Provenance {
        let settings = self.own.over(job);
        let parse_kernel = || self.raw_curve(&settings).ok()?.kernel(&settings.reading);
        // A file whose parsing fails, even by a panic, is reported when its curve is computed.
        let evident = || catch_unwind(AssertUnwindSafe(parse_kernel)).ok()?;
        let kernel = settings.reading.stated_kernel().or_else(evident);
        let serving = model.for_kernel(kernel.unwrap_or(Kernel::Symmetric));
        self.provenance_with(serving.unwrap_or(model), model.is_default(), job)
    }

    /// Returns the provenance for the `model` that draws the samples. `is_default` says whether the
    /// job's model was a default one, which decides the engine if the settings name none.
    fn provenance_with(&self, model: &Model, is_default: bool, job: &JobSettings) -> Provenance {
        let mut settings = self.own.over(job);
        let request = &mut settings.request;
        request.engine = Some(request.engine_for(is_default));
        Provenance { input: self.input.clone(), model: model_id(model), settings }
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
        let mut reading = self.read(job)?;
        let kernel = reading.curve.kernel().unwrap_or(Kernel::Symmetric);
        let is_default = model.is_default();
        let model = match model.for_kernel(kernel) {
            Some(serving) => serving,
            None => {
                reading = self.read_for_other_kernel(model, job, kernel)?;
                model
            }
        };
        let provenance = self.provenance_with(model, is_default, job);

        let JobSettings { request, presentation, temperature, .. } = &provenance.settings;
        let analysis =
            analyse_unless(model, &reading.curve, request, presentation, *temperature, is_stopped)
                .map_err(|cause| self.posterior_error(cause))?;

        let files = debug_span!("encode")
            .in_scope(|| ResultFiles::new(&self.name, provenance, &reading, &analysis))?;
        Ok(files)
    }

    /// Reads a curve under the kernel of the user's `model`, although its file points to the
    /// `evident` kernel, and warns of that. It fails if a stated kernel is not the model's.
    fn read_for_other_kernel(
        &self,
        model: &Model,
        job: &JobSettings,
        evident: Kernel,
    ) -> Result<CurveReading, PipelineError> {
        let mut settings = self.own.over(job);
        if settings.reading.stated_kernel().is_some() {
            same_kernel(&settings, model.card().kernel)?;
        }
        settings.reading.kernel = Some(model.card().kernel);
        let mut reading = self.read_with(settings)?;
        if reading.warnings.iter().all(|warning| warning.code != "wrong_kernel") {
            let message = format!(
                "the curve calls for --kernel {}, which this model does not serve",
                evident.name()
            );
            reading.warnings.push(Warning::new("wrong_kernel", message));
        }
        Ok(reading)
    }

    /// Computes and stores the result, unless `results` has one from the same input, model and
    /// settings.
    pub(crate) fn run(
        &self,
        model: &Model,
        job: &JobSettings,
        results: &ResultTree,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<StoredResult, PipelineError> {
        if let Some(summary) = results.finished(&self.name, &self.provenance(model, job))? {
            return Ok(StoredResult { summary, was_already_there: true });
        }
        let files = self.compute(model, job, is_stopped)?;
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
