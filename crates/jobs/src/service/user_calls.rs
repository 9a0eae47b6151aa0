//! Answers the calls of users, which `jobs.proto` describes as the service `Jobs`.
//!
//! A change goes to the store first, so that a rebuilt queue has it too.

use acctl_model::{Model, builtin_models};
use acctl_net::blocking;
use acctl_pipeline::at_most;
use acctl_proto::jobs::jobs_server::Jobs;
use acctl_proto::jobs::{
    CurvePage, FetchRequest, Job, JobList, JobName, ListRequest, ModelList, ModelPiece,
    ResultPiece, StoredModel, Submission,
};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use tonic::{Request, Response, Status, Streaming};

use super::handler::{JobServiceHandler, now_ms};
use crate::JobError;
use crate::limits::{MAX_MODEL_BYTES, check_name};

type RpcResult<T> = Result<Response<T>, Status>;

impl JobServiceHandler {
    /// Returns the status of the job that a request names.
    async fn find_job(&self, request: Request<JobName>) -> Result<Job, JobError> {
        let JobName { job: name } = request.into_inner();
        check_name(&name, "the job's name")?;
        let job_id = self.queue.find(&name).await?;
        self.queue.status(&job_id).await
    }
}

#[tonic::async_trait]
impl Jobs for JobServiceHandler {
    async fn submit(&self, request: Request<Streaming<Submission>>) -> RpcResult<Job> {
        Ok(Response::new(self.accept_submission(request.into_inner()).await?))
    }

    async fn list(&self, _: Request<ListRequest>) -> RpcResult<JobList> {
        Ok(Response::new(JobList { jobs: self.queue.all_statuses().await? }))
    }

    async fn status(&self, request: Request<JobName>) -> RpcResult<Job> {
        Ok(Response::new(self.find_job(request).await?))
    }

    async fn cancel(&self, request: Request<JobName>) -> RpcResult<Job> {
        let job = self.find_job(request).await?;
        if job.queued + job.running > 0 {
            // Work stops even while the store is down. The store's error comes afterwards, and
            // makes the caller repeat this until the mark is written.
            let marked = self.store.job(&job.id).mark_cancelled().await;
            self.queue.cancel(&job.id).await?;
            marked.map_err(JobError::from)?;
        }
        Ok(Response::new(self.queue.status(&job.id).await?))
    }

    async fn retry(&self, request: Request<JobName>) -> RpcResult<Job> {
        let job = self.find_job(request).await?;
        if job.done < job.curves {
            self.store.job(&job.id).reopen().await.map_err(JobError::from)?;
            self.queue.retry(&job.id).await?;
            self.has_work.notify_waiters();
        }
        Ok(Response::new(self.queue.status(&job.id).await?))
    }

    async fn remove(&self, request: Request<JobName>) -> RpcResult<Job> {
        let job = self.find_job(request).await?;
        if !job.state().has_ended() {
            let cause = format!("job {} has not ended; cancel it first", job.id);
            return Err(JobError::Refused(cause).into());
        }

        // The manifest goes first, so that an interrupted removal leaves no job with missing files.
        self.store.job(&job.id).delete_manifest().await.map_err(JobError::from)?;
        self.store.delete_job_directory(&job.id).await.map_err(JobError::from)?;
        self.queue.forget(&job.id).await?;
        tracing::info!(job = job.id, "a job has been removed");
        Ok(Response::new(job))
    }

    type CurvesStream = BoxStream<'static, Result<CurvePage, Status>>;

    async fn curves(&self, request: Request<JobName>) -> RpcResult<Self::CurvesStream> {
        let job = self.find_job(request).await?;
        let pages = self.curve_pages(&job.id).await?;
        Ok(Response::new(stream::iter(pages).map(Ok).boxed()))
    }

    type FetchStream = BoxStream<'static, Result<ResultPiece, Status>>;

    async fn fetch(&self, request: Request<FetchRequest>) -> RpcResult<Self::FetchStream> {
        Ok(Response::new(self.stream_results(request.into_inner()).await?))
    }

    async fn put_model(&self, request: Request<Streaming<ModelPiece>>) -> RpcResult<StoredModel> {
        let mut pieces = request.into_inner();
        let mut file = Vec::new();
        while let Some(ModelPiece { bytes }) = pieces.message().await? {
            at_most(file.len() + bytes.len(), MAX_MODEL_BYTES, "bytes in the model")
                .map_err(JobError::from)?;
            file.extend_from_slice(&bytes);
        }

        // The file moves to the other thread and back, as it is too large to copy.
        let (model, file) = blocking(move || (Model::from_bytes(&file), file)).await;
        let model = model.map_err(JobError::from)?;
        let card = model.card();
        let hash = model.sha256();
        self.store.put_model(hash, card, file.into()).await.map_err(JobError::from)?;

        let stored = StoredModel { name: card.name.clone(), sha256: hash.into(), published_ms: 0 };
        Ok(Response::new(stored))
    }

    async fn find_model(&self, request: Request<StoredModel>) -> RpcResult<StoredModel> {
        let wanted = request.into_inner();
        if !wanted.sha256.is_empty() {
            let card = self.store.model_card(&wanted.sha256).await?;
            return Ok(Response::new(StoredModel { name: card.name, ..wanted }));
        }
        match self.store.published_model(&wanted.name).await? {
            Some(model) => Ok(Response::new(model)),
            None => Err(Status::not_found("no model is published under that name")),
        }
    }

    async fn publish_model(&self, request: Request<StoredModel>) -> RpcResult<StoredModel> {
        let model = StoredModel { published_ms: now_ms(), ..request.into_inner() };
        check_name(&model.name, "the model's name")?;
        if builtin_models().contains(&model.name.as_str()) {
            let cause = format!("{} is a built-in model; give another --name", model.name);
            return Err(JobError::Invalid(cause).into());
        }
        // Reading the card proves that the store has this model.
        self.store.model_card(&model.sha256).await?;

        self.store.publish_model(&model).await.map_err(JobError::from)?;
        Ok(Response::new(model))
    }

    async fn list_models(&self, _: Request<ListRequest>) -> RpcResult<ModelList> {
        Ok(Response::new(ModelList { models: self.store.list_published_models().await? }))
    }
}
