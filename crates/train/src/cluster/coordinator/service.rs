//! Serves the coordinator's gRPC calls. It checks callers, and turns their streams into notices for
//! the main loop.

use std::sync::atomic::{AtomicU64, Ordering};

use acctl_proto::training::coordinator_server::Coordinator;
use acctl_proto::training::{Greeting, Order, Report, Run, RunStatus, StatusRequest, report};
use tokio::sync::mpsc::error::SendError;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use crate::cluster::rounds::{Event, MemberId};
use crate::{TrainConfig, TrainError};

/// This many orders may wait for one worker, which never has more than a few unanswered.
const MAX_QUEUED_ORDERS: usize = 64;

/// The sending end of one member's stream of orders. Dropping it ends the stream.
pub(super) type OrderSender = mpsc::Sender<Result<Order, Status>>;

/// A message to the coordinator's main loop.
pub(super) enum Notice {
    /// A worker has connected, and this is where its orders go.
    Connected(MemberId, OrderSender),
    /// This event is for the scheduler.
    Event(Event),
    /// A caller waits for the run's status.
    StatusWanted(oneshot::Sender<RunStatus>),
}

/// The handler of the `Coordinator` service in `training.proto`.
pub(super) struct CoordinatorService {
    pub(super) run: Run,
    pub(super) config: TrainConfig,
    pub(super) notices: mpsc::Sender<Notice>,
    pub(super) next_member_id: AtomicU64,
}

impl CoordinatorService {
    /// Fails with the reason if the worker that sent this greeting may not join.
    fn check_greeting(&self, Greeting { config }: Greeting) -> Result<(), String> {
        // A worker without a config of its own takes the coordinator's.
        if config.is_empty() {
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

/// Tells the main loop of a new member, of each of its reports, and then that it has left. It fails
/// only if the main loop has ended.
async fn forward_reports(
    id: MemberId,
    orders: OrderSender,
    first: Report,
    mut reports: Streaming<Report>,
    notices: mpsc::Sender<Notice>,
) -> Result<(), SendError<Notice>> {
    notices.send(Notice::Connected(id, orders)).await?;
    notices.send(Notice::Event(Event::Report(id, first))).await?;
    while let Ok(Some(report)) = reports.message().await {
        notices.send(Notice::Event(Event::Report(id, report))).await?;
    }
    notices.send(Notice::Event(Event::Left(id))).await
}

fn coordinator_is_stopping() -> Status {
    Status::unavailable("the coordinator is stopping")
}

#[tonic::async_trait]
impl Coordinator for CoordinatorService {
    async fn describe(&self, request: Request<Greeting>) -> Result<Response<Run>, Status> {
        let from = request.remote_addr().map_or(String::new(), |from| from.ip().to_string());
        if let Err(reason) = self.check_greeting(request.into_inner()) {
            tracing::warn!("a worker on {from} was refused: {reason}");
            return Err(Status::failed_precondition(reason));
        }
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
        if enlist.run != self.run.id || enlist.term != self.run.term {
            return Err(Status::unavailable("the coordinator has changed"));
        }

        let id = self.next_member_id.fetch_add(1, Ordering::Relaxed);
        let (orders, order_stream) = mpsc::channel(MAX_QUEUED_ORDERS);
        // This call may be cancelled, but a task of its own is not. So every member that is
        // reported as connected is also reported to have left.
        tokio::spawn(forward_reports(id, orders, first, reports, self.notices.clone()));
        Ok(Response::new(order_stream.into()))
    }

    async fn status(&self, _: Request<StatusRequest>) -> Result<Response<RunStatus>, Status> {
        let (sender, receiver) = oneshot::channel();
        let notice = Notice::StatusWanted(sender);
        self.notices.send(notice).await.map_err(|_| coordinator_is_stopping())?;
        let status = receiver.await.map_err(|_| coordinator_is_stopping())?;
        Ok(Response::new(status))
    }
}
