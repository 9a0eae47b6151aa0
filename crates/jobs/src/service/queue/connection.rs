//! The connection to Redis, which is made again whenever it may lead to the wrong server or to
//! none.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, InfoDict, RedisError, RedisResult};
use tokio::sync::Mutex;

use crate::JobError;

const ANSWER_WITHIN: Duration = Duration::from_secs(5);
/// With these settings and values, Redis neither loses nor evicts what it has acknowledged.
const DURABLE_SETTINGS: [(&str, &str); 3] =
    [("appendonly", "yes"), ("appendfsync", "always"), ("maxmemory-policy", "noeviction")];

/// A link to whichever server the URL leads to.
///
/// The `redis` crate's own manager keeps a connection that has timed out, or whose server has
/// become a replica. After a failover, that would never reach the new primary.
pub(crate) struct RedisLink {
    client: Client,
    current: Mutex<Option<Arc<MultiplexedConnection>>>,
}

fn to_job_error(error: &RedisError) -> JobError {
    match error.code() {
        Some("REBUILDING") => JobError::Rebuilding,
        Some("RESTORING") => {
            JobError::Unavailable("old jobs are still being read from the store".into())
        }
        Some("CLAIMED") => JobError::Unavailable(error.detail().unwrap_or_default().into()),
        Some("OOM") => JobError::RedisFull,
        _ => JobError::Redis(error.to_string()),
    }
}

impl RedisLink {
    /// Checks the URL. The first call makes the connection.
    pub(crate) fn new(url: &str) -> Result<Self, JobError> {
        // The URL may hold a password, and so stays out of messages.
        let client = Client::open(url).map_err(|_| {
            JobError::Invalid("--redis must be a redis://, rediss:// or unix:// URL".into())
        })?;
        Ok(Self { client, current: Mutex::new(None) })
    }

    async fn connection(&self) -> Result<Arc<MultiplexedConnection>, JobError> {
        let connect = async {
            let mut current = self.current.lock().await;
            if let Some(connection) = &*current {
                return RedisResult::Ok(connection.clone());
            }
            let config = AsyncConnectionConfig::new()
                .set_response_timeout(Some(ANSWER_WITHIN))
                .set_connection_timeout(None);
            let made = self.client.get_multiplexed_async_connection_with_config(&config).await?;
            Ok(current.insert(Arc::new(made)).clone())
        };
        // The limit covers the wait for the lock, or calls would queue up behind a silent server.
        let cause = match tokio::time::timeout(ANSWER_WITHIN, connect).await {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(cause)) => cause.to_string(),
            Err(_) => "it does not answer".into(),
        };
        let address = self.client.get_connection_info().addr();
        Err(JobError::Redis(format!("cannot use {address}: {cause}")))
    }

    /// Makes one request. After any error but the queue's own, the next request connects anew.
    pub(super) async fn request<T, F: Future<Output = RedisResult<T>>>(
        &self,
        request: impl FnOnce(MultiplexedConnection) -> F,
    ) -> Result<T, JobError> {
        let used = self.connection().await?;
        let outcome = request((*used).clone()).await.map_err(|error| to_job_error(&error));
        if let Err(JobError::Redis(_)) = outcome {
            // Another request may already have made a new connection, which stays.
            self.current.lock().await.take_if(|current| Arc::ptr_eq(current, &used));
        }
        outcome
    }

    /// Checks that Redis can hold a queue, and describes the settings under which it could lose or
    /// evict what it has acknowledged.
    pub(crate) async fn check(&self) -> Result<Vec<String>, JobError> {
        let ask_mode = |mut redis| async move {
            redis::cmd("PING").exec_async(&mut redis).await?;
            // A server may forbid INFO, and still be fit for use.
            let info = redis::cmd("INFO").arg("cluster").query_async::<InfoDict>(&mut redis).await;
            Ok(info.is_ok_and(|info| info.get("cluster_enabled") == Some(1)))
        };
        if self.request(ask_mode).await? {
            let cause = "Redis is in cluster mode, where one script cannot use all the queue's \
                         keys; use a server with cluster-enabled no";
            return Err(JobError::Refused(cause.into()));
        }

        self.request(|mut redis| async move {
            let mut warnings = Vec::new();
            for (name, safe) in DURABLE_SETTINGS {
                // A server may forbid CONFIG, and still be fit for use.
                let reply = redis::cmd("CONFIG").arg("GET").arg(name).query_async(&mut redis).await;
                let values: HashMap<String, String> = reply.unwrap_or_default();
                match values.get(name) {
                    Some(value) if value == safe => {}
                    Some(value) => warnings.push(format!("{name} is {value}, not {safe}")),
                    None => warnings.push(format!("it does not tell whether {name} is {safe}")),
                }
            }
            Ok(warnings)
        })
        .await
    }
}
