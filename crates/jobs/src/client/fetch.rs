//! Copies a job's results to a directory, as `acctl run` would have left them.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use acctl_model::is_default_model;
use acctl_pipeline::{
    CallRecord, CurveOverrides, FileContents, ResultIndex, is_valid_name, name_is_taken,
};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{Curve, CurvePage, FetchRequest, Job};
use acctl_results::{
    CurveIdentity, IndexRow, InputFile, JobSettings, ModelId, Placement, Provenance,
    ResultDirectory, ResultFiles,
};
use futures::TryStreamExt;
use rayon::prelude::*;
use serde::Serialize;
use tokio::sync::Mutex;
use tokio::task::JoinSet;
use tonic::Status;
use tonic::transport::Channel;

use super::job_client::{JobClient, job_name};
use crate::JobError;
use crate::settings::parse_settings;

/// One request asks for this many results. If it breaks off, it is repeated as a whole.
const RESULTS_PER_REQUEST: usize = 256;
/// This many results are written at once, since each waits for the disk.
const CONCURRENT_WRITES: usize = 16;

/// Counts a job's curves by what a fetch found or did for each.
#[derive(Default, Serialize)]
pub struct FetchSummary {
    /// Their results were downloaded.
    pub fetched: usize,
    /// These of the downloaded results have taken the place of earlier ones.
    pub replaced: usize,
    /// Their results were in the directory already.
    pub skipped: usize,
    /// They have failed, and the index says why.
    pub failed: usize,
    /// They have not been computed yet.
    pub pending: usize,
    /// Their results were lost or damaged in the store, so they have been queued again.
    pub damaged: usize,
}

/// A job's curves without their contents, and the model and settings that they are computed with.
struct JobListing {
    curves: Vec<Curve>,
    model: ModelId,
    settings: JobSettings,
    /// The job was submitted with `--overwrite`.
    overwrites: bool,
}

/// Where the results go.
#[derive(Clone)]
struct Destination {
    directory: ResultDirectory,
    overwrites: bool,
}

/// What became of a result that was downloaded.
enum Arrival {
    Added,
    Replaced,
    /// The directory had these very bytes.
    Unchanged,
}

/// The files of a result, in the order of [`ResultFiles::files`], and not yet verified.
type ReceivedFiles = [Vec<u8>; 4];

fn unreadable_answer(what: &str) -> JobError {
    JobError::Refused(format!("the service sent {what} that this release cannot read"))
}

impl JobListing {
    /// Says whether `model` may serve a curve of this job. A model may open for the curve's own
    /// kernel, and a default one may give way to another default.
    fn may_use(&self, model: &ModelId) -> bool {
        let hashes = [&model.sha256, &self.model.sha256];
        hashes[0] == hashes[1] || hashes.iter().all(|hash| is_default_model(hash))
    }

    /// Returns what the result of a curve is made from, if this `model` serves it.
    fn provenance(&self, curve: &Curve, model: &ModelId) -> Result<Provenance, JobError> {
        Ok(Provenance {
            input: InputFile { path: curve.path.clone(), sha256: curve.sha256.clone() },
            values_sha256: curve.values_sha256.clone(),
            model: model.clone(),
            settings: CurveOverrides::from_json(&curve.settings)?.over(&self.settings),
        })
    }

    /// Says whether the directory holds this curve's result already. It fails if fetching would
    /// replace the result of another curve, unless it `overwrites`.
    fn is_fetched(
        &self,
        (curve, identity): (&Curve, &CurveIdentity),
        index: &ResultIndex,
        overwrites: bool,
    ) -> Result<bool, JobError> {
        let directory = index.directory();
        if !curve.error.is_empty() {
            return Ok(false);
        }
        // The input and the settings decide which of the models serves a curve.
        if let Some(holder) = index.holder_of(&curve.name)
            && let Some(ResultFiles { summary, .. }) = directory.read(&curve.name)?
            && self.may_use(&summary.provenance.model)
            && summary.is_up_to_date_with(&self.provenance(curve, &summary.provenance.model)?)
        {
            // The result of a file that has moved is fetched again, so that it names the new path.
            let has_moved = holder.input.path != curve.path && holder.is_same_curve_as(identity);
            return Ok(!has_moved && !directory.is_outdated(&curve.name));
        }
        index.check_name(&curve.name, identity, overwrites)?;
        Ok(false)
    }
}

