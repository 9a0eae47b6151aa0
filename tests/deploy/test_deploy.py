"""Renders and validates what is in deploy/, and has acctl parse every command line there."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

import yaml

SOURCE = Path(__file__).parents[2] / "deploy"
# These keys may have only these values, which the Kubernetes schemas do not check.
CHOICES = {
    "restartPolicy": {"Always", "OnFailure", "Never"},
    "action": {"Ignore", "Count", "FailJob"},
    "operator": {"In", "NotIn", "Exists", "Equal"},
    "effect": {"NoSchedule", "NoExecute"},
}


def run(*words, **options):
    """Runs a program, which must succeed, and returns what it prints."""
    done = subprocess.run(
        words, capture_output=True, text=True, timeout=300, check=False, **options
    )
    assert done.returncode == 0, f"{words}\n{done.stdout}{done.stderr}"
    return done.stdout


def assert_parses(arguments, variables=()):
    """Has acctl check a command line, with only these variables set, and without running it."""
    run("acctl", "--parse-only", *arguments, env={"PATH": os.environ["PATH"], **dict(variables)})


def nested_items(node):
    """Yields every key of a YAML document with its value, at any depth."""
    if isinstance(node, dict):
        yield from node.items()
        for child in node.values():
            yield from nested_items(child)
    elif isinstance(node, list):
        for child in node:
            yield from nested_items(child)


def workloads_in(objects):
    """Returns the Kubernetes objects that make pods."""
    return [item for item in objects if "template" in item.get("spec", {})]


class Deploy(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.root = Path(scratch.name) / "deploy"
        shutil.copytree(SOURCE, cls.root, ignore=shutil.ignore_patterns("private", ".env"))
        for kind in ["kubernetes", "compose"]:
            run(cls.root / "prepare", kind)

        overlays = sorted((cls.root / "kubernetes/overlays").iterdir())
        cls.rendered = {path.name: run("kubectl", "kustomize", path) for path in overlays}
        assert len(cls.rendered) >= 4

    def workloads(self):
        """Yields each workload with its overlay's name and objects, and the spec of its pod."""
        for overlay, text in self.rendered.items():
            objects = list(yaml.safe_load_all(text))
            for workload in workloads_in(objects):
                yield overlay, objects, workload, workload["spec"]["template"]["spec"]

    def test_every_overlay_is_valid_for_old_and_new_clusters(self):
        for overlay, text in self.rendered.items():
            path = self.root / f"{overlay}.yaml"
            path.write_text(text)
            for version in [["--kubernetes-version", "1.31"], []]:
                # A kind with no schema is only a warning.
                report = run("kubernetes-validate", "--strict", *version, path)
                self.assertEqual(report.count("INFO"), text.count("\nkind: "), report)
            for key, value in nested_items(list(yaml.safe_load_all(text))):
                if key in CHOICES:
                    self.assertIn(value, CHOICES[key])

        # The validator must notice a misspelt key, or else it has proved nothing.
        path.write_text(text.replace("backoffLimit", "backOffLimit"))
        self.assertRaises(AssertionError, run, "kubernetes-validate", "--strict", path)

    def test_pods_are_confined_and_probed_and_find_what_they_name(self):
        for overlay, objects, workload, pod in self.workloads():
            (container,) = pod["containers"]
            self.assertTrue(pod["securityContext"]["runAsNonRoot"])
            self.assertTrue(container["securityContext"]["readOnlyRootFilesystem"])
            self.assertLessEqual({"readinessProbe", "livenessProbe"}, set(container))
            limits = container["resources"]["limits"]
            self.assertLessEqual({"cpu", "memory"}, set(limits))

            needs_gpu = "gpu" in overlay and "worker" in workload["metadata"]["name"]
            self.assertEqual("nvidia.com/gpu" in limits, needs_gpu)
            self.assertEqual(container["image"].endswith(":cuda"), needs_gpu)

            # Secrets and config maps are the objects that have data.
            names = {item["metadata"]["name"] for item in objects if "data" in item}
            for key, value in nested_items(pod):
                if key in ["secretRef", "secretKeyRef", "configMap", "secret"]:
                    self.assertIn(value.get("name") or value["secretName"], names)

    def test_services_lead_to_pods_and_match_the_access_file(self):
        access = (self.root / "kubernetes/shared/private/access.toml").read_text()
        for text in self.rendered.values():
            objects = list(yaml.safe_load_all(text))
            pods = [workload["spec"]["template"] for workload in workloads_in(objects)]
            services = [item for item in objects if item["kind"] == "Service"]
            for service in services:
                selector = service["spec"]["selector"].items()
                (pod,) = [pod for pod in pods if selector <= pod["metadata"]["labels"].items()]
                port = service["spec"]["ports"][0]["port"]
                self.assertIn(("containerPort", port), list(nested_items(pod)))

                name = service["metadata"]["name"]
                if name != "acctl-redis":
                    self.assertTrue(f'["{name}:{port}"' in access, name)

    def test_acctl_accepts_every_container_command(self):
        store = (self.root / "kubernetes/shared/private/store.env").read_text().splitlines()
        commands = set()
        for _, _, _, pod in self.workloads():
            (container,) = pod["containers"]
            if container["name"] == "acctl":
                variables = [line.split("=") for line in store]
                variables += [(entry["name"], entry.get("value", "")) for entry in container["env"]]
                assert_parses(container["args"], variables)
                commands.add(container["args"][0])
        self.assertEqual(commands, {"serve", "worker", "coordinator", "train-worker"})

        services = yaml.safe_load((self.root / "containers/compose.yaml").read_text())["services"]
        for name in set(services) - {"redis"}:
            assert_parses(services[name]["command"], services[name]["environment"])

        self.assertRaises(AssertionError, assert_parses, ["worker", "--no-such-flag"])

    def test_acctl_accepts_every_script_command(self):
        for path in [*self.root.glob("slurm/*"), self.root / "containers/acctl.def"]:
            without_comments = re.sub(r"(?m)^\s*#.*", "", path.read_text())
            text = without_comments.replace("\\\n", "")
            lines = re.findall(r"(?<=\s)acctl +([a-z][^&;\n]*)", text)
            self.assertTrue(lines, path)
            for line in lines:
                # The script's extra arguments are left out, and "2" stands in for each variable.
                words = shlex.split(line.replace('"${@:3}"', ""))
                assert_parses(["2" if word.startswith("$") else word for word in words])

    def test_dockerfiles_pass_hadolint(self):
        files = list(self.root.glob("containers/*.Dockerfile"))
        self.assertEqual(len(files), 3)
        run("hadolint", *files)

    def test_the_cuda_image_builds_its_bindings_for_the_chosen_version(self):
        text = (self.root / "containers/cuda.Dockerfile").read_text()
        (assignments,) = re.findall(r"(?m)^RUN (.*CUDARC_CUDA_VERSION.*)\\$", text)
        for version, wanted in [("12.4.1", "12040"), ("13.0", "13000")]:
            script = f"CUDA={version}; {assignments} printenv CUDARC_CUDA_VERSION"
            self.assertEqual(run("sh", "-c", script).strip(), wanted)

    def test_preparing_again_keeps_the_keys(self):
        private = self.root / "kubernetes/shared/private"
        before = {path: path.read_bytes() for path in private.iterdir()}
        run(self.root / "prepare", "kubernetes")
        self.assertEqual(before, {path: path.read_bytes() for path in private.iterdir()})
        self.assertEqual({path.stat().st_mode & 0o777 for path in before}, {0o600})
