//! The address of a server, and how it is written.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A host and a port, written as in `node7:7070` or `[::1]:7070`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Endpoint {
    /// A host name or an IP address, without brackets.
    pub host: String,
    /// The TCP port, or 0 if the text gave none.
    pub port: u16,
}

/// Returns the name of this machine.
pub fn hostname() -> String {
    gethostname::gethostname().to_string_lossy().into()
}

impl Endpoint {
    /// Says whether the host is `localhost` or a loopback address, which no other machine reaches.
    pub fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }
}

impl From<SocketAddr> for Endpoint {
    fn from(address: SocketAddr) -> Self {
        Self { host: address.ip().to_string(), port: address.port() }
    }
}

fn is_host_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // IP addresses come first, because the colons in an IPv6 address do not mark a port.
        if let Ok(ip) = text.parse::<IpAddr>() {
            return Ok(SocketAddr::new(ip, 0).into());
        }
        if let Ok(address) = text.parse::<SocketAddr>() {
            return Ok(address.into());
        }
        let (host, port) = text.split_once(':').unwrap_or((text, "0"));
        match port.parse() {
            Ok(port) if is_host_name(host) => Ok(Self { host: host.into(), port }),
            _ => Err("expected HOST:PORT"),
        }
    }
}

impl TryFrom<String> for Endpoint {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Endpoint> for String {
    fn from(endpoint: Endpoint) -> Self {
        endpoint.to_string()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { host, port } = self;
        let is_ipv6 = host.contains(':');
        if is_ipv6 {
            write!(formatter, "[{host}]:{port}")
        } else {
            write!(formatter, "{host}:{port}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_a_host_and_a_port_and_nothing_else() {
        let read = |text: &str| text.parse::<Endpoint>().map(String::from);
        for (given, written) in
            [("n-1.x:70", "n-1.x:70"), ("n", "n:0"), ("::1", "[::1]:0"), ("[::1]:7", "[::1]:7")]
        {
            assert_eq!(read(given).unwrap(), written);
        }
        for wrong in ["", ":7", "n:70000", "n:7/x", "u@n:7", "https://n:7", "n 1:7"] {
            assert!(read(wrong).is_err(), "{wrong}");
        }
    }
}