impl JobClient {
    fn list_curves(&self, job: &Job) -> Result<JobListing, JobError> {
        let read_pages = |channel| async {
            let pages = JobsClient::new(channel).curves(job_name(&job.id)).await?;
            pages.into_inner().try_collect::<Vec<CurvePage>>().await
        };
        let pages = self.runtime.block_on(self.link.call(read_pages))?;

        let first = pages.first().ok_or_else(|| unreadable_answer("a list"))?;
        let model = serde_json::from_str(&first.model).map_err(|_| unreadable_answer("a model"))?;
        let settings = parse_settings(&first.settings)?;
        let overwrites = first.overwrite;

        let curves: Vec<Curve> = pages.into_iter().flat_map(|page| page.curves).collect();
        // The names become directories on this machine.
        if !curves.iter().all(|curve| is_valid_name(&curve.name)) {
            return Err(unreadable_answer("a name"));
        }
        Ok(JobListing { curves, model, settings, overwrites })
    }

    /// Fetches the results that are done and not yet in `out`, and writes the index and the report
    /// there. With `overwrite`, they may replace the results of other curves.
    ///
    /// `progress` is told how many results have come, and how many are wanted in all.
    pub fn fetch(
        &self,
        job: &Job,
        out: &Path,
        overwrite: bool,
        mut progress: impl FnMut(usize, usize),
    ) -> Result<FetchSummary, JobError> {
        let listing = self.list_curves(job)?;
        let overwrites = overwrite || listing.overwrites;
        let index = ResultIndex::create(out)?;
        let identify = |curve| Ok(CurveIdentity::of(&listing.provenance(curve, &listing.model)?));
        let identities: Vec<_> =
            listing.curves.iter().map(identify).collect::<Result<_, JobError>>()?;
        let is_fetched: Vec<bool> = (listing.curves.par_iter().zip(&identities))
            .map(|curve| listing.is_fetched(curve, &index, overwrites))
            .collect::<Result<_, _>>()?;

        let mut counts = FetchSummary::default();
        let mut record = CallRecord::default();
        let mut wanted = Vec::new();
        for (place, Curve { name, path, error, done, .. }) in listing.curves.iter().enumerate() {
            if is_fetched[place] {
                counts.skipped += 1;
            } else if *done {
                wanted.push((place as u32, name.clone()));
            } else if error.is_empty() {
                counts.pending += 1;
            } else {
                counts.failed += 1;
                record.add_failure(IndexRow::failed(name, path, error.clone()));
            }
        }

        // Whatever stops the download, the results that have come get their index.
        let destination = Destination { directory: index.directory().clone(), overwrites };
        let mut arrived = HashSet::new();
        let mut downloaded = Ok(());
        for chunk in wanted.chunks(RESULTS_PER_REQUEST) {
            progress(arrived.len(), wanted.len());
            let request =
                FetchRequest { job: job.id.clone(), curves: chunk.iter().cloned().collect() };
            let arrivals = Mutex::default();
            let call =
                self.link.call(|channel| download(channel, &request, &destination, &arrivals));
            downloaded = self.runtime.block_on(call).flatten();
            for (place, arrival) in arrivals.into_inner() {
                counts.skipped += usize::from(matches!(arrival, Arrival::Unchanged));
                counts.fetched += usize::from(!matches!(arrival, Arrival::Unchanged));
                counts.replaced += usize::from(matches!(arrival, Arrival::Replaced));
                arrived.insert(place as usize);
            }
            if downloaded.is_err() {
                break;
            }
        }
        // The service leaves out the results that it cannot read.
        counts.damaged = wanted.len() - arrived.len();

        // Of a file that the job has only in part, it is not known which curves it has lost.
        let in_part = listing.curves.iter().filter(|curve| !curve.has_whole_file);
        let partial_files: HashSet<&String> = in_part.map(|curve| &curve.path).collect();
        let mut contents = FileContents::default();
        for (place, (curve, identity)) in listing.curves.iter().zip(&identities).enumerate() {
            if is_fetched[place] || arrived.contains(&place) {
                record.add_result(&curve.name, &curve.path);
            } else if index
                .holder_of(&curve.name)
                .is_some_and(|held| held.is_same_curve_as(identity))
            {
                record.leave_out(&curve.name);
            }
            if !partial_files.contains(&curve.path) {
                contents.add(identity, curve.error.is_empty().then_some(identity.part.as_str()));
            }
        }
        let published = contents.mark_lost_curves(&index).and_then(|_| index.publish(&record));
        downloaded?;
        published?;
        Ok(counts)
    }
}

