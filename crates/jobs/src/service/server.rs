//! Starts a replica of the job service.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use acctl_net::{AccessFile, Endpoint, Listener, ServerRole, health};
use acctl_objects::{AsyncStore, Credentials, Location};
use acctl_proto::jobs::StoreName;
use acctl_proto::jobs::jobs_server::JobsServer;
use acctl_proto::jobs::tasks_server::TasksServer;
use tokio::runtime::Runtime;
use tonic::service::Routes;

use super::handler::JobServiceHandler;
use super::monitoring::ROOM_PART;
use super::queue::{Queue, RedisLink};
use super::rebuild::IN_SERVICE_AFTER;
use super::signing::StoreAtStart;
use crate::JobError;
use crate::limits::MAX_MESSAGE_BYTES;
use crate::store::{ServiceStore, share_with_group};

/// The service can work while these parts are healthy.
pub const SERVICE_PARTS: [&str; 2] = ["redis", "store"];
/// The service waits this long for a Redis that was started at the same time.
const REDIS_STARTS_WITHIN: Duration = Duration::from_secs(5);
const RETRY_REDIS_EVERY: Duration = Duration::from_millis(100);
/// A new service counts as healthy for this long without a health check.
const FIRST_CHECKS_WITHIN: Duration = Duration::from_secs(5);

/// How to run a job service.
pub struct ServeOptions {
    /// This is the URL of the Redis server that holds the queue.
    pub redis: String,
    /// This directory or bucket holds models, inputs and results. Workers must reach it too.
    pub store: Location,
    /// The store is opened with these.
    pub credentials: Credentials,
    /// The store's records are taken on trust, even if it has lost this service's signature.
    pub adopts_store: bool,
    /// This is the path of the access file, which is written if it is missing.
    pub access: PathBuf,
    /// The service binds this address.
    pub listen: Endpoint,
    /// Clients and workers are told this address in place of the bound one.
    pub advertise: Option<Endpoint>,
    /// A silent worker's curves go to others after this long.
    pub lease: Duration,
    /// The gauges of jobs are updated only if this is set, as that lists the unfinished jobs.
    pub is_monitored: bool,
}

/// A running service. Dropping it stops it, which is safe at any moment.
pub struct JobService {
    /// Clients and workers find the service at this address.
    pub address: Endpoint,
    /// This is `None` only while the service is being dropped.
    runtime: Option<Runtime>,
}

/// Connects to Redis once, and warns if it is set up so that it could lose data.
async fn try_connecting(options: &ServeOptions, store_id: &str) -> Result<Queue, JobError> {
    let redis = RedisLink::new(&options.redis)?;
    let warnings = redis.check().await?;
    if !warnings.is_empty() {
        tracing::warn!(
            "Redis is not durable: {}. If it fails, the queue is rebuilt from the \
             store, and recent failures and cancellations may be forgotten",
            warnings.join("; ")
        );
    }
    Ok(Queue::new(redis, store_id, options.lease))
}

/// Connects to Redis, which may still be starting.
async fn connect_to_queue(options: &ServeOptions, store_id: &str) -> Result<Queue, JobError> {
    let start = Instant::now();
    loop {
        match try_connecting(options, store_id).await {
            Err(JobError::Redis(_)) if start.elapsed() < REDIS_STARTS_WITHIN => {
                tokio::time::sleep(RETRY_REDIS_EVERY).await;
            }
            connected => return connected,
        }
    }
}

/// Binds the service's port. Users' files keep the address that they were given, so with users a
/// port of 0 stands for the last one, as long as that is free.
fn bind(
    options: &ServeOptions,
    access: &AccessFile,
    has_users: bool,
) -> Result<Listener, JobError> {
    let advertise = options.advertise.as_ref();
    if has_users
        && options.listen.port == 0
        && let Some(last) = access.addresses(ServerRole::JobService).first()
    {
        let same_port = Endpoint { port: last.port, ..options.listen.clone() };
        match Listener::bind(&same_port, advertise) {
            Ok(listener) => return Ok(listener),
            Err(error) => tracing::warn!("{error}; users' access files may name only that port"),
        }
    }
    Ok(Listener::bind(&options.listen, advertise)?)
}

/// Starts to bring the queue in step with the store, and waits until it can be used.
async fn start_reconciling(handler: JobServiceHandler) -> Result<(), JobError> {
    let reconciling = tokio::spawn(async move { handler.reconcile().await });
    match tokio::time::timeout(IN_SERVICE_AFTER + RETRY_REDIS_EVERY, reconciling).await {
        Ok(Ok(outcome)) => outcome,
        // The task goes on. Should it fail, maintenance starts another.
        _ => Ok(()),
    }
}

impl JobService {
    /// Brings the queue into use, starts to serve on threads of its own, and records the
    /// service's address in the access file.
    pub fn start(options: &ServeOptions) -> Result<Self, JobError> {
        let objects = AsyncStore::create(&options.store, options.credentials)?;
        share_with_group(&options.store);
        let store_url = options.store.absolute().map_err(JobError::Invalid)?;
        let runtime = acctl_net::runtime(rayon::current_num_threads())?;
        let store_id = runtime.block_on(ServiceStore::new(objects.clone()).prepare())?;
        let queue = runtime.block_on(connect_to_queue(options, &store_id))?;

        let access = AccessFile::read_or_create(&options.access, options.advertise.as_ref())?;
        let store = ServiceStore::prepared(objects).signed(&access.secret()?, &store_id);
        let may_adopt = options.adopts_store;
        let at_start = StoreAtStart { store: &store, place: &store_url, id: &store_id, may_adopt };
        runtime.block_on(at_start.sign(&access, &queue))?;
        let has_users = runtime.block_on(store.has_users()).unwrap_or(false);
        let listener = bind(options, &access, has_users)?;
        let address = listener.address().clone();

        let store_name = StoreName { url: store_url, id: store_id };
        let handler = JobServiceHandler::new(queue, store, store_name, &access.certificate()?);
        runtime.block_on(start_reconciling(handler.clone()))?;
        // The parts have just been used, and a caller may come before their first checks are done.
        for part in SERVICE_PARTS.into_iter().chain([ROOM_PART]) {
            health::vouch(part, FIRST_CHECKS_WITHIN);
        }

        let for_users =
            JobsServer::new(handler.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let for_workers = TasksServer::new(handler.clone());
        let routes = Routes::new(for_users).add_service(for_workers);
        let server = runtime.block_on(async { listener.spawn_for_users(&access, routes) })?;
        let is_monitored = options.is_monitored;
        runtime.spawn(async move {
            // The server stops when its handle is dropped, so this endless task keeps that.
            let _server = server;
            tokio::join!(handler.keep_checking_health(is_monitored), handler.keep_maintaining());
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
        // Merely dropping the runtime would wait for blocking calls to a store that may be down.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
