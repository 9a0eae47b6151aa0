//! Credentials, users' text, limits, and the checks at start-up.

use std::net::TcpListener;

use acctl_net::{AccessFile, ServerRole};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::submission::Part;
use acctl_proto::jobs::{Batch, Curve, FetchRequest, Header, ListRequest, Submission};
use tonic::Code;
use tonic::transport::{Certificate, Channel, ClientTlsConfig};

use super::*;

on_both_stores!(names_stay_names);

fn names_stay_names(site: Site) {
    let files = [
        "...txt",
        "a\"b'c.txt",
        "new\nline\u{1b}[2J.txt",
        "=1+1.txt",
        "%2e%2e%2f#1?.txt",
        "é\\..\\x.txt",
    ];
    (0..files.len()).for_each(|k| site.write(&format!("odd/{}", files[k]), curve(k, 21)));
    let (name, _worker) = ("../../\"x\"';\n\u{1b}[2J{}*", site.worker());
    assert_eq!(
        site.run_json(&format!("submit odd odd/...txt --wait --name {name} --key {name} {QUICK}"))
            ["name"],
        name
    );
    site.redis.command(&site, "FLUSHALL");
    for (command, lines) in [("jobs".into(), 2), (format!("status {name}"), 6)] {
        let text = site.expect_exit(0, &command).stdout;
        assert!(!text.contains('\u{1b}') && text.lines().count() == lines, "{text}");
    }
    site.expect_exit(0, &format!("fetch {name} --out fetched"));
    site.expect_exit(0, &format!("run odd odd/...txt --out local {QUICK}"));
    let fetched = tree(&site.path("fetched"));
    assert!(fetched.len() == 3 * files.len() + 2 && fetched == tree(&site.path("local")));
    assert!(!site.redis.command(&site, "KEYS *").contains(".."));
}

#[test]
fn a_client_with_no_or_wrong_credentials_can_do_nothing() {
    let site = Site::start(false);
    site.submit(&format!("in {QUICK}"));
    let (before, access) = (
        site.run_json("jobs"),
        AccessFile::read(&site.path(ACCESS), ServerRole::JobService).unwrap(),
    );
    let address = &access.addresses(ServerRole::JobService)[0];
    AccessFile::read_or_create(&site.path("stranger"), None)
        .unwrap()
        .announce(ServerRole::JobService, address);
    let commands = "submit in,jobs,status last,wait last,cancel last,retry last,remove last,fetch last --out out,\
                    model publish tiny,model list --published,worker --patience 0";
    for command in commands.split(',') {
        for (file, reason) in [("stranger", "other credentials"), ("none", "names no job service")]
        {
            let log = site.expect_exit(1, &format!("{command} --access {file}")).stderr;
            assert!(log.contains(reason), "{command}: {log}");
        }
    }

    let file: toml::Table = toml::from_slice(&site.read(ACCESS)).unwrap();
    let keyless = ClientTlsConfig::new().domain_name("acctl");
    let keyless =
        keyless.ca_certificate(Certificate::from_pem(file["certificate"].as_str().unwrap()));
    acctl_net::runtime(1).unwrap().block_on(async {
        let endpoint = |scheme| Channel::from_shared(format!("{scheme}://{address}")).unwrap();
        for endpoint in [endpoint("http"), endpoint("https").tls_config(keyless).unwrap()] {
            assert!(JobsClient::new(endpoint.connect_lazy()).list(ListRequest {}).await.is_err());
        }
    });
    assert_eq!((site.run_json("jobs"), site.path("out").exists()), (before, false));
}

