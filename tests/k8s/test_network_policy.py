"""What the policies allow, worked out by Kubernetes' rules. No packet is sent."""

from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network

import pytest

from support.manifests import VARIANTS, Manifests

RAY_PORTS = (6379, 8080, 8265, 10001, 10002, 52365, 43210)
METADATA = ("169.254.169.254", "169.254.170.2", "100.100.100.200", "168.63.129.16", "fd00:ec2::254")


@dataclass(frozen=True)
class Peer:
    namespace: str | None = None
    labels: dict = field(default_factory=dict)
    address: str | None = None
    """Of a machine outside the cluster."""


class Network:
    def __init__(self, built):
        self._policies = [policy["spec"] for policy in built.all("NetworkPolicy")]
        self._named_ports = built.ports
        self.pods = {}
        for name, pod in built.pods.items():
            kuberays = (
                {} if name == "server" else {"ray.io/node-type": "head" if name == "head" else "worker"}
            )
            self.pods[name] = Peer("fetfit", pod["metadata"]["labels"] | kuberays)

    def allows(self, source, target, port):
        return self._passes(source, "Egress", target, port) and self._passes(target, "Ingress", source, port)

    def _passes(self, pod, direction, other, port):
        ours = [p for p in self._policies if direction in p["policyTypes"] and _is(pod, p)]
        return not ours or any(
            self._has_port(rule, port) and _has_peer(rule, other)
            for policy in ours
            for rule in policy.get(direction.lower(), ())
        )

    def _has_port(self, rule, port):
        ports = [self._named_ports.get(entry["port"], entry["port"]) for entry in rule.get("ports", ())]
        return not ports or port in ports


def _has_peer(rule, peer):
    entries = rule.get("from") or rule.get("to")
    return not entries or any(_is(peer, entry) for entry in entries)


def _is(peer, entry):
    if "ipBlock" in entry:
        assert entry["ipBlock"].keys() == {"cidr"}
        return peer.address is not None and ip_address(peer.address) in ip_network(entry["ipBlock"]["cidr"])
    name = "kubernetes.io/metadata.name"
    namespaces = entry.get("namespaceSelector", {"matchLabels": {name: "fetfit"}})
    return (
        peer.namespace is not None
        and _selects(namespaces, {name: peer.namespace})
        and _selects(entry.get("podSelector", {}), peer.labels)
    )


def _selects(selector, labels):
    assert selector.keys() <= {"matchLabels"}
    return selector.get("matchLabels", {}).items() <= labels.items()


@pytest.fixture(params=VARIANTS)
def network(request):
    return Network(Manifests(request.param))


def test_only_fetfits_own_pods_reach_ray(network):
    lookalike = Peer("other", network.pods["server"].labels)
    strangers = (Peer("fetfit"), lookalike, Peer("monitoring"), Peer(address="10.1.2.3"))
    for pod in network.pods.values():
        for port in RAY_PORTS:
            assert all(network.allows(member, pod, port) for member in network.pods.values())
            assert not any(network.allows(stranger, pod, port) for stranger in strangers)


def test_no_pod_reaches_a_metadata_address_or_the_internet(network):
    for pod in network.pods.values():
        for address in (*METADATA, "192.0.2.1"):
            assert not any(network.allows(pod, Peer(address=address), port) for port in (53, 80, 443, 5432))


def test_what_the_service_needs_is_open(network):
    server, private = network.pods["server"], Peer(address="10.1.2.3")
    assert network.allows(Peer("eda"), server, 50051)
    assert network.allows(Peer("monitoring"), server, 9090)
    assert not network.allows(Peer("eda"), server, 9090)
    for name, pod in network.pods.items():
        assert network.allows(pod, Peer("kube-system", {"k8s-app": "kube-dns"}), 53)
        assert network.allows(pod, private, 5432) == (name == "server")
        assert network.allows(pod, private, 443) == (name == "head")
