//! Compiles the .proto files with protox, so that no one needs `protoc`.

const FILES: [&str; 2] = ["acctl/jobs/v1/jobs.proto", "acctl/training/v1/training.proto"];
/// Messages that commands print with `--json`.
const PRINTED: [&str; 7] = [
    "jobs.v1.Failure",
    "jobs.v1.Job",
    "jobs.v1.RemovedModel",
    "jobs.v1.StoredModel",
    "jobs.v1.User",
    "training.v1.RunStatus",
    "training.v1.WorkerStatus",
];
/// Messages that the job service stores as JSON. Older records lack some of their fields.
const STORED: [&str; 3] = ["Failure", "StoredModel", "User"];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=acctl");
    let mut builder = tonic_prost_build::configure().bytes(".").field_attribute(
        ".acctl.jobs.v1.Job.state",
        "#[serde(serialize_with = \"state_as_word\")]",
    );
    for message in PRINTED {
        builder =
            builder.message_attribute(format!(".acctl.{message}"), "#[derive(serde::Serialize)]");
    }
    for message in STORED {
        let attributes = "#[derive(serde::Deserialize)] #[serde(default)]";
        builder = builder.message_attribute(format!(".acctl.jobs.v1.{message}"), attributes);
    }
    Ok(builder.compile_fds(protox::compile(FILES, ["."])?)?)
}
