//! Chooses the address on which a worker listens for the other workers.

use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};

use acctl_net::{Endpoint, Listener, NetError};

use super::options::TrainWorkerOptions;

/// Listens where the options say, or else on the interface that leads to the coordinator.
pub(super) fn listen_for_peers(
    options: &TrainWorkerOptions,
    coordinator: &Endpoint,
) -> Result<Listener, NetError> {
    let advertise = options.advertise.as_ref();
    let interface = interface_towards(coordinator);
    if let Some(listen) = &options.listen {
        return Listener::bind(listen, advertise);
    }

    let all_interfaces = Endpoint { host: "0.0.0.0".into(), port: 0 };
    if let Some(interface) = interface {
        // A host may know its own name as a loopback address, which other hosts cannot use. The
        // worker is then on the coordinator's host, and advertises the same name.
        if interface.is_loopback() && !coordinator.is_loopback() {
            let same_host = Endpoint { port: 0, ..coordinator.clone() };
            return Listener::bind(&all_interfaces, Some(advertise.unwrap_or(&same_host)));
        }
        if advertise.is_none() {
            return Listener::bind(&interface, None);
        }
    }
    Listener::bind(&all_interfaces, advertise)
}

/// Returns this host's address on the route to `remote`, with port 0, which asks for a free port.
fn interface_towards(remote: &Endpoint) -> Option<Endpoint> {
    let mut candidates = (remote.host.as_str(), remote.port).to_socket_addrs().ok()?;
    let local = candidates.find_map(|candidate| local_address_towards(candidate).ok())?;
    Some(Endpoint { port: 0, ..local.into() })
}

fn local_address_towards(remote: SocketAddr) -> std::io::Result<SocketAddr> {
    let socket = UdpSocket::bind(if remote.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
    // Connecting a UDP socket only looks up the route; nothing is sent.
    socket.connect(remote)?;
    socket.local_addr()
}
