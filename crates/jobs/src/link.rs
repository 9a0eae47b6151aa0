//! A link to the job service that outlasts its restarts and outages, and errors across it.

use std::time::{Duration, Instant};

use acctl_net::{ServerConnector, describe, is_transient};
use tokio::sync::Mutex;
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::JobError;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

impl From<JobError> for Status {
    fn from(error: JobError) -> Self {
        match error {
            JobError::Unavailable(cause) => Self::unavailable(cause),
            JobError::Store(_) | JobError::Redis(_) => Self::unavailable(error.to_string()),
            JobError::Invalid(_) | JobError::Model(_) => Self::invalid_argument(error.to_string()),
            JobError::TooLarge(cause) => Self::out_of_range(cause),
            JobError::NotFound(cause) => Self::not_found(cause),
            _ => Self::failed_precondition(error.to_string()),
        }
    }
}

impl From<Status> for JobError {
    fn from(status: Status) -> Self {
        let cause = describe(&status);
        match status.code() {
            _ if is_transient(&status) => Self::Unavailable(cause),
            Code::InvalidArgument => Self::Invalid(cause),
            Code::OutOfRange => Self::TooLarge(cause),
            Code::NotFound => Self::NotFound(cause),
            Code::Unimplemented => Self::Refused("the server lacks this call; upgrade it".into()),
            _ => Self::Refused(cause),
        }
    }
}

/// Paces the tries at something that is away for now.
pub(crate) struct Outage {
    patience: Duration,
    since: Option<Instant>,
}

impl Outage {
    pub(crate) fn new(patience: Duration) -> Self {
        Self { patience, since: None }
    }

    fn left(&self) -> Duration {
        self.patience.saturating_sub(self.since.map_or(Duration::ZERO, |since| since.elapsed()))
    }

    /// Pauses, or gives the error back once patience is at an end.
    pub(crate) async fn endure(&mut self, error: JobError) -> Result<(), JobError> {
        if self.left().is_zero() {
            return Err(error);
        } else if self.since.is_none() {
            tracing::warn!("{error}; trying for up to {} s", self.patience.as_secs());
        }
        let lasted = self.since.get_or_insert_with(Instant::now).elapsed();
        tokio::time::sleep((lasted / 4).clamp(FIRST_PAUSE, LONGEST_PAUSE)).await;
        Ok(())
    }
}

pub(crate) struct Link {
    state: Mutex<(ServerConnector, Option<Channel>)>,
    pub(crate) patience: Duration,
}

impl Link {
    pub(crate) fn new(dialler: ServerConnector, patience: Duration) -> Self {
        Self { state: Mutex::new((dialler, None)), patience }
    }

    async fn channel(&self, patience: Duration) -> Result<Channel, JobError> {
        let (dialler, channel) = &mut *self.state.lock().await;
        match channel {
            Some(channel) => Ok(channel.clone()),
            None => Ok(channel.insert(dialler.dial(patience).await?.1).clone()),
        }
    }

    /// Repeats a call, at any replica, until it gets an answer.
    pub(crate) async fn call<T, F: Future<Output = Result<T, Status>>>(
        &self,
        call: impl Fn(Channel) -> F,
    ) -> Result<T, JobError> {
        let mut outage = Outage::new(self.patience);
        loop {
            match call(self.channel(outage.left()).await?).await.map_err(JobError::from) {
                Err(error @ JobError::Unavailable(_)) => {
                    self.state.lock().await.1 = None;
                    outage.endure(error).await?;
                }
                answer => return answer,
            }
        }
    }
}

/// One call with one request and one answer: `ask!(link, JobsClient.status(request))`.
macro_rules! ask {
    ($link:expr, $client:ident.$method:ident($request:expr)) => {{
        let request = &$request;
        let call = |channel| async move {
            let mut client = $client::new(channel).max_decoding_message_size(usize::MAX);
            client.$method(request.clone()).await.map(tonic::Response::into_inner)
        };
        $link.call(call).await
    }};
}
pub(crate) use ask;
