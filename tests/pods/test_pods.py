"""Builds the CPU image from the binary, and runs a job and a training run in the manifests' pods.

`scripts/test-deployments containers` runs this as root, in a network namespace of its own.
"""

import csv
import http.client
import json
import math
import os
import shutil
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

from podman_cluster import GATEWAY, NETWORK, PlayedOverlay, run, start_podman

REPOSITORY = Path(__file__).parents[2]
IMAGE = "example.org/acctl:cpu"
S3_PORT = 9000
STORE_ENV = f"""ACCTL_STORE=s3://bucket/acctl
ACCTL_OUT=s3://bucket/run
AWS_ENDPOINT_URL=http://{GATEWAY}:{S3_PORT}
AWS_ACCESS_KEY_ID=test
AWS_SECRET_ACCESS_KEY=test
"""
STEPS = 600
RUN_CONFIG = f"""steps = {STEPS}
representation = {{ frequencies = 128, components = 12, draws = 1000 }}
measurements = {{ points = [8, 200] }}
network = {{ blocks = 1, width = 32, hidden = 32, encoder_blocks = 1, encoder_width = 32 }}
optimiser = {{ batch = 300, shard = 50, learning_rate = 2e-4, warmup = 10 }}
output = {{ checkpoint_every = 50, validate_every = 200, validation_examples = 100 }}
"""
# docs/reference/distributed.md allows losses to differ from one process's by this much.
LOSS_TOLERANCE = 1e-3


def request(host, port, method, path):
    """Returns the body of the answer, or None if there is none or it is no success."""
    connection = http.client.HTTPConnection(host, port, timeout=5)
    # moto asks for a signature, but does not check it.
    signature = "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request"
    try:
        connection.request(method, path, headers={"Authorization": signature})
        answer = connection.getresponse()
        return answer.read().decode() if answer.status == 200 else None
    except OSError:
        return None
    finally:
        connection.close()


def eventually(what, holds):
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline, f"timed out waiting until {what}"
        time.sleep(0.2)


def read_tree(root):
    return {path.relative_to(root): path.read_bytes() for path in root.rglob("*") if path.is_file()}


