//! Takes one curve from the content of its file to the files of its result.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use acctl_formats::{
    CurveReading, Labels, RawCurve, ReadError, ReadOptions, ValueSource, only_curve,
};
use acctl_model::Model;
use acctl_physics::observables::BOLTZMANN_MEV;
use acctl_physics::{Kernel, Warning};
use acctl_posterior::{PosteriorError, analyse_unless};
use acctl_results::{InputFile, JobSettings, ModelId, Provenance, ResultFiles};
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
    /// If these are known already, the content need not be parsed to find them.
    pub traits: Option<CurveTraits>,
}

/// What the provenance of a curve needs to know of its numbers.
#[derive(Clone)]
pub struct CurveTraits {
    /// This is the kernel that is stated for the curve, or that its file makes evident.
    pub(crate) kernel: Option<Kernel>,
    pub(crate) values_sha256: String,
}

impl CurveTraits {
    pub(crate) fn of(curve: &RawCurve, options: &ReadOptions) -> Self {
        Self { kernel: curve.kernel(options), values_sha256: curve.values_sha256() }
    }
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
        let mut settings = self.own.over(job);
        let parse =
            || Some(CurveTraits::of(self.raw_curve(&settings).ok()?.as_ref(), &settings.reading));
        // A file whose parsing fails, even by a panic, is reported when its curve is computed.
        let traits = self.traits.clone().or_else(|| catch_unwind(AssertUnwindSafe(parse)).ok()?);
        let kernel =
            settings.reading.stated_kernel().or(traits.as_ref().and_then(|own| own.kernel));
        let serving = model.for_kernel(kernel.unwrap_or(Kernel::Symmetric)).unwrap_or(model);

        settings.request.engine = Some(settings.request.engine_for(serving.card()));
        Provenance {
            input: self.input.clone(),
            values_sha256: traits.map(|traits| traits.values_sha256),
            model: model_id(serving),
            settings,
        }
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
        same_kernel(job, model.card())?;
        let mut reading = self.read(job)?;
        let kernel = reading.curve.kernel().unwrap_or(Kernel::Symmetric);
        let provenance = self.provenance(model, job);
        let model = match model.for_kernel(kernel) {
            Some(serving) => serving,
            None => {
                reading = self.read_for_other_kernel(model, job, kernel)?;
                model
            }
        };
        let provenance = Provenance { model: model_id(model), ..provenance };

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
            same_kernel(&settings, model.card())?;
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
