//! An S3 server: moto, behind a relay.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::Relay;
use crate::support::{RunningProcess, Scratch};

pub(crate) struct S3 {
    pub(crate) relay: Relay,
    port: u16,
    _server: RunningProcess,
}

impl S3 {
    /// Makes the bucket `bucket`, and gives the keys to all that `scratch` starts from now on.
    pub(crate) fn start(scratch: &mut Scratch) -> Self {
        let mut server = scratch.spawn("moto_server --host 127.0.0.1 --port 0".split(' '));
        server.wait_for_log("Press CTRL+C");
        let log = server.log();
        let after = log.split("http://127.0.0.1:").nth(1).unwrap();
        let port = after.split(|c: char| !c.is_ascii_digit()).next().unwrap().parse().unwrap();
        let s3 = Self { relay: Relay::to(port), port, _server: server };
        s3.request("PUT", "", b"").unwrap();
        scratch.environment.extend([
            ("AWS_ENDPOINT_URL", format!("http://{}", s3.relay.address)),
            ("AWS_ACCESS_KEY_ID", "test".into()),
            ("AWS_SECRET_ACCESS_KEY", "secret-of-the-test".into()),
        ]);
        s3
    }

    /// The body of a successful answer. moto asks for a signature, but does not check it.
    pub(crate) fn request(&self, method: &str, key: &str, body: &[u8]) -> Option<Vec<u8>> {
        let mut link = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        let signature = "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request";
        let (port, length) = (self.port, body.len());
        let head = format!(
            "{method} /bucket/{key} HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\nAuthorization: \
             {signature}\r\nContent-Length: {length}\r\n\r\n"
        );
        link.write_all(&[head.as_bytes(), body].concat()).unwrap();
        let mut answer = Vec::new();
        link.read_to_end(&mut answer).unwrap();
        let start = answer.windows(4).position(|end| end == b"\r\n\r\n").unwrap() + 4;
        (answer[9] == b'2').then(|| answer.split_off(start))
    }
}
