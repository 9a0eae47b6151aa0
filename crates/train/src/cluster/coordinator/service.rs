//! The coordinator's gRPC face. It checks callers, and turns their streams into notices.

use std::sync::atomic::{AtomicU64, Ordering};

use acctl_proto::training::coordinator_server::Coordinator;
use acctl_proto::training::{Greeting, Order, Report, Run, RunStatus, StatusRequest, report};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use crate::cluster::PROTOCOL;
use crate::cluster::rounds::{Event, Id};
use crate::{TrainConfig, TrainError};

/// Orders that may wait for one worker. It never has more than a few unanswered.
const BACKLOG: usize = 64;

pub(super) type Orders = mpsc::Sender<Result<Order, Status>>;

pub(super) enum Notice {
    Linked(Id, Orders),
    Event(Event),
    Asked(oneshot::Sender<RunStatus>),
}

pub(super) struct Service {
    pub(super) run: Run,
    pub(super) config: TrainConfig,
    pub(super) notices: mpsc::Sender<Notice>,
    pub(super) links: AtomicU64,
}

impl Service {
    fn admit(&self, Greeting { protocol, config }: Greeting) -> Result<(), String> {
        if protocol != PROTOCOL {
            return Err(format!(
                "it speaks protocol {protocol}, and the coordinator {PROTOCOL}; run the same \
                 release of acctl on both"
            ));
        } else if config.is_empty() {
            return Ok(());
        }
        let theirs = serde_json::from_str(&config).map_err(|_| "its config is not JSON")?;
        self.config.check_continues(&theirs).map_err(|difference| match difference {
            TrainError::OtherRun { key, before, now } => {
                format!("its config has {key} = {before}, and the coordinator's {now}")
            }
            other => other.to_string(),
        })
    }
}

fn stopping<E>(_: E) -> Status {
    Status::unavailable("the coordinator is stopping")
}

#[tonic::async_trait]
impl Coordinator for Service {
    async fn describe(&self, request: Request<Greeting>) -> Result<Response<Run>, Status> {
        let from = request.remote_addr().map_or(String::new(), |from| from.ip().to_string());
        self.admit(request.into_inner()).map_err(|reason| {
            tracing::warn!("a worker on {from} was refused: {reason}");
            Status::failed_precondition(reason)
        })?;
        Ok(Response::new(self.run.clone()))
    }

    type JoinStream = ReceiverStream<Result<Order, Status>>;

    async fn join(
        &self,
        request: Request<Streaming<Report>>,
    ) -> Result<Response<Self::JoinStream>, Status> {
        let mut reports = request.into_inner();
        let first = reports.message().await?.unwrap_or_default();
        let Some(report::Kind::Enlist(enlist)) = &first.kind else {
            return Err(Status::invalid_argument("the first report must be an Enlist"));
        };
        if (&enlist.run, enlist.term) != (&self.run.id, self.run.term) {
            return Err(Status::unavailable("the coordinator has changed"));
        }
        let (id, notices) = (self.links.fetch_add(1, Ordering::Relaxed), self.notices.clone());
        let (orders, stream) = mpsc::channel(BACKLOG);
        // In a task of its own, so that whoever is linked is also reported to have left.
        tokio::spawn(async move {
            notices.send(Notice::Linked(id, orders)).await.ok()?;
            let mut next = Some(first);
            while let Some(report) = next {
                notices.send(Notice::Event(Event::Report(id, report))).await.ok()?;
                next = reports.message().await.ok().flatten();
            }
            notices.send(Notice::Event(Event::Left(id))).await.ok()
        });
        Ok(Response::new(stream.into()))
    }

    async fn status(&self, _: Request<StatusRequest>) -> Result<Response<RunStatus>, Status> {
        let (answer, answered) = oneshot::channel();
        self.notices.send(Notice::Asked(answer)).await.map_err(stopping)?;
        answered.await.map(Response::new).map_err(stopping)
    }
}
