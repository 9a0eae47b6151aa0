//! Tests credentials, users' text, limits, and the checks at start-up.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;

use acctl_net::{AccessFile, ServerRole};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::submission::Part;
use acctl_proto::jobs::{Batch, Curve, FetchRequest, Header, ListRequest, Submission};
use tonic::Code;
use tonic::transport::{Certificate, Channel, ClientTlsConfig};

use super::deployment::{Deployment, QUICK_FLAGS, StoreKind, field_of_each, on_both_stores};
use crate::files::{ACCESS_FILE, line_curve, read_tree, scratch_with_tiny_model};
use crate::polling::eventually;
use crate::services::RedisServer;
use crate::support::{NO_WRAPPER, assert_contains};

on_both_stores!(names_stay_names);

fn names_stay_names(deployment: Deployment) {
    let files = [
        "...txt",
        "a\"b'c.txt",
        "new\nline\u{1b}[2J.txt",
        "=1+1.txt",
        "%2e%2e%2f#1?.txt",
        "é\\..\\x.txt",
    ];
    for (index, file) in files.iter().enumerate() {
        deployment.write(&format!("odd/{file}"), line_curve(index, 21));
    }

    let name = "../../\"x\"';\n\u{1b}[2J{}*";
    let _worker = deployment.start_worker();
    let submit = format!("submit odd odd/...txt --wait --name {name} --key {name} {QUICK_FLAGS}");
    assert_eq!(deployment.run_json(&submit)["name"], name);

    // The name comes back from the store, and neither adds lines nor controls the terminal.
    deployment.redis.command(&deployment, "FLUSHALL");
    for (command, lines) in [("jobs".into(), 2), (format!("status {name}"), 7)] {
        let text = deployment.expect_exit(0, &command).stdout;
        assert!(!text.contains('\u{1b}'), "{text}");
        assert_eq!(text.lines().count(), lines, "{text}");
    }

    deployment.expect_exit(0, &format!("fetch {name} --out fetched"));
    deployment.expect_exit(0, &format!("run odd odd/...txt --out local {QUICK_FLAGS}"));
    let fetched = read_tree(&deployment.path("fetched"));
    assert_eq!(fetched.len(), 3 * files.len() + 2);
    assert!(fetched == read_tree(&deployment.path("local")));
    assert!(!deployment.redis.command(&deployment, "KEYS *").contains(".."));
}

#[test]
fn a_client_with_no_or_wrong_credentials_can_do_nothing() {
    let deployment = Deployment::start(StoreKind::Directory);
    deployment.submit(&format!("in {QUICK_FLAGS}"));
    let jobs_before = deployment.run_json("jobs");
    let access = deployment.access_file();
    let address = &access.addresses(ServerRole::JobService)[0];

    // This access file has the service's address, but credentials of its own.
    let stranger = AccessFile::read_or_create(&deployment.path("stranger"), None).unwrap();
    stranger.announce(ServerRole::JobService, address);
    for command in [
        "submit in",
        "jobs",
        "status last",
        "wait last",
        "cancel last",
        "retry last",
        "remove last",
        "fetch last --out out",
        "model publish tiny",
        "model list --published",
        "worker --patience 0",
    ] {
        deployment.expect_error(1, &format!("{command} --access stranger"), "other credentials");
        deployment.expect_error(1, &format!("{command} --access none"), "names no job service");
    }

    // A caller with no TLS is refused, and so is one that trusts the service but has no key.
    let file: toml::Table = toml::from_slice(&deployment.read(ACCESS_FILE)).unwrap();
    let certificate = Certificate::from_pem(file["certificate"].as_str().unwrap());
    let keyless = ClientTlsConfig::new().domain_name("acctl").ca_certificate(certificate);
    acctl_net::runtime(1).unwrap().block_on(async {
        let endpoint = |scheme| Channel::from_shared(format!("{scheme}://{address}")).unwrap();
        for endpoint in [endpoint("http"), endpoint("https").tls_config(keyless).unwrap()] {
            assert!(
                JobsClient::new(endpoint.connect_lazy())
                    .list(ListRequest::default())
                    .await
                    .is_err()
            );
        }
    });

    assert_eq!(deployment.run_json("jobs"), jobs_before);
    assert!(!deployment.path("out").exists());
}

