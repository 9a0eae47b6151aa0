//! Converts a curve's task to the message that carries it to a worker, and back.

use acctl_formats::RawCurve;
use acctl_objects::sha256;
use acctl_pipeline::{CurveContent, CurveOverrides, CurveTask};
use acctl_proto::jobs::Curve;
use acctl_results::InputFile;

use crate::JobError;
use crate::limits::truncate_text;

pub(crate) fn task_to_message(task: &CurveTask) -> Curve {
    // The service hashes a whole file itself, but it never sees the file that a part was cut from.
    let (content, sha256) = match &task.content {
        CurveContent::File(bytes) => (bytes.clone(), String::new()),
        CurveContent::Part(part) => (part.to_bytes().into(), task.input.sha256.clone()),
    };
    Curve {
        name: task.name.clone(),
        file: truncate_text(task.file.to_string_lossy().into()),
        path: truncate_text(task.input.path.clone()),
        settings: task.own.to_json(),
        is_part: matches!(task.content, CurveContent::Part(_)),
        content,
        sha256,
        ..Curve::default()
    }
}

/// Rebuilds the task. If the message carries an error in place of a curve, this fails with it.
pub(crate) fn task_from_message(curve: Curve) -> Result<CurveTask, JobError> {
    if !curve.error.is_empty() {
        return Err(JobError::Refused(curve.error));
    }
    let (content, sha256) = if curve.is_part {
        let part = RawCurve::from_bytes(&curve.content)?;
        (CurveContent::Part(Box::new(part)), curve.sha256)
    } else {
        let file_hash = sha256(&curve.content);
        (CurveContent::File(curve.content), file_hash)
    };
    Ok(CurveTask {
        name: curve.name,
        file: curve.file.into(),
        input: InputFile { path: curve.path, sha256 },
        own: CurveOverrides::from_json(&curve.settings)?,
        content,
        traits: None,
    })
}
