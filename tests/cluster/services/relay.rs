//! Runs a TCP relay on loopback, which can be made slow, silent or absent.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

const BUFFER_BYTES: usize = 1 << 16;

/// What a relay shares with its threads.
struct RelayState {
    server: Mutex<SocketAddr>,
    is_down: AtomicBool,
    is_silent: AtomicBool,
    loses_replies: AtomicBool,
    /// This limit applies to each direction of each connection. A value of 0 means no limit.
    bytes_per_second: AtomicU32,
    /// In requests, the first of these is replaced by the second, which has the same length.
    rewriting: Mutex<Option<[&'static [u8]; 2]>>,
    clients: Mutex<Vec<Weak<TcpStream>>>,
}

pub(crate) struct TcpRelay {
    /// Clients connect here, instead of to the server.
    pub(crate) address: SocketAddr,
    state: Arc<RelayState>,
}

/// Starts a thread that copies bytes one way until either end closes. Once some bytes have been
/// lost, it discards all the rest, so that the connection hangs and never carries garbled data.
fn forward(from: Arc<TcpStream>, to: Arc<TcpStream>, state: Arc<RelayState>, is_reply: bool) {
    std::thread::spawn(move || {
        let mut buffer = vec![0; BUFFER_BYTES];
        let mut is_lost = false;
        while let Ok(length @ 1..) = (&*from).read(&mut buffer) {
            if let rate @ 1.. = state.bytes_per_second.load(SeqCst) {
                std::thread::sleep(Duration::from_secs(length as u64) / rate);
            }
            if let Some([from, to]) = state.rewriting.lock().unwrap().filter(|_| !is_reply)
                && let Some(at) =
                    buffer[..length].windows(from.len()).position(|found| found == from)
            {
                buffer[at..at + to.len()].copy_from_slice(to);
            }
            is_lost |= state.is_silent.load(SeqCst) || is_reply && state.loses_replies.load(SeqCst);
            if !is_lost && (&*to).write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        if !is_lost && !state.is_silent.load(SeqCst) {
            let _ = to.shutdown(Shutdown::Both);
        }
    });
}

/// Joins each client that connects to the server, unless the relay is down.
fn accept_clients(listener: &TcpListener, state: &Arc<RelayState>) {
    for client in listener.incoming().flatten() {
        if state.is_down.load(SeqCst) {
            continue;
        }
        let address = *state.server.lock().unwrap();
        let Ok(server) = TcpStream::connect(address) else { continue };
        client.set_nodelay(true).unwrap();
        server.set_nodelay(true).unwrap();

        let client = Arc::new(client);
        let server = Arc::new(server);
        state.clients.lock().unwrap().push(Arc::downgrade(&client));

        forward(client.clone(), server.clone(), state.clone(), false);
        forward(server, client, state.clone(), true);
    }
}

impl TcpRelay {
    /// Replaces `from` in what clients send by `to`, which must be as long.
    pub(crate) fn rewrite_requests(&self, from: &'static [u8], to: &'static [u8]) {
        *self.state.rewriting.lock().unwrap() = Some([from, to]);
    }

    /// Starts a relay to the server at `port` on loopback.
    pub(crate) fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::new(RelayState {
            server: Mutex::new((Ipv4Addr::LOCALHOST, port).into()),
            is_down: false.into(),
            is_silent: false.into(),
            loses_replies: false.into(),
            bytes_per_second: 0.into(),
            rewriting: Mutex::default(),
            clients: Mutex::default(),
        });
        let relay = Self { address: listener.local_addr().unwrap(), state: state.clone() };
        std::thread::spawn(move || accept_clients(&listener, &state));
        relay
    }

    /// Leads new connections to another server on loopback. Those that exist stay as they are.
    pub(crate) fn redirect(&self, server: SocketAddr) {
        assert!(server.ip().is_loopback());
        *self.state.server.lock().unwrap() = server;
    }

    /// Breaks every connection, whatever `is_down` is. New ones are refused while it is true.
    pub(crate) fn set_down(&self, is_down: bool) {
        self.state.is_down.store(is_down, SeqCst);
        for client in self.state.clients.lock().unwrap().drain(..).filter_map(|end| end.upgrade()) {
            let _ = client.shutdown(Shutdown::Both);
        }
        self.state.loses_replies.store(false, SeqCst);
    }

    /// While this is true, bytes vanish with no sign. A connection that has lost any stays silent.
    pub(crate) fn set_silent(&self, is_silent: bool) {
        self.state.is_silent.store(is_silent, SeqCst);
    }

    /// Discards what the server sends, until the connections are next broken.
    pub(crate) fn lose_replies(&self) {
        self.state.loses_replies.store(true, SeqCst);
    }

    /// Slows each connection down. A rate of 0 lifts the limit.
    pub(crate) fn limit_rate(&self, bytes_per_second: u32) {
        self.state.bytes_per_second.store(bytes_per_second, SeqCst);
    }
}

impl Drop for TcpRelay {
    fn drop(&mut self) {
        self.set_down(true);
    }
}