fn curve_named(name: &str) -> Curve {
    Curve { name: name.into(), content: line_curve(0, 21).into(), ..Curve::default() }
}

/// Lists submissions that each differ from a sound one in one way, with the code of their refusal.
fn faulty_submissions(sound: &Header) -> Vec<(Header, Vec<Curve>, Code)> {
    let changed = |change: fn(&mut Header)| {
        let mut header = sound.clone();
        change(&mut header);
        header
    };
    let too_many_curves = changed(|header| header.curves = 250_001);
    let too_many_samples = changed(|header| header.settings = r#"{"samples": 20001}"#.into());
    let long_name = changed(|header| header.name = "n".repeat(201));
    let high_priority = changed(|header| header.priority = 101);
    let guided = changed(|header| header.settings = r#"{"sampler": {"guidance": 2}}"#.into());
    let path_as_model = changed(|header| header.model_sha256 = "../store".into());
    let two_curves = changed(|header| header.curves = 2);
    let huge_curve = Curve { content: vec![b'1'; 34 << 20].into(), ..curve_named("g") };

    vec![
        (too_many_curves, vec![], Code::OutOfRange),
        (too_many_samples, vec![], Code::OutOfRange),
        (sound.clone(), vec![huge_curve], Code::OutOfRange),
        (long_name, vec![curve_named("g")], Code::InvalidArgument),
        (high_priority, vec![curve_named("g")], Code::InvalidArgument),
        (guided, vec![curve_named("g")], Code::InvalidArgument),
        (path_as_model, vec![curve_named("g")], Code::NotFound),
        (two_curves.clone(), vec![curve_named("g")], Code::InvalidArgument),
        (two_curves, vec![curve_named("g"), curve_named("G")], Code::InvalidArgument),
        (sound.clone(), vec![curve_named("../../g")], Code::InvalidArgument),
    ]
}

/// Submits a job over gRPC, with none of the checks that `acctl submit` makes first.
async fn submit_unchecked(
    client: &JobsClient<Channel>,
    header: Header,
    curves: Vec<Curve>,
) -> Result<(), Code> {
    let parts = [Part::Header(header), Part::Batch(Batch { curves, format_version: 0 })];
    let messages = parts.map(|part| Submission { part: Some(part) });
    match client.clone().submit(tonic::codegen::tokio_stream::iter(messages)).await {
        Ok(_) => Ok(()),
        Err(status) => Err(status.code()),
    }
}

#[test]
fn the_service_checks_what_a_client_of_another_make_sends() {
    let deployment = Deployment::start(StoreKind::Directory);
    let model_sha256 = deployment.run_json("model publish tiny")["sha256"].as_str().unwrap().into();
    let sound = Header {
        key: "k".into(),
        name: "n".into(),
        settings: "{}".into(),
        model_sha256,
        curves: 1,
        ..Header::default()
    };
    let cases = faulty_submissions(&sound);

    let access = deployment.access_file();
    acctl_net::runtime(1).unwrap().block_on(async {
        let (channel, _) = access.connect_any(ServerRole::JobService).await.unwrap();
        let client = JobsClient::new(channel);
        for (index, (header, curves, code)) in cases.into_iter().enumerate() {
            assert_eq!(submit_unchecked(&client, header, curves).await, Err(code), "case {index}");
        }
        assert!(field_of_each(&deployment.run_json("jobs"), "id").is_empty());
        assert_eq!(submit_unchecked(&client, sound, vec![curve_named("g")]).await, Ok(()));

        let outside = FetchRequest { job: "last".into(), curves: [(0, "../..".into())].into() };
        assert_eq!(client.clone().fetch(outside).await.unwrap_err().code(), Code::InvalidArgument);
    });

    deployment.write("many", (0..250_001).map(|k| format!("{k}\n")).collect::<String>());
    deployment.expect_error(1, "submit --list many", "the limit is 250000");
    deployment.expect_error(1, "submit many", "nothing was queued");
    deployment.expect_error(2, "submit in --guidance 2", "guidance");
    assert_eq!(field_of_each(&deployment.run_json("jobs"), "id").len(), 1);
}

#[test]
fn start_up_checks_redis_and_the_store_and_shows_no_secret() {
    let mut deployment = Deployment::start(StoreKind::S3);
    assert!(!deployment.service.as_ref().unwrap().log().contains("not durable"));
    deployment.redis.command(&deployment, "CONFIG SET appendfsync everysec");
    let mut logs = vec![deployment.start_service().log()];
    assert_contains(&logs[0], "not durable: appendfsync is everysec");

    deployment.scratch.environment.push(("ACCTL_REDIS", deployment.redis.url()));
    deployment
        .write("read-only", "mkdir sealed && mount -t tmpfs -o ro none sealed && exec \"$@\"");
    let wrong_password =
        format!("env ACCTL_REDIS={}", deployment.redis.url().replace('@', "-not@"));
    for (wrapper, store, reason) in [
        ("unshare --user --map-root-user --mount sh read-only", "sealed", "cannot write"),
        (NO_WRAPPER, "s3://no-such-bucket", "cannot write"),
        (&wrong_password, "plain", "password"),
    ] {
        let serve = format!("serve --listen 127.0.0.1:0 --store {store}");
        let ended = deployment.start_under(wrapper, &serve).wait();
        ended.assert_failed_with(reason);
        logs.push(ended.stderr);
    }
    logs.push(deployment.expect_exit(0, "serve --help").stdout);

    // Both Redis's password and the store's secret key end like this.
    assert!(logs.iter().all(|log| !log.contains("-of-the-test")), "{logs:?}");
}

/// Both endpoints are ports of this test, so nothing leaves it even if the guard fails.
#[test]
fn the_metadata_service_is_asked_only_by_those_who_opt_in() {
    let mut scratch = scratch_with_tiny_model();
    let metadata = TcpListener::bind("127.0.0.1:0").unwrap();
    metadata.set_nonblocking(true).unwrap();
    let own_url = format!("http://{}", metadata.local_addr().unwrap());
    scratch.environment.push(("AWS_METADATA_ENDPOINT", own_url.clone()));
    scratch.environment.push(("AWS_ENDPOINT_URL", own_url));

    // Empty keys are no keys, and so must not stand in the way of the machine's identity.
    scratch
        .environment
        .extend([("AWS_ACCESS_KEY_ID", String::new()), ("AWS_SECRET_ACCESS_KEY", String::new())]);

    let serve = "serve --redis unix:///nowhere --store s3://bucket --listen 127.0.0.1:0";
    scratch.expect_error(1, serve, "--instance-credentials");
    assert!(metadata.accept().is_err());

    let _service = scratch.start(&format!("{serve} --instance-credentials"));
    let mut caller = None;
    eventually("it calls", || {
        caller = metadata.accept().ok();
        caller.is_some()
    });
    let (connection, _) = caller.unwrap();
    let mut request = String::new();
    BufReader::new(connection).read_line(&mut request).unwrap();
    assert_contains(&request, "/latest/api/token");
}

#[test]
fn a_redis_in_cluster_mode_is_refused_by_doctor_and_by_serve() {
    let scratch = scratch_with_tiny_model();
    let socket = scratch.path("socket");
    let command = format!(
        "redis-server --bind {} --port 16380 --unixsocket {} --cluster-enabled yes \
         --logfile /dev/stderr",
        RedisServer::new_host(),
        socket.display()
    );
    let mut redis = scratch.spawn(command.split(' '));
    redis.wait_for_log("eady to accept");

    let flag = format!("--redis unix://{}", socket.display());
    assert_contains(&scratch.expect_exit(1, &format!("doctor {flag}")).stdout, "cluster mode");
    scratch.expect_error(
        1,
        &format!("serve {flag} --store store --listen 127.0.0.1:0"),
        "cluster mode",
    );
}
