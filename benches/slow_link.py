"""Relays the connections between two workers on loopback, as a link of a known rate and delay.

    slow_link.py BITS_A_SECOND DELAY_SECONDS PORT_A PORT_B RELAY_PORT_A RELAY_PORT_B

Each worker listens on its own port, and the other reaches it at its relay port.
"""

import queue
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

HOST = "127.0.0.1"
READ_BYTES = 1 << 18


class LinkDirection:
    """One direction of the link, which all connections share."""

    def __init__(self, bits_a_second: float, delay: float) -> None:
        self.seconds_per_byte = 8 / bits_a_second
        self.delay = delay
        self.free_at = 0.0
        self.lock = threading.Lock()

    def arrival_time(self, size: int) -> float:
        """Queues this many bytes, and returns the monotonic time at which they have arrived."""
        with self.lock:
            self.free_at = max(self.free_at, time.monotonic()) + size * self.seconds_per_byte
            return self.free_at + self.delay


def start_thread(work: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=work, args=arguments).start()


def forward(source: socket.socket, target: socket.socket, direction: LinkDirection) -> None:
    """Reads from `source` until it closes. Another thread writes each piece when it is due."""
    in_flight: queue.SimpleQueue[tuple[float, bytes] | None] = queue.SimpleQueue()

    def deliver() -> None:
        with suppress(OSError):
            for due, data in iter(in_flight.get, None):
                time.sleep(max(0, due - time.monotonic()))
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    start_thread(deliver)
    with suppress(OSError):
        while data := source.recv(READ_BYTES):
            in_flight.put((direction.arrival_time(len(data)), data))
    in_flight.put(None)


def relay(relay_port: int, port: int, towards: LinkDirection, back: LinkDirection) -> None:
    """Joins each connection to `relay_port` with the worker at `port`."""
    listener = socket.create_server((HOST, relay_port))
    while True:
        caller, _ = listener.accept()
        worker = socket.create_connection((HOST, port))
        for end in (caller, worker):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        start_thread(forward, caller, worker, towards)
        start_thread(forward, worker, caller, back)


if __name__ == "__main__":
    to_a, to_b = (LinkDirection(float(sys.argv[1]), float(sys.argv[2])) for _ in range(2))
    port_a, port_b, relay_port_a, relay_port_b = map(int, sys.argv[3:])
    start_thread(relay, relay_port_a, port_a, to_a, to_b)
    relay(relay_port_b, port_b, to_b, to_a)
