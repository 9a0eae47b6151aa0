//! Runs an S3 server: moto, behind a relay with which a test can cut it off.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::relay::TcpRelay;
use crate::support::{RunningProcess, Scratch};

pub(crate) struct S3Server {
    pub(crate) relay: TcpRelay,
    /// This is moto's own port, which answers even while the relay is down.
    port: u16,
    _server: RunningProcess,
}

impl S3Server {
    /// Makes the bucket `bucket`, and gives the keys to all that `scratch` starts from now on.
    pub(crate) fn start(scratch: &mut Scratch) -> Self {
        let mut server = scratch.spawn("moto_server --host 127.0.0.1 --port 0".split(' '));
        server.wait_for_log("Press CTRL+C");

        // The log names the port that the system chose.
        let log = server.log();
        let after_host = log.split("http://127.0.0.1:").nth(1).unwrap();
        let digits = after_host.split(|c: char| !c.is_ascii_digit()).next().unwrap();
        let port = digits.parse().unwrap();

        let s3 = Self { relay: TcpRelay::to(port), port, _server: server };
        s3.request("PUT", "", b"").unwrap();
        scratch.environment.extend([
            ("AWS_ENDPOINT_URL", format!("http://{}", s3.relay.address)),
            ("AWS_ACCESS_KEY_ID", "test".into()),
            ("AWS_SECRET_ACCESS_KEY", "secret-of-the-test".into()),
        ]);
        s3
    }

    /// Sends a request for a key in the bucket, past the relay, and returns the body of the answer
    /// if it is a success.
    pub(crate) fn request(&self, method: &str, key: &str, body: &[u8]) -> Option<Vec<u8>> {
        let port = self.port;
        let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();

        // moto asks for a signature, but does not check it.
        let signature = "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request";
        let length = body.len();
        let head = format!(
            "{method} /bucket/{key} HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\nAuthorization: \
             {signature}\r\nContent-Length: {length}\r\n\r\n"
        );
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();

        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).unwrap();
        let body_start = answer.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4;
        let is_success = answer["HTTP/1.1 ".len()] == b'2';
        is_success.then(|| answer.split_off(body_start))
    }
}
