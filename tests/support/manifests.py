"""The manifests of k8s/, as Kustomize builds them."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import yaml

from support.commands import ROOT

VARIANTS = ["base", *sorted(f"overlays/{path.name}" for path in (ROOT / "k8s/overlays").iterdir())]


class Manifests:
    def __init__(self, variant):
        self.documents = list(yaml.safe_load_all(_build(variant)))
        self.deployment, self.ray = self.one("Deployment"), self.one("RayCluster")["spec"]
        self.server_pod = self.deployment["spec"]["template"]
        (self.server,) = self.server_pod["spec"]["containers"]
        self.env = {entry["name"]: entry.get("value", entry.get("valueFrom")) for entry in self.server["env"]}
        self.ports = {port["name"]: port["containerPort"] for port in self.server["ports"]}
        self.groups = {"head": self.ray["headGroupSpec"]}
        self.groups |= {group["groupName"]: group for group in self.ray["workerGroupSpecs"]}
        self.pods = {"server": self.server_pod} | {
            name: group["template"] for name, group in self.groups.items()
        }

    def all(self, kind):
        return [document for document in self.documents if document["kind"] == kind]

    def one(self, kind):
        (document,) = self.all(kind)
        return document


@cache
def _build(variant):
    command = [Path(sys.executable).with_name("kubectl"), "kustomize", ROOT / "k8s" / variant]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout
