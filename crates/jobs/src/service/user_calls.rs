//! Answers the calls of users, which `jobs.proto` describes as the service `Jobs`.
//!
//! A change goes to the store first, so that a rebuilt queue has it too.

use acctl_proto::jobs::jobs_server::Jobs;
use acctl_proto::jobs::{
    CurvePage, FetchRequest, Job, JobList, JobName, ListRequest, ModelList, ModelPiece,
    RemovedModel, ResultPiece, StoredModel, Submission, User, UserList,
};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use tonic::{Request, Response, Status, Streaming};

use super::caller::Caller;
use super::handler::JobServiceHandler;
use super::queue::Room;
use super::users::CertificateHash;
use crate::JobError;
use crate::ids::is_job_id;
use crate::limits::check_name;

type RpcResult<T> = Result<Response<T>, Status>;

impl JobServiceHandler {
    /// Unwraps a request about users, which must be the administrator's.
    async fn accept_from_admin<T>(&self, request: Request<T>) -> Result<T, JobError> {
        let (caller, request) = self.authenticate(request).await?;
        caller.require_administrator("manage users")?;
        Ok(request)
    }

    /// Says who makes a request, and unwraps it.
    pub(super) async fn authenticate<T>(
        &self,
        request: Request<T>,
    ) -> Result<(Caller, T), JobError> {
        let caller = self.users.identify(&CertificateHash::of(&request)).await?;
        Ok((caller, request.into_inner()))
    }

    /// Returns the status of the job that `name` stands for, if the caller has access to it.
    async fn find_job(&self, caller: &Caller, name: &str) -> Result<Job, JobError> {
        check_name(name, "the job's name")?;
        let job_id = match self.queue.find(name, caller).await {
            // A job that the queue lacks may be in the store. This also tells why one is left out.
            Err(JobError::NotFound(_) | JobError::Unavailable(_))
                if is_job_id(name) && self.restore_job(name).await? =>
            {
                name.into()
            }
            found => found?,
        };
        let job = self.queue.status(&job_id).await?;
        caller.require_access_to(&job)?;
        Ok(job)
    }

    async fn requested_job(&self, request: Request<JobName>) -> Result<Job, JobError> {
        let (caller, JobName { job }) = self.authenticate(request).await?;
        self.find_job(&caller, &job).await
    }
}

#[tonic::async_trait]
impl Jobs for JobServiceHandler {
    async fn submit(&self, request: Request<Streaming<Submission>>) -> RpcResult<Job> {
        let certificate = CertificateHash::of(&request);
        // This is a task of its own, so that it runs to its end even if the caller goes away. A job
        // that gets into the store is then queued, and an upload that breaks off is deleted.
        let handler = self.clone();
        let accept =
            async move { handler.accept_submission(certificate, request.into_inner()).await };
        let job =
            tokio::spawn(accept).await.map_err(|cause| Status::unavailable(cause.to_string()))?;
        Ok(Response::new(job?))
    }

    async fn list(&self, request: Request<ListRequest>) -> RpcResult<JobList> {
        let (caller, request) = self.authenticate(request).await?;
        if request.all_users {
            caller.require_administrator("list all users' jobs")?;
        }
        Ok(Response::new(self.queue.list(request, &caller).await?))
    }

    async fn status(&self, request: Request<JobName>) -> RpcResult<Job> {
        Ok(Response::new(self.requested_job(request).await?))
    }

    async fn cancel(&self, request: Request<JobName>) -> RpcResult<Job> {
        let job = self.requested_job(request).await?;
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
        let (caller, JobName { job }) = self.authenticate(request).await?;
        let job = self.find_job(&caller, &job).await?;
        if job.done < job.curves {
            let reopen = async {
                self.check_model_of_job(&job.model_sha256).await?;
                self.store.job(&job.id).reopen().await?;
                self.queue.retry(&job.id).await
            };
            let curves = job.curves - job.done;
            let room = Room { job: job.id.clone(), curves, ..Room::for_model(&job.model_sha256) };
            self.queue.reserve(&caller, room).await?.during(reopen).await?;
            self.has_work.notify_waiters();
        }
        Ok(Response::new(self.queue.status(&job.id).await?))
    }

