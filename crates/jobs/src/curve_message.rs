//! A curve's task as the message that carries it to a worker, and back.

use acctl_formats::RawCurve;
use acctl_objects::sha256;
use acctl_pipeline::{CurveContent, CurveOverrides, CurveTask};
use acctl_proto::jobs::Curve;
use acctl_results::InputFile;

use crate::{JobError, limits};

pub(crate) fn to_message(task: &CurveTask) -> Curve {
    let (content, sha256) = match &task.content {
        CurveContent::File(bytes) => (bytes.clone(), String::new()),
        CurveContent::Part(part) => (part.to_bytes().into(), task.input.sha256.clone()),
    };
    Curve {
        name: task.name.clone(),
        file: limits::shorten(task.file.to_string_lossy().into()),
        path: limits::shorten(task.input.path.clone()),
        settings: task.own.to_json(),
        is_part: matches!(task.content, CurveContent::Part(_)),
        content,
        sha256,
        ..Curve::default()
    }
}

/// Fails with the curve's own error, if it has one.
pub(crate) fn from_message(curve: Curve) -> Result<CurveTask, JobError> {
    let Curve { name, file, path, content, error, settings, is_part, .. } = curve;
    let (content, sha256) = match is_part {
        _ if !error.is_empty() => return Err(JobError::Refused(error)),
        true => (CurveContent::Part(Box::new(RawCurve::from_bytes(&content)?)), curve.sha256),
        false => (CurveContent::File(content.clone()), sha256(&content)),
    };
    let (input, own) = (InputFile { path, sha256 }, CurveOverrides::from_json(&settings)?);
    Ok(CurveTask { name, file: file.into(), input, own, content })
}