#[test]
fn the_service_checks_what_a_client_of_another_make_sends() {
    let site = Site::start(false);
    let model_sha256 = site.run_json("model publish tiny")["sha256"].as_str().unwrap().into();
    let sound = Header {
        key: "k".into(),
        name: "n".into(),
        settings: "{}".into(),
        model_sha256,
        curves: 1,
        priority: 0,
    };
    let named =
        |name: &str| Curve { name: name.into(), content: curve(0, 21).into(), ..Curve::default() };
    let with = |change: fn(&mut Header)| {
        let mut header = sound.clone();
        change(&mut header);
        header
    };
    let huge = Curve { content: vec![b'1'; 34 << 20].into(), ..named("g") };
    let cases = [
        (with(|h| h.curves = 250_001), vec![], Code::OutOfRange),
        (with(|h| h.settings = r#"{"samples": 20001}"#.into()), vec![], Code::OutOfRange),
        (sound.clone(), vec![huge], Code::OutOfRange),
        (with(|h| h.name = "n".repeat(201)), vec![named("g")], Code::InvalidArgument),
        (with(|h| h.priority = 101), vec![named("g")], Code::InvalidArgument),
        (
            with(|h| h.settings = r#"{"sampler": {"guidance": 2}}"#.into()),
            vec![named("g")],
            Code::InvalidArgument,
        ),
        (with(|h| h.model_sha256 = "../store".into()), vec![named("g")], Code::NotFound),
        (with(|h| h.curves = 2), vec![named("g")], Code::InvalidArgument),
        (with(|h| h.curves = 2), vec![named("g"), named("G")], Code::InvalidArgument),
        (sound.clone(), vec![named("../../g")], Code::InvalidArgument),
    ];
    let access = AccessFile::read(&site.path(ACCESS), ServerRole::JobService).unwrap();
    acctl_net::runtime(1).unwrap().block_on(async {
        let client = JobsClient::new(access.connect_any(ServerRole::JobService).await.unwrap().0);
        let submit = async |header, curves| {
            let parts = [Part::Header(header), Part::Batch(Batch { curves, format_version: 0 })];
            let parts = tonic::codegen::tokio_stream::iter(
                parts.map(|part| Submission { part: Some(part) }),
            );
            client.clone().submit(parts).await.map(drop).map_err(|status| status.code())
        };
        for (k, (header, curves, code)) in cases.into_iter().enumerate() {
            assert_eq!(submit(header, curves).await, Err(code), "case {k}");
        }
        assert!(column(&site.run_json("jobs"), "id").is_empty());
        assert_eq!(submit(sound.clone(), vec![named("g")]).await, Ok(()));
        let outside = FetchRequest { job: "last".into(), curves: [(0, "../..".into())].into() };
        assert_eq!(client.clone().fetch(outside).await.unwrap_err().code(), Code::InvalidArgument);
    });

    site.write("many", (0..250_001).map(|k| format!("{k}\n")).collect::<String>());
    assert!(site.expect_exit(1, "submit --list many").stderr.contains("the limit is 250000"));
    assert!(site.expect_exit(1, "submit many").stderr.contains("nothing was queued"));
    assert!(site.expect_exit(2, "submit in --guidance 2").stderr.contains("guidance"));
    assert_eq!(column(&site.run_json("jobs"), "id").len(), 1);
}

#[test]
fn start_up_checks_redis_and_the_store_and_shows_no_secret() {
    let mut site = Site::start(true);
    assert!(!site.service.as_ref().unwrap().log().contains("not durable"));
    site.redis.command(&site, "CONFIG SET appendfsync everysec");
    let mut logs = vec![site.serve().log()];
    assert!(logs[0].contains("not durable: appendfsync is everysec"), "{logs:?}");

    site.scratch.environment.push(("ACCTL_REDIS", site.redis.url()));
    site.write("read-only", "mkdir sealed && mount -t tmpfs -o ro none sealed && exec \"$@\"");
    let wrong = format!("env ACCTL_REDIS={}", site.redis.url().replace('@', "-not@"));
    for (wrapper, store, reason) in [
        ("unshare --user --map-root-user --mount sh read-only", "sealed", "cannot write"),
        ("env", "s3://no-such-bucket", "cannot write"),
        (&wrong, "plain", "password"),
    ] {
        let ended = site
            .start_under(wrapper, &format!("serve --listen 127.0.0.1:0 --store {store}"))
            .wait();
        assert!(ended.code == Some(1) && ended.stderr.contains(reason), "{ended:?}");
        logs.push(ended.stderr);
    }
    logs.push(site.expect_exit(0, "serve --help").stdout);
    assert!(logs.iter().all(|log| !log.contains("-of-the-test")), "{logs:?}");
}

/// Both endpoints are ports of this test, so nothing leaves it even if the guard fails.
#[test]
fn the_metadata_service_is_asked_only_by_those_who_opt_in() {
    let (mut scratch, metadata) = (scratch(), TcpListener::bind("127.0.0.1:0").unwrap());
    metadata.set_nonblocking(true).unwrap();
    let own = format!("http://{}", metadata.local_addr().unwrap());
    scratch.environment.extend([("AWS_METADATA_ENDPOINT", own.clone()), ("AWS_ENDPOINT_URL", own)]);
    let serve = "serve --redis unix:///nowhere --store s3://bucket --listen 127.0.0.1:0";
    assert!(scratch.expect_exit(1, serve).stderr.contains("--instance-credentials"));
    assert!(metadata.accept().is_err());
    let _service = scratch.start(&format!("{serve} --instance-credentials"));
    eventually("it asks for credentials", || metadata.accept().is_ok());
}
