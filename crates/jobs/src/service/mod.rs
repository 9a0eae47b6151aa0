//! The job service. It keeps no state of its own: the store has what must last, and Redis the queue.

mod queue;
mod results;
mod status;
mod submit;
mod tasks;
mod upkeep;
mod users;
mod vitals;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use acctl_net::{AccessFile, Endpoint, Listener, ServerRole, health};
use acctl_objects::{AsyncStore, Credentials, Location};
use acctl_proto::jobs::StoreName;
use acctl_proto::jobs::jobs_server::JobsServer;
use acctl_proto::jobs::tasks_server::TasksServer;
use tokio::runtime::Runtime;
use tokio::sync::Notify;
use tonic::service::Routes;

pub(crate) use self::queue::Queue;
use crate::layout::Layout;
use crate::{JobError, limits};

/// What the service's health rests on.
pub const SERVICE_PARTS: [&str; 2] = ["redis", "store"];
/// For a Redis that was started at the same time.
const REDIS_STARTS_WITHIN: Duration = Duration::from_secs(5);

/// How to serve.
pub struct ServeOptions {
    pub redis: String,
    pub store: Location,
    pub credentials: Credentials,
    pub access: PathBuf,
    pub listen: Endpoint,
    pub advertise: Option<Endpoint>,
    /// A silent worker's curves go to others after this long.
    pub lease: Duration,
    /// Whether anyone can read the gauges. They take a listing of every job.
    pub is_monitored: bool,
}

struct Shared {
    queue: Queue,
    layout: Layout,
    store: StoreName,
    /// Wakes the workers that wait at this replica.
    has_work: Notify,
    /// Brings the next round of upkeep forward.
    needs_upkeep: Notify,
}

/// What the gRPC calls run on.
#[derive(Clone)]
struct Desk(Arc<Shared>);

impl std::ops::Deref for Desk {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

/// A running service. It may be dropped at any moment.
pub struct JobService {
    pub address: Endpoint,
    runtime: Option<Runtime>,
}

async fn connect(options: &ServeOptions, store: &str) -> Result<Queue, JobError> {
    let start = Instant::now();
    loop {
        let attempt = async {
            let queue = Queue::connect(&options.redis, store, options.lease).await?;
            Ok((queue.weaknesses().await?, queue))
        };
        match attempt.await {
            Ok((weaknesses, queue)) => {
                if !weaknesses.is_empty() {
                    tracing::warn!(
                        "Redis is not durable: {}. If it fails, the queue is rebuilt from the \
                         store, and recent failures and cancellations may be forgotten",
                        weaknesses.join("; ")
                    );
                }
                return Ok(queue);
            }
            Err(JobError::Redis(_)) if start.elapsed() < REDIS_STARTS_WITHIN => {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            Err(error) => return Err(error),
        }
    }
}

impl JobService {
    pub fn start(options: &ServeOptions) -> Result<Self, JobError> {
        let layout = Layout(AsyncStore::create(&options.store, options.credentials)?);
        let url = options.store.absolute().map_err(JobError::Invalid)?;
        let runtime = acctl_net::runtime(rayon::current_num_threads())?;
        let id = runtime.block_on(layout.prepare())?;
        let queue = runtime.block_on(connect(options, &id))?;
        let access = AccessFile::read_or_create(&options.access, options.advertise.as_ref())?;
        let listener = Listener::bind(&options.listen, options.advertise.as_ref())?;
        let address = listener.address().clone();

        let (store, has_work, needs_upkeep) = (StoreName { url, id }, Notify::new(), Notify::new());
        let desk = Desk(Shared { queue, layout, store, has_work, needs_upkeep }.into());
        runtime.block_on(desk.reconcile())?;
        // Both have just been used, and the first checks may not be in before a caller is.
        SERVICE_PARTS.into_iter().for_each(|part| health::vouch(part, REDIS_STARTS_WITHIN));
        let users = JobsServer::new(desk.clone()).max_decoding_message_size(limits::MESSAGE_BYTES);
        let routes = Routes::new(users).add_service(TasksServer::new(desk.clone()));
        let server = runtime.block_on(async { listener.spawn(&access, routes) })?;
        let is_monitored = options.is_monitored;
        runtime.spawn(async move {
            let _server = server;
            tokio::join!(desk.keep_checking(is_monitored), desk.clone().keep_up());
        });
        access.announce(ServerRole::JobService, &address);
        tracing::info!(
            "listening at {address}; clients and workers use {}",
            options.access.display()
        );
        Ok(Self { address, runtime: Some(runtime) })
    }
}

impl Drop for JobService {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
