//! Runs a TCP relay on loopback, which can be made to fail.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, Weak};

const BUFFER_BYTES: usize = 1 << 16;

/// What a relay shares with its threads.
#[derive(Default)]
struct RelayState {
    is_down: AtomicBool,
    loses_replies: AtomicBool,
    clients: Mutex<Vec<Weak<TcpStream>>>,
}

pub(crate) struct TcpRelay {
    /// Clients connect here, instead of to the server.
    pub(crate) address: SocketAddr,
    state: Arc<RelayState>,
}

/// Starts a thread that copies bytes one way until either end closes. It discards what it reads
/// while `is_lost` is true.
fn forward(from: Arc<TcpStream>, to: Arc<TcpStream>, is_lost: impl Fn() -> bool + Send + 'static) {
    std::thread::spawn(move || {
        let mut buffer = vec![0; BUFFER_BYTES];
        while let Ok(length @ 1..) = (&*from).read(&mut buffer) {
            if !is_lost() && (&*to).write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    });
}

/// Joins each client that connects to the server at `port` on loopback, unless the relay is down.
fn accept_clients(listener: &TcpListener, port: u16, state: &Arc<RelayState>) {
    for client in listener.incoming().flatten() {
        if state.is_down.load(SeqCst) {
            continue;
        }
        let Ok(server) = TcpStream::connect(("127.0.0.1", port)) else { continue };
        client.set_nodelay(true).unwrap();
        server.set_nodelay(true).unwrap();

        let client = Arc::new(client);
        let server = Arc::new(server);
        state.clients.lock().unwrap().push(Arc::downgrade(&client));

        let state = state.clone();
        forward(client.clone(), server.clone(), || false);
        forward(server, client, move || state.loses_replies.load(SeqCst));
    }
}

impl TcpRelay {
    /// Starts a relay to the server at `port` on loopback.
    pub(crate) fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { address: listener.local_addr().unwrap(), state: Arc::default() };
        let state = relay.state.clone();
        std::thread::spawn(move || accept_clients(&listener, port, &state));
        relay
    }

    /// Breaks every connection, whatever `is_down` is. New ones are refused while it is true.
    pub(crate) fn set_down(&self, is_down: bool) {
        self.state.is_down.store(is_down, SeqCst);
        for client in self.state.clients.lock().unwrap().drain(..).filter_map(|end| end.upgrade()) {
            let _ = client.shutdown(Shutdown::Both);
        }
        self.state.loses_replies.store(false, SeqCst);
    }

    /// Discards what the server sends, until the connections are next broken.
    pub(crate) fn lose_replies(&self) {
        self.state.loses_replies.store(true, SeqCst);
    }
}

impl Drop for TcpRelay {
    fn drop(&mut self) {
        self.set_down(true);
    }
}
