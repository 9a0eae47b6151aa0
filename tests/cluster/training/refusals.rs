//! Who may not join or lead, and what they are told.

use acctl_net::{AccessFile, ServerRole};
use acctl_proto::training::coordinator_client::CoordinatorClient;
use acctl_proto::training::{Greeting, StatusRequest};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity};

use super::*;

const ACCESS: &str = "config/acctl/access.toml";

#[track_caller]
fn assert_refused(scratch: &Scratch, arguments: &str, reason: &str) {
    let log = scratch.expect_exit(1, arguments).stderr;
    assert!(log.contains(reason), "{log}");
}

#[test]
fn a_worker_with_the_wrong_credentials_protocol_or_config_is_told_why() {
    let scratch = scratch(COMPACT);
    let mut coordinator = lead(&scratch, "run");
    let access = AccessFile::read(&scratch.path(ACCESS), ServerRole::Coordinator).unwrap();
    let address = &access.addresses(ServerRole::Coordinator)[0];
    AccessFile::read_or_create(&scratch.path("stranger"), None)
        .unwrap()
        .announce(ServerRole::Coordinator, address);
    for command in ["train-worker", "train-status"] {
        assert_refused(&scratch, &format!("{command} --access stranger"), "other credentials");
    }

    scratch.write("other.toml", COMPACT.replace("batch = 60", "batch = 64"));
    let reason = "its config has optimiser.batch = 64, and the coordinator's 60";
    assert_refused(&scratch, "train-worker --config other.toml", reason);
    coordinator.wait_for_log(reason);

    let refusal = acctl_net::runtime(1).unwrap().block_on(async {
        let mut client = CoordinatorClient::new(access.connect(address).await.unwrap());
        client.describe(Greeting { protocol: 2, config: String::new() }).await.unwrap_err()
    });
    assert!(refusal.message().contains("protocol 2, and the coordinator 1"), "{refusal}");
    assert!(!acctl_net::is_transient(&refusal));
    assert_eq!(status(&scratch, "env")["workers"], Value::Array(Vec::new()));
}

/// The certificate is no secret: a server shows it to all who connect.
#[test]
fn neither_coordinator_nor_worker_answers_a_caller_without_the_key() {
    let scratch = scratch(COMPACT);
    let processes = [lead(&scratch, "run"), scratch.start(WORK)];
    let worker =
        train_with(&scratch, "env", 1)["workers"][0]["address"].as_str().unwrap().to_owned();
    AccessFile::read_or_create(&scratch.path("stranger"), None).unwrap();
    let [own, stranger] = [ACCESS, "stranger"]
        .map(|file| toml::from_slice::<toml::Table>(&scratch.read(file)).unwrap());
    let text = |file: &toml::Table, key: &str| file[key].as_str().unwrap().to_owned();
    let identity = |file| Identity::from_pem(text(file, "certificate"), text(file, "key"));
    let trusting = ClientTlsConfig::new().domain_name("acctl");
    let trusting = trusting.ca_certificate(Certificate::from_pem(text(&own, "certificate")));

    let is_answered = async |address: &str, tls: Option<ClientTlsConfig>| {
        let scheme = if tls.is_some() { "https" } else { "http" };
        let endpoint = Channel::from_shared(format!("{scheme}://{address}")).unwrap();
        let endpoint = tls.into_iter().fold(endpoint, |plain, tls| plain.tls_config(tls).unwrap());
        let answer = CoordinatorClient::new(endpoint.connect_lazy()).status(StatusRequest {}).await;
        answer.err().is_none_or(|status| status.code() == tonic::Code::Unimplemented)
    };
    acctl_net::runtime(1).unwrap().block_on(async {
        for address in [own["coordinator"]["addresses"][0].as_str().unwrap(), &worker] {
            assert!(is_answered(address, Some(trusting.clone().identity(identity(&own)))).await);
            assert!(
                !is_answered(address, Some(trusting.clone().identity(identity(&stranger)))).await
            );
            assert!(!is_answered(address, Some(trusting.clone())).await);
            assert!(!is_answered(address, None).await);
        }
    });
    assert!(processes.iter().all(|process| !process.log().contains(&text(&own, "key")[70..90])));
}

#[test]
fn a_run_has_one_leader_and_one_config() {
    let scratch = scratch(COMPACT);
    let (coordinator, rival) =
        (lead(&scratch, "run --steps 5"), format!("{LEAD} run --listen 127.0.0.1:0"));
    assert_refused(&scratch, &rival.replace("out run", "out other"), "its own access file");
    assert_refused(&scratch, &format!("{rival} --access other.toml"), "another process");
    assert_refused(&scratch, "train --config run.toml --out run", "another process");
    scratch.start(WORK).wait_for_json();
    coordinator.wait_for_json();

    let model = scratch.read("run/model.safetensors");
    assert_refused(&scratch, &format!("{rival} --steps 3"), "already at step 5");
    scratch.write("run.toml", COMPACT.replace("batch = 60", "batch = 64"));
    assert_refused(&scratch, &rival, "optimiser.batch was 60");
    assert!(model == scratch.read("run/model.safetensors"));
}

#[test]
fn a_worker_that_sees_another_directory_is_told_so() {
    let scratch = scratch(COMPACT);
    let _coordinator = lead(&scratch, "run");
    scratch.write("hide", "mount -t tmpfs none run && exec \"$@\"");
    let ended = scratch.start_under("unshare --user --map-root-user --mount sh hide", WORK).wait();
    assert!(
        ended.code == Some(1) && ended.stderr.contains("not the coordinator's store"),
        "{ended:?}"
    );
}
