//! The calls of users. A change goes to the store first, so that a rebuilt queue has it too.

use acctl_model::{Model, builtin_models};
use acctl_net::blocking;
use acctl_proto::jobs::jobs_server::Jobs;
use acctl_proto::jobs::{
    CurvePage, FetchRequest, Job, JobList, JobName, ListRequest, ModelList, ModelPiece,
    ResultPiece, StoredModel, Submission,
};
use futures::StreamExt;
use futures::stream::BoxStream;
use serde_json::json;
use tonic::{Request, Response, Status, Streaming};

use super::Desk;
use crate::layout::{JOBS, now_ms};
use crate::{JobError, limits};

type Answer<T> = Result<Response<T>, Status>;

impl Desk {
    async fn named(&self, request: Request<JobName>) -> Result<Job, JobError> {
        let JobName { job } = request.into_inner();
        limits::check_name(&job, "the job's name")?;
        self.queue.job(&self.queue.find(&job).await?).await
    }
}

#[tonic::async_trait]
impl Jobs for Desk {
    async fn submit(&self, request: Request<Streaming<Submission>>) -> Answer<Job> {
        Ok(self.take(request.into_inner()).await?.into())
    }

    async fn list(&self, _: Request<ListRequest>) -> Answer<JobList> {
        Ok(JobList { jobs: self.queue.jobs().await? }.into())
    }

    async fn status(&self, request: Request<JobName>) -> Answer<Job> {
        Ok(self.named(request).await?.into())
    }

    async fn cancel(&self, request: Request<JobName>) -> Answer<Job> {
        let job = self.named(request).await?;
        if job.queued + job.running > 0 {
            // Work stops even while the store is away; the caller then repeats this until it is noted.
            let noted = self.layout.job(&job.id).cancel().await;
            self.queue.run::<()>("cancel", json!({ "job": job.id })).await?;
            noted.map_err(JobError::from)?;
        }
        Ok(self.queue.job(&job.id).await?.into())
    }

    async fn retry(&self, request: Request<JobName>) -> Answer<Job> {
        let job = self.named(request).await?;
        if job.done < job.curves {
            self.layout.job(&job.id).reopen().await.map_err(JobError::from)?;
            self.queue.retry(&job.id).await?;
            self.has_work.notify_waiters();
        }
        Ok(self.queue.job(&job.id).await?.into())
    }

    async fn remove(&self, request: Request<JobName>) -> Answer<Job> {
        let job = self.named(request).await?;
        if !job.state().has_ended() {
            return Err(JobError::Refused(format!(
                "job {} has not ended; cancel it first",
                job.id
            ))
            .into());
        }
        self.layout.job(&job.id).delete_manifest().await.map_err(JobError::from)?;
        self.layout.0.delete_tree(&format!("{JOBS}/{}", job.id)).await.map_err(JobError::from)?;
        self.queue.run::<()>("forget", json!({ "job": job.id })).await?;
        tracing::info!(job = job.id, "a job has been removed");
        Ok(job.into())
    }

    type CurvesStream = BoxStream<'static, Result<CurvePage, Status>>;

    async fn curves(&self, request: Request<JobName>) -> Answer<Self::CurvesStream> {
        let pages = self.pages(&self.named(request).await?.id).await?;
        Ok(futures::stream::iter(pages).map(Ok).boxed().into())
    }

    type FetchStream = BoxStream<'static, Result<ResultPiece, Status>>;

    async fn fetch(&self, request: Request<FetchRequest>) -> Answer<Self::FetchStream> {
        Ok(self.pieces(request.into_inner()).await?.into())
    }

    async fn put_model(&self, request: Request<Streaming<ModelPiece>>) -> Answer<StoredModel> {
        let (mut pieces, mut file) = (request.into_inner(), Vec::new());
        while let Some(ModelPiece { bytes }) = pieces.message().await? {
            limits::at_most(file.len() + bytes.len(), limits::MODEL_BYTES, "bytes in the model")
                .map_err(JobError::from)?;
            file.extend_from_slice(&bytes);
        }
        let (model, file) = blocking(move || (Model::from_bytes(&file), file)).await;
        let model = model.map_err(JobError::from)?;
        let (card, sha256) = (model.card(), model.sha256());
        self.layout.put_model(sha256, card, file.into()).await.map_err(JobError::from)?;
        Ok(StoredModel { name: card.name.clone(), sha256: sha256.into(), published_ms: 0 }.into())
    }

    async fn find_model(&self, request: Request<StoredModel>) -> Answer<StoredModel> {
        let wanted = request.into_inner();
        if !wanted.sha256.is_empty() {
            return Ok(StoredModel {
                name: self.layout.card(&wanted.sha256).await?.name,
                ..wanted
            }
            .into());
        }
        let found = self.layout.published(&wanted.name).await?;
        Ok(found.ok_or_else(|| Status::not_found("no model is published under that name"))?.into())
    }

    async fn publish_model(&self, request: Request<StoredModel>) -> Answer<StoredModel> {
        let model = StoredModel { published_ms: now_ms(), ..request.into_inner() };
        limits::check_name(&model.name, "the model's name")?;
        if builtin_models().contains(&&*model.name) {
            let cause = format!("{} is a built-in model; give another --name", model.name);
            return Err(JobError::Invalid(cause).into());
        }
        self.layout.card(&model.sha256).await?;
        self.layout.publish(&model).await.map_err(JobError::from)?;
        Ok(model.into())
    }

    async fn list_models(&self, _: Request<ListRequest>) -> Answer<ModelList> {
        Ok(ModelList { models: self.layout.all_published().await? }.into())
    }
}
