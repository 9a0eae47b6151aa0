"""Runs acctl for the benchmarks, as real processes in a scratch directory and on loopback."""

import json
import os
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
ACCTL = os.environ.get("ACCTL", "acctl")
Process = subprocess.Popen[bytes]


class Workspace:
    """A scratch directory with its own access file, and the processes that were started in it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.processes: list[Process] = []
        self.environment = {**os.environ, "ACCTL_ACCESS": "access.toml", "ACCTL_LOG": "error"}
        # These processes run on the CPU, unless their arguments name a device.
        self.environment.pop("ACCTL_DEVICES", None)

    def spawn(self, command: list[str], core: int | None = None) -> Process:
        """Starts any program in the background, pinned to `core` if that is given."""
        if core is not None:
            command = ["taskset", "--cpu-list", str(core), *command]
        process = subprocess.Popen(
            command, cwd=self.path, env=self.environment, stdout=subprocess.DEVNULL
        )
        self.processes.append(process)
        return process

    def start_acctl(self, arguments: str, core: int | None = None) -> Process:
        """Starts acctl in the background. `arguments` is split at its spaces."""
        return self.spawn([ACCTL, *arguments.split()], core)

    def run_acctl(self, arguments: str) -> Any:
        """Runs acctl to its end, and returns its JSON outcome, or None if it printed none."""
        command = [ACCTL, *arguments.split(), "--json"]
        done = subprocess.run(
            command, cwd=self.path, env=self.environment, capture_output=True, check=False
        )
        return json.loads(done.stdout) if done.stdout else None


@contextmanager
def temporary_workspace() -> Iterator[Workspace]:
    """Makes a workspace. Afterwards its processes are killed and its directory is removed."""
    with tempfile.TemporaryDirectory() as path:
        workspace = Workspace(Path(path))
        try:
            yield workspace
        finally:
            for process in reversed(workspace.processes):
                process.kill()
                process.wait()


def shipped_config(name: str, **changes: object) -> str:
    """Returns the text of a shipped config, with these keys changed."""
    text = (ROOT / "configs" / f"{name}.toml").read_text()
    for key, value in changes.items():
        text = re.sub(rf"(?m)^{key} = .*$", f"{key} = {value}", text, count=1)
    return text


def wait_until(holds: Callable[[], object], pause: float = 0.005, limit: float = 1800) -> float:
    """Asks `holds` every `pause` seconds, and returns the monotonic time at which it was true."""
    start = time.monotonic()
    while not holds():
        if time.monotonic() - start > limit:
            raise TimeoutError("the benchmark is stuck")
        time.sleep(pause)
    return time.monotonic()


def free_ports(count: int) -> list[int]:
    """Returns ports that are free on loopback, below those that the system hands out itself."""
    ports = []
    for port in range(20_000, 30_000):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports.append(port)
        if len(ports) == count:
            return ports
    raise OSError("too few ports are free")


class Traffic(NamedTuple):
    """The bytes that have passed over a process's open TCP connections."""

    sent: int
    received: int


def traffic(process: Process) -> Traffic:
    """Returns the kernel's counts. A byte counts as sent once it has been acknowledged."""
    sockets = subprocess.check_output(["ss", "-tinpOH"], text=True).splitlines()
    own_sockets = "\n".join(line for line in sockets if f"pid={process.pid}," in line)

    def total(counter: str) -> int:
        return sum(map(int, re.findall(rf"{counter}:(\d+)", own_sockets)))

    return Traffic(sent=total("bytes_acked"), received=total("bytes_received"))


def run_benchmarks(benchmarks: list[Callable[[], None]], chosen: list[str]) -> None:
    """Runs the benchmarks whose names are `chosen`, or all of them if none is.

    A benchmark's docstring is printed after its name, as the heading of its figures.
    """
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    for name in chosen or by_name:
        print(f"\n{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
