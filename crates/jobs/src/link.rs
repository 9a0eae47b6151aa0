//! The link from a client or a worker to the job service, which outlasts restarts and outages.

use std::time::Duration;

use acctl_net::ServerConnector;
use tokio::sync::Mutex;
use tonic::Status;
use tonic::transport::Channel;

use crate::JobError;
use crate::backoff::Backoff;

/// Makes calls to the job service. It connects when first used, and again after each outage.
pub(crate) struct ServiceLink {
    connection: Mutex<Connection>,
    /// A call fails once an outage has lasted this long.
    pub(crate) patience: Duration,
}

struct Connection {
    connector: ServerConnector,
    /// This is `None` before the first call, and after the service was found unavailable.
    channel: Option<Channel>,
}

impl ServiceLink {
    pub(crate) fn new(connector: ServerConnector, patience: Duration) -> Self {
        Self { connection: Mutex::new(Connection { connector, channel: None }), patience }
    }

    /// Returns the channel. The lock is held while connecting, so concurrent calls share one.
    async fn channel(&self, patience: Duration) -> Result<Channel, JobError> {
        let mut connection = self.connection.lock().await;
        if let Some(channel) = &connection.channel {
            return Ok(channel.clone());
        }
        let (_access, channel, _address) = connection.connector.dial(patience).await?;
        connection.channel = Some(channel.clone());
        Ok(channel)
    }

    /// Repeats a call, at any replica of the service, until it is answered or patience runs out.
    pub(crate) async fn call<T, F: Future<Output = Result<T, Status>>>(
        &self,
        call: impl Fn(Channel) -> F,
    ) -> Result<T, JobError> {
        let mut backoff = Backoff::new(self.patience);
        loop {
            let channel = self.channel(backoff.time_left()).await?;
            match call(channel).await.map_err(JobError::from) {
                Err(error @ JobError::Unavailable(_)) => {
                    self.connection.lock().await.channel = None;
                    backoff.pause_or_give_up(error).await?;
                }
                answer => return answer,
            }
        }
    }
}

/// Awaits a call with one request and one answer through [`ServiceLink::call`], as in
/// `unary_call!(link, JobsClient.status(request))`. It is a macro because the generated gRPC
/// clients share no trait.
macro_rules! unary_call {
    ($link:expr, $client:ident.$method:ident($request:expr)) => {{
        let request = &$request;
        let call = |channel| async move {
            let mut client = $client::new(channel).max_decoding_message_size(usize::MAX);
            client.$method(request.clone()).await.map(tonic::Response::into_inner)
        };
        $link.call(call).await
    }};
}
pub(crate) use unary_call;
