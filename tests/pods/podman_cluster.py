"""Plays rendered Kubernetes objects with podman, and stands in for what podman lacks.

podman runs each pod's image, arguments, user and confinement as the manifest has them. This file
does the work of controllers, Services and the kubelet: it makes a pod for each replica, resolves
the names of Services, fills in secrets, and replaces pods.
"""

import base64
import copy
import os
import re
import subprocess

import yaml

NETWORK = "acctl-test"
# This range is reserved for documentation. The test itself is at its first address.
SUBNET = "192.0.2.0/24"
GATEWAY = "192.0.2.1"
FIRST_POD_NUMBER = 10
CONTAINERS_CONF = """[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "{home}/engine"
[network]
network_backend = "netavark"
network_config_dir = "{home}/networks"
"""
STORAGE_CONF = """[storage]
driver = "vfs"
graphroot = "{home}/images"
runroot = "{home}/run"
"""


def run(*words, **options):
    """Runs a program, which must succeed, and returns what it prints."""
    done = subprocess.run(
        words, capture_output=True, text=True, timeout=600, check=False, **options
    )
    assert done.returncode == 0, f"{words}\n{done.stdout}{done.stderr}"
    return done.stdout


def start_podman(home):
    """Gives podman a configuration, a store of images and a network of its own, under `home`."""
    home.mkdir()
    for variable, text in [
        ("CONTAINERS_CONF", CONTAINERS_CONF),
        ("CONTAINERS_STORAGE_CONF", STORAGE_CONF),
    ]:
        (home / variable).write_text(text.format(home=home))
        os.environ[variable] = str(home / variable)
    run("podman", "network", "create", "--disable-dns", "--subnet", SUBNET, NETWORK)


def contents_of(item):
    """Returns the texts in a Secret or a ConfigMap, by their keys."""
    if item["kind"] == "Secret":
        return {key: base64.b64decode(text).decode() for key, text in item["data"].items()}
    return item["data"]


class PlayedOverlay:
    """The pods of one overlay. Each is named after its workload, with a number from 0."""

    def __init__(self, overlay, home):
        self.home = home
        home.mkdir()
        self.objects = list(yaml.safe_load_all(run("kubectl", "kustomize", overlay)))
        self.data = {
            item["metadata"]["name"]: contents_of(item) for item in self.objects if "data" in item
        }
        self.templates = {}
        for item in self.objects:
            if "template" in item.get("spec", {}):
                count = item["spec"].get("replicas") or item["spec"].get("parallelism") or 1
                for index in range(count):
                    self.templates[f"{item['metadata']['name']}-{index}"] = item["spec"]["template"]
        self.addresses = {
            name: f"192.0.2.{number}"
            for number, name in enumerate(self.templates, FIRST_POD_NUMBER)
        }

    def host_aliases(self):
        """Returns the name of each Service, at the address of each pod that it selects."""
        aliases = []
        for service in [item for item in self.objects if item["kind"] == "Service"]:
            for name, template in self.templates.items():
                if service["spec"]["selector"].items() <= template["metadata"]["labels"].items():
                    names = [service["metadata"]["name"]]
                    aliases.append({"ip": self.addresses[name], "hostnames": names})
        return aliases

    def variables_of(self, container):
        variables = {}
        for source in container.pop("envFrom", []):
            variables.update(self.data[source["secretRef"]["name"]])
        for entry in container["env"]:
            if "valueFrom" in entry:
                secret = entry["valueFrom"]["secretKeyRef"]
                value = self.data[secret["name"]][secret["key"]]
            else:
                value = re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], entry["value"])
            variables[entry["name"]] = value
        return [{"name": name, "value": value} for name, value in variables.items()]

    def volumes_of(self, name, pod):
        """Makes a directory for each mount, with the group and the modes that the kubelet gives."""
        group = pod["securityContext"]["fsGroup"]
        declared = {volume["name"]: volume for volume in pod["volumes"]}
        volumes = []
        for mount in pod["containers"][0]["volumeMounts"]:
            directory = self.home / name / mount["name"]
            directory.mkdir(parents=True, exist_ok=True)
            os.chown(directory, 0, group)
            directory.chmod(0o2775)
            # A mount with no declared volume is a StatefulSet's claim, and outlives its pod.
            volume = declared.get(mount["name"], {})
            if source := volume.get("secret") or volume.get("configMap"):
                for file, text in self.data[source.get("name") or source["secretName"]].items():
                    (directory / file).write_text(text)
                    (directory / file).chmod(source.get("defaultMode", 0o644))
            volumes.append({"name": mount["name"], "hostPath": {"path": str(directory)}})
        return volumes

    def start(self, name):
        """Starts a pod, in place of any of that name."""
        pod = copy.deepcopy(self.templates[name]["spec"])
        (container,) = pod["containers"]
        container["env"] = self.variables_of(container)
        # podman has no gRPC probes, and would publish each pod's ports on the one host.
        for field in ["startupProbe", "livenessProbe", "readinessProbe", "ports"]:
            container.pop(field, None)
        container["imagePullPolicy"] = "Never"
        pod.update(volumes=self.volumes_of(name, pod), hostAliases=self.host_aliases())

        manifest = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": pod}
        play = ["podman", "kube", "play", "--replace", "--network", NETWORK]
        # With a new hardware address, its neighbours would not reach it for half a minute.
        hardware = f"02:00:00:00:00:{self.addresses[name].split('.')[-1]}"
        addresses = ["--ip", self.addresses[name], "--mac-address", hardware]
        run(*play, *addresses, "-", input=yaml.safe_dump(manifest))

    def kill(self, name):
        """Kills a pod with no warning, and removes it."""
        run("podman", "pod", "kill", name)
        run("podman", "pod", "rm", "--force", "--time", "0", name)

    def container_of(self, name):
        return f"{name}-{self.templates[name]['spec']['containers'][0]['name']}"

    def stop(self):
        """Prints the end of each pod's log, and removes the pods."""
        for name in self.templates:
            words = ["podman", "logs", "--tail", "4", self.container_of(name)]
            subprocess.run(words, timeout=60, check=False)
        run("podman", "pod", "rm", "--all", "--force", "--time", "0")