impl Destination {
    /// Checks a result against its own hashes, and stores it.
    fn store(&self, name: &str, files: ReceivedFiles) -> Result<Arrival, JobError> {
        let directory = &self.directory;
        let result = ResultFiles::verify(files).ok_or_else(|| unreadable_answer("a result"))?;
        // A job that an older algorithm has computed is never up to date, but may be here already.
        let is_here = directory.read(name)?.is_some_and(|stored| stored.files == result.files);
        if is_here && !directory.is_outdated(name) {
            return Ok(Arrival::Unchanged);
        }
        match directory.store(name, &result, self.overwrites)? {
            Placement::Added => Ok(Arrival::Added),
            Placement::Replaced => Ok(Arrival::Replaced),
            Placement::HeldBy(holder) => Err(name_is_taken(directory, name, Some(&holder)).into()),
            Placement::Foreign => Err(name_is_taken(directory, name, None).into()),
        }
    }
}

/// Makes one request, stores the results as they arrive, and adds each to `arrivals` by its place.
/// No write is still under way when this returns.
///
/// The outer error is that of the call, which the link may repeat. The inner one arose on this
/// machine, and is final.
async fn download(
    channel: Channel,
    request: &FetchRequest,
    destination: &Destination,
    arrivals: &Mutex<HashMap<u32, Arrival>>,
) -> Result<Result<(), JobError>, Status> {
    let mut pieces = JobsClient::new(channel).fetch(request.clone()).await?.into_inner();
    let mut arriving = HashMap::<u32, ReceivedFiles>::new();
    let mut writes = JoinSet::new();
    let mut written = Vec::new();

    let receive = async {
        while let Some(piece) = pieces.message().await? {
            let mut files = arriving.remove(&piece.curve).unwrap_or_default();
            let (Some(name), Some(file)) =
                (request.curves.get(&piece.curve), files.get_mut(piece.file as usize))
            else {
                return Err(Status::data_loss("the service sent a file that was not asked for"));
            };
            file.extend_from_slice(&piece.bytes);

            if piece.last {
                let name = name.clone();
                let destination = destination.clone();
                writes.spawn_blocking(move || (piece.curve, destination.store(&name, files)));
            } else {
                arriving.insert(piece.curve, files);
            }
            if writes.len() == CONCURRENT_WRITES
                && let Some(write) = writes.join_next().await
            {
                written.push(write.expect("writing does not panic"));
            }
        }
        Ok(())
    };
    let received = receive.await;
    written.extend(writes.join_all().await);

    let mut first_error = None;
    let mut arrivals = arrivals.lock().await;
    for (place, outcome) in written {
        match outcome {
            // A repeated request finds its own earlier writes, which are not to count as skipped.
            Ok(arrival) => {
                arrivals.entry(place).or_insert(arrival);
            }
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    match first_error {
        Some(error) => Ok(Err(error)),
        None => received.map(Ok),
    }
}