    async fn remove(&self, request: Request<JobName>) -> RpcResult<Job> {
        let job = self.requested_job(request).await?;
        if !job.may_be_removed() {
            let cause = format!("job {} has not ended; cancel it first", job.id);
            return Err(JobError::Refused(cause).into());
        }

        self.store.job(&job.id).delete().await.map_err(JobError::from)?;
        self.queue.forget(&job.id).await?;
        tracing::info!(job = job.id, "a job has been removed");
        self.delete_model_if_unused(&job.model_sha256).await;
        Ok(Response::new(job))
    }

    type CurvesStream = BoxStream<'static, Result<CurvePage, Status>>;

    async fn curves(&self, request: Request<JobName>) -> RpcResult<Self::CurvesStream> {
        let job = self.requested_job(request).await?;
        let pages = self.curve_pages(&job.id).await?;
        Ok(Response::new(stream::iter(pages).map(Ok).boxed()))
    }

    type FetchStream = BoxStream<'static, Result<ResultPiece, Status>>;

    async fn fetch(&self, request: Request<FetchRequest>) -> RpcResult<Self::FetchStream> {
        let (caller, request) = self.authenticate(request).await?;
        let job = self.find_job(&caller, &request.job).await?;
        Ok(Response::new(self.stream_results(job.id, request).await?))
    }

    async fn put_model(&self, request: Request<Streaming<ModelPiece>>) -> RpcResult<StoredModel> {
        let (caller, pieces) = self.authenticate(request).await?;
        Ok(Response::new(self.accept_model(&caller, pieces).await?))
    }

    async fn find_model(&self, request: Request<StoredModel>) -> RpcResult<StoredModel> {
        let (_, wanted) = self.authenticate(request).await?;
        if !wanted.sha256.is_empty() {
            let record = self.store.models().record(&wanted.sha256).await?;
            return Ok(Response::new(record.describe(&wanted.sha256)));
        }
        match self.store.models().published(&wanted.name).await? {
            Some(model) => Ok(Response::new(model)),
            None => Err(Status::not_found("no model is published under that name")),
        }
    }

    async fn publish_model(&self, request: Request<StoredModel>) -> RpcResult<StoredModel> {
        let (caller, model) = self.authenticate(request).await?;
        Ok(Response::new(self.publish_name(&caller, model).await?))
    }

    async fn list_models(&self, request: Request<ListRequest>) -> RpcResult<ModelList> {
        let (caller, _) = self.authenticate(request).await?;
        Ok(Response::new(self.models_in_view(&caller).await?))
    }

    async fn remove_model(&self, request: Request<StoredModel>) -> RpcResult<RemovedModel> {
        let (caller, StoredModel { name, .. }) = self.authenticate(request).await?;
        Ok(Response::new(self.remove_named_model(&caller, &name).await?))
    }

    async fn add_user(&self, request: Request<User>) -> RpcResult<User> {
        let user = self.accept_from_admin(request).await?;
        let user = self.users.add(user).await?;
        tracing::info!(user = user.name, "a user has been added or changed");
        Ok(Response::new(user))
    }

    async fn revoke_user(&self, request: Request<User>) -> RpcResult<User> {
        let User { name, .. } = self.accept_from_admin(request).await?;
        let user = self.users.revoke(&name).await?;
        tracing::info!(user = user.name, "a user has been revoked");
        Ok(Response::new(user))
    }

    async fn list_users(&self, request: Request<ListRequest>) -> RpcResult<UserList> {
        self.accept_from_admin(request).await?;
        Ok(Response::new(UserList { users: self.users.list().await? }))
    }
}