class Pods(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        links = run("ip", "-oneline", "link", "show", "up")
        assert not links, "this test must start in an empty network namespace"
        run("ip", "link", "set", "lo", "up")
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.home = Path(scratch.name)
        start_podman(cls.home / "podman")
        cls.addClassCleanup(run, "podman", "system", "reset", "--force")

        cls.deploy = cls.home / "deploy"
        ignored = shutil.ignore_patterns("private", ".env")
        shutil.copytree(REPOSITORY / "deploy", cls.deploy, ignore=ignored)
        run(cls.deploy / "prepare", "kubernetes")
        (cls.deploy / "kubernetes/shared/private/store.env").write_text(STORE_ENV)
        (cls.deploy / "kubernetes/training/private/run.toml").write_text(RUN_CONFIG)

        build = cls.deploy / "containers/build-from-binary"
        run(build, IMAGE, shutil.which("acctl"))
        # The host's Redis stands in for the official image.
        run(build, "docker.io/library/redis:7.4", *map(shutil.which, ["redis-server", "sh"]))

        words = ["moto_server", "--host", "0.0.0.0", "--port", str(S3_PORT)]
        s3 = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        cls.addClassCleanup(s3.wait)
        cls.addClassCleanup(s3.kill)
        eventually(
            "there is a bucket", lambda: request("127.0.0.1", S3_PORT, "PUT", "/bucket") is not None
        )

    def play(self, overlay):
        """Returns an overlay's pods, and gives this process an access file that leads to them."""
        pods = PlayedOverlay(self.deploy / "kubernetes/overlays" / overlay, self.home / overlay)
        self.addCleanup(pods.stop)
        text = (self.deploy / "kubernetes/shared/private/access.toml").read_text()
        for name, address in pods.addresses.items():
            for service, port in [("acctl-jobs", 7070), ("acctl-coordinator", 7071)]:
                if name.startswith(service):
                    known_as = service if name.endswith("-0") else "localhost"
                    text = text.replace(f'"{known_as}:{port}"', f'"{address}:{port}"')
        access = self.home / overlay / "access.toml"
        access.touch(0o600)
        access.write_text(text)
        os.environ["ACCTL_ACCESS"] = str(access)
        return pods

    def acctl(self, arguments):
        """Runs acctl outside the pods, and returns its JSON, or nothing if it prints none."""
        words = ["acctl", *arguments.split(), "--json"]
        done = subprocess.run(words, cwd=self.home, capture_output=True, timeout=600, check=False)
        return json.loads(done.stdout or "{}")

    def start_until_ready(self, pods, name):
        pods.start(name)
        if "redis" not in name:
            address = pods.addresses[name]
            eventually(f"{name} is ready", lambda: request(address, 9090, "GET", "/readyz"))

    def go_through_kills(self, pods, names, progress):
        """Kills and replaces each pod while the work is under way, which must go on each time."""
        for name in names:
            before = progress()
            eventually("the work goes on", lambda before=before: progress() > before)
            print(f"killing {name} at {progress()}", flush=True)
            pods.kill(name)
            self.start_until_ready(pods, name)

    def test_the_image_continues_a_curve_as_the_binary_does(self):
        directory = self.home / "alone"
        directory.mkdir()
        directory.chmod(0o777)
        shutil.copy(REPOSITORY / "examples/curves/oscillator.txt", directory)
        mount = ["--volume", f"{directory}:{directory}", "--workdir", directory]
        words = ["run", "oscillator.txt", "--out"]
        run("podman", "run", "--rm", "--network", NETWORK, *mount, IMAGE, *words, "inside")
        run("acctl", *words, "outside", cwd=directory)
        self.assertEqual(len(read_tree(directory / "inside")), 5)
        self.assertTrue(read_tree(directory / "inside") == read_tree(directory / "outside"))

    def test_a_job_gives_what_run_gives_through_killed_pods(self):
        pods = self.play("cpu")
        for name in ["acctl-redis-0", "acctl-jobs-0", "acctl-jobs-1", "acctl-worker-0"]:
            self.start_until_ready(pods, name)

        count = 300
        (self.home / "in").mkdir()
        for index in range(count):
            omega = 5 + index / 30
            rows = [
                (i / 20, math.exp(-omega * i / 20) + math.exp(omega * (i / 20 - 1)))
                for i in range(21)
            ]
            (self.home / f"in/c{index}.txt").write_text("".join(f"{t} {g}\n" for t, g in rows))
        model = REPOSITORY / "tests/fixtures/v1/compact/model.safetensors"
        curves = f"in --sigma 0.01 --samples 4000 --model {model}"
        self.assertEqual(self.acctl(f"submit {curves}")["curves"], count)

        killed = ["acctl-worker-0", "acctl-jobs-0", "acctl-jobs-1", "acctl-redis-0"]
        self.go_through_kills(pods, killed, lambda: self.acctl("status last").get("done", 0))
        self.assertEqual(self.acctl("wait last")["done"], count)
        self.assertEqual(self.acctl("fetch last --out fetched")["fetched"], count)
        self.acctl(f"run {curves} --out local")
        self.assertTrue(read_tree(self.home / "fetched") == read_tree(self.home / "local"))

    def test_a_training_run_gives_the_losses_of_one_process_through_killed_pods(self):
        pods = self.play("train-cpu")
        for name in pods.templates:
            self.start_until_ready(pods, name)

        killed = ["acctl-train-worker-0", "acctl-coordinator-0"]
        self.go_through_kills(pods, killed, lambda: self.acctl("train-status").get("step", 0))
        for name in pods.templates:
            self.assertEqual(run("podman", "wait", pods.container_of(name)).strip(), "0", name)

        self.acctl(f"train --config {self.deploy}/kubernetes/training/private/run.toml --out one")
        in_pods = request("127.0.0.1", S3_PORT, "GET", "/bucket/run/metrics.csv")
        alone = (self.home / "one/metrics.csv").read_text()
        rows, rows_alone = (
            {row["step"]: float(row["loss"]) for row in csv.DictReader(text.splitlines())}
            for text in [in_pods, alone]
        )
        self.assertIn(str(STEPS), rows)
        self.assertEqual(len(rows), STEPS)
        self.assertLess(max(abs(rows[step] - rows_alone[step]) for step in rows), LOSS_TOLERANCE)
