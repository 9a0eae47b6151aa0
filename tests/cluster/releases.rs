//! Checks that processes of different protocols refuse each other, and say which to upgrade.

use acctl_net::{AccessFile, ServerRole};
use acctl_proto::jobs::ListRequest;
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::training::Greeting;
use acctl_proto::training::coordinator_client::CoordinatorClient;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity, Server, ServerTlsConfig};

use crate::files::{ACCESS_FILE, COMPACT_CONFIG};
use crate::support::{Scratch, assert_contains};

/// Returns the certificate of the default access file, and the identity of its holder.
fn credentials(scratch: &Scratch) -> (Certificate, Identity) {
    let file: toml::Table = toml::from_slice(&scratch.read(ACCESS_FILE)).unwrap();
    let [certificate, key] = ["certificate", "key"].map(|field| file[field].as_str().unwrap());
    (Certificate::from_pem(certificate), Identity::from_pem(certificate, key))
}

/// Calls a server with this user agent, or with tonic's own, as the first protocol has it.
async fn call(
    scratch: &Scratch,
    role: ServerRole,
    agent: Option<&str>,
) -> Result<(), tonic::Status> {
    let access = AccessFile::read(&scratch.path(ACCESS_FILE), role).unwrap();
    let (certificate, identity) = credentials(scratch);
    let tls = ClientTlsConfig::new().domain_name("acctl").ca_certificate(certificate);
    let mut endpoint =
        Channel::from_shared(format!("https://{}", access.addresses(role)[0])).unwrap();
    if let Some(agent) = agent {
        endpoint = endpoint.user_agent(agent).unwrap();
    }
    let channel = endpoint.tls_config(tls.identity(identity)).unwrap().connect().await.unwrap();
    if role == ServerRole::Coordinator {
        CoordinatorClient::new(channel).describe(Greeting::default()).await.map(drop)
    } else {
        JobsClient::new(channel).list(ListRequest::default()).await.map(drop)
    }
}

#[test]
fn servers_refuse_an_acctl_of_another_protocol_and_take_other_clients() {
    let scratch = Scratch::new();
    scratch.write("run.toml", COMPACT_CONFIG);
    for (role, command) in [
        (ServerRole::JobService, "up --workers 0"),
        (ServerRole::Coordinator, "coordinator --config run.toml --out run --listen 127.0.0.1:0"),
    ] {
        let mut server = scratch.start(command);
        server.wait_for_log("listening at");
        acctl_net::runtime(1).unwrap().block_on(async {
            for (agent, advice) in [(None, "here"), (Some("acctl-protocol/99"), "on the server")] {
                let refusal = call(&scratch, role, agent).await.unwrap_err();
                assert_contains(refusal.message(), &format!("upgrade acctl {advice}"));
                assert!(!acctl_net::is_transient(&refusal));
            }
            call(&scratch, role, Some("grpc-python/1.70")).await.unwrap();

            let access = AccessFile::read(&scratch.path(ACCESS_FILE), role).unwrap();
            let (channel, _) = access.connect_any(role).await.unwrap();
            let handshake = acctl_net::health::ask(channel, "acctl-protocol/99").await;
            assert_contains(handshake.unwrap_err().message(), "upgrade acctl on the server");
        });
        server.signal("TERM");
        server.wait();
    }
}

/// A server of the first protocol has the standard health service, and no part named for a
/// protocol.
#[test]
fn a_client_or_worker_refuses_a_server_of_the_first_protocol_at_once() {
    let scratch = Scratch::new();
    let access = AccessFile::read_or_create(&scratch.path(ACCESS_FILE), None).unwrap();
    let (certificate, identity) = credentials(&scratch);
    let runtime = acctl_net::runtime(1).unwrap();
    let _entered = runtime.enter();
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    for role in [ServerRole::JobService, ServerRole::Coordinator] {
        access.announce(role, &incoming.local_addr().unwrap().into());
    }
    let tls = ServerTlsConfig::new().identity(identity).client_ca_root(certificate);
    let (_reporter, health) = tonic_health::server::health_reporter();
    let mut server = Server::builder().tls_config(tls).unwrap();
    runtime.spawn(server.add_service(health).serve_with_incoming(incoming));

    for command in ["jobs", "worker", "train-worker", "train-status"] {
        scratch.expect_error(1, command, "upgrade acctl on the server");
    }
}
