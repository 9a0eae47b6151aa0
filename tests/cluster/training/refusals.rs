//! Checks who may not join or lead a run, and what they are told.

use acctl_net::{AccessFile, ServerRole};
use acctl_proto::training::StatusRequest;
use acctl_proto::training::coordinator_client::CoordinatorClient;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};

use super::processes::{
    COORDINATOR, WORKER, scratch_with_config, start_coordinator, training_status, wait_for_training,
};
use crate::files::{ACCESS_FILE, COMPACT_CONFIG};
use crate::services::S3Server;
use crate::support::{NO_WRAPPER, Scratch};

/// The credentials in an access file, as PEM.
struct Credentials {
    certificate: String,
    key: String,
}

impl Credentials {
    fn of(access_file: &toml::Table) -> Self {
        Self {
            certificate: access_file["certificate"].as_str().unwrap().into(),
            key: access_file["key"].as_str().unwrap().into(),
        }
    }

    fn identity(&self) -> Identity {
        Identity::from_pem(&self.certificate, &self.key)
    }
}

fn read_toml(scratch: &Scratch, file: &str) -> toml::Table {
    toml::from_slice(&scratch.read(file)).unwrap()
}

/// Tells whether the server at `address` takes a call, made over TLS or without it. A worker has no
/// status call, so its `Unimplemented` counts as an answer.
async fn is_answered(address: &str, tls: Option<ClientTlsConfig>) -> bool {
    let scheme = if tls.is_some() { "https" } else { "http" };
    let mut endpoint = Channel::from_shared(format!("{scheme}://{address}")).unwrap();
    if let Some(tls) = tls {
        endpoint = endpoint.tls_config(tls).unwrap();
    }
    let channel = endpoint.user_agent("a-client-of-the-test").unwrap().connect_lazy();
    match CoordinatorClient::new(channel).status(StatusRequest {}).await {
        Ok(_) => true,
        Err(status) => status.code() == tonic::Code::Unimplemented,
    }
}

#[test]
fn a_worker_with_the_wrong_credentials_or_config_is_told_why() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let mut coordinator = start_coordinator(&scratch, "run");
    let access = AccessFile::read(&scratch.path(ACCESS_FILE), ServerRole::Coordinator).unwrap();
    let address = &access.addresses(ServerRole::Coordinator)[0];

    // This access file has the coordinator's address, but credentials of its own.
    let stranger = AccessFile::read_or_create(&scratch.path("stranger"), None).unwrap();
    stranger.announce(ServerRole::Coordinator, address);
    for command in ["train-worker", "train-status"] {
        scratch.expect_error(1, &format!("{command} --access stranger"), "other credentials");
    }

    scratch.write("other.toml", COMPACT_CONFIG.replace("batch = 60", "batch = 64"));
    let reason = "its config has optimiser.batch = 64, and the coordinator's 60";
    scratch.expect_error(1, "train-worker --config other.toml", reason);
    coordinator.wait_for_log(reason);

    assert_eq!(training_status(&scratch, NO_WRAPPER)["workers"], serde_json::json!([]));
}

/// The certificate is no secret: a server shows it to all who connect.
#[test]
fn neither_coordinator_nor_worker_answers_a_caller_without_the_key() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let processes = [start_coordinator(&scratch, "run"), scratch.start(WORKER)];
    let status = wait_for_training(&scratch, NO_WRAPPER, 1);
    let worker_address = status["workers"][0]["address"].as_str().unwrap();

    AccessFile::read_or_create(&scratch.path("stranger"), None).unwrap();
    let access_file = read_toml(&scratch, ACCESS_FILE);
    let coordinator_address = access_file["coordinator"]["addresses"][0].as_str().unwrap();
    let own = Credentials::of(&access_file);
    let stranger = Credentials::of(&read_toml(&scratch, "stranger"));

    let with_no_key = ClientTlsConfig::new()
        .domain_name("acctl")
        .ca_certificate(Certificate::from_pem(&own.certificate));
    let with_own_key = with_no_key.clone().identity(own.identity());
    let with_other_key = with_no_key.clone().identity(stranger.identity());
    acctl_net::runtime(1).unwrap().block_on(async {
        for address in [coordinator_address, worker_address] {
            assert!(is_answered(address, Some(with_own_key.clone())).await);
            assert!(!is_answered(address, Some(with_other_key.clone())).await);
            assert!(!is_answered(address, Some(with_no_key.clone())).await);
            assert!(!is_answered(address, None).await);
        }
    });

    let part_of_key = &own.key[70..90];
    assert!(processes.iter().all(|process| !process.log().contains(part_of_key)));
}

#[test]
fn a_run_has_one_leader_and_one_config() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let coordinator = start_coordinator(&scratch, "run --steps 5");
    let rival = format!("{COORDINATOR} run --listen 127.0.0.1:0");
    scratch.expect_error(1, &rival.replace("out run", "out other"), "its own access file");
    scratch.expect_error(1, &format!("{rival} --access other.toml"), "another process");
    scratch.expect_error(1, "train --config run.toml --out run", "another process");
    scratch.start(WORKER).wait_for_json();
    coordinator.wait_for_json();

    let model = scratch.read("run/model.safetensors");
    scratch.expect_error(1, &format!("{rival} --steps 3"), "already at step 5");
    scratch.write("run.toml", COMPACT_CONFIG.replace("batch = 60", "batch = 64"));
    scratch.expect_error(1, &rival, "optimiser.batch was 60");
    assert!(model == scratch.read("run/model.safetensors"));
}

#[test]
fn a_worker_that_sees_another_directory_is_told_so() {
    let scratch = scratch_with_config(COMPACT_CONFIG);
    let _coordinator = start_coordinator(&scratch, "run");

    // In the worker's own mount namespace, an empty file system hides the run's directory.
    scratch.write("hide", "mount -t tmpfs none run && exec \"$@\"");
    let ended =
        scratch.start_under("unshare --user --map-root-user --mount sh hide", WORKER).wait();
    ended.assert_failed_with("not the coordinator's store");
}

/// The bucket is moto's, behind a relay that drops the condition from each write.
#[test]
fn a_coordinator_refuses_a_bucket_that_ignores_conditional_writes() {
    let mut scratch = scratch_with_config(COMPACT_CONFIG);
    let s3 = S3Server::start(&mut scratch);
    s3.relay.rewrite_requests(b"if-none-match", b"if-none-mooch");
    let coordinator = format!("{COORDINATOR} s3://bucket/run --listen 127.0.0.1:0");
    let ended = scratch.start_under("timeout 30", &coordinator).wait();
    ended.assert_failed_with("ignores conditional writes");
}
