//! One curve, from its file to its stored result.

use std::path::PathBuf;

use acctl_formats::{CurveReading, Labels, RawCurve, ValueSource, read_curve};
use acctl_model::Model;
use acctl_physics::observables::BOLTZMANN_MEV;
use acctl_posterior::{PosteriorError, analyse_unless};
use acctl_results::{
    InputFile, JobSettings, ModelId, Provenance, ResultFiles, ResultTree, Summary,
};
use bytes::Bytes;
use tracing::debug_span;

use crate::curve_overrides::CurveOverrides;
use crate::{PipelineError, settings};

pub enum CurveContent {
    /// A file that has one curve and needs no other file.
    File(Bytes),
    Part(Box<RawCurve>),
}

pub struct CurveTask {
    pub name: String,
    /// As the user wrote it.
    pub file: PathBuf,
    pub input: InputFile,
    pub own: CurveOverrides,
    pub content: CurveContent,
}

impl CurveTask {
    pub fn labels(&self) -> &Labels {
        &self.own.labels
    }

    /// `job` is the settings of the whole job.
    pub fn read(&self, job: &JobSettings) -> Result<CurveReading, PipelineError> {
        let JobSettings { reading: mut options, presentation, temperature, .. } =
            self.own.over(job);
        let thermal = presentation.tau_unit.zip(temperature);
        options.beta =
            options.beta.or(thermal.map(|(unit, kelvin)| unit.mev() / (BOLTZMANN_MEV * kelvin)));
        let reading = debug_span!("read").in_scope(|| match &self.content {
            CurveContent::File(bytes) => read_curve(&self.file, bytes, &options),
            CurveContent::Part(part) => part.read(&self.file, &options),
        })?;
        let checked = match (presentation.tau_unit, reading.beta_source) {
            (Some(_), ValueSource::Unit) => {
                Err(PosteriorError::Units("--tau-unit needs --beta here".into()))
            }
            _ => presentation.beta(reading.curve.beta(), temperature),
        };
        checked.map(|_| reading).map_err(|cause| self.failed(cause))
    }

    fn failed(&self, cause: PosteriorError) -> PipelineError {
        let mut path = self.file.clone().into_os_string();
        self.own
            .part
            .iter()
            .filter(|part| !part.is_empty())
            .for_each(|part| path.push(format!(": curve {part}")));
        PipelineError::Posterior { path: path.into(), cause }
    }

    /// The result, and whether it was already there.
    pub(crate) fn run(
        &self,
        model: &Model,
        job: &JobSettings,
        results: &ResultTree,
    ) -> Result<(Summary, bool), PipelineError> {
        if let Some(summary) = results.finished(&self.name, &self.provenance(model, job))? {
            return Ok((summary, true));
        }
        let bundle = self.compute(model, job, &|| false)?;
        debug_span!("write").in_scope(|| results.replace(&self.name, &bundle))?;
        Ok((bundle.summary, false))
    }

    pub fn provenance(&self, model: &Model, job: &JobSettings) -> Provenance {
        let card = model.card();
        let model =
            ModelId { name: card.name.clone(), sha256: model.sha256().into(), kernel: card.kernel };
        Provenance { input: self.input.clone(), model, settings: self.own.over(job) }
    }

    pub fn compute(
        &self,
        model: &Model,
        job: &JobSettings,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<ResultFiles, PipelineError> {
        settings::same_kernel(job, model.card().kernel)?;
        let (reading, provenance) = (self.read(job)?, self.provenance(model, job));
        let JobSettings { request, presentation, temperature, .. } = &provenance.settings;
        let analysis =
            analyse_unless(model, &reading.curve, request, presentation, *temperature, is_stopped)
                .map_err(|cause| self.failed(cause))?;
        Ok(debug_span!("encode")
            .in_scope(|| ResultFiles::new(&self.name, provenance, &reading, &analysis))?)
    }
}
