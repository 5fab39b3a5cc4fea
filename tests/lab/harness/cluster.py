"""Nodes in a chain, as they are before a pod network is installed. This plays their kubelets and runtimes."""

import base64
import itertools
import json
import re
from collections.abc import Callable
from pathlib import Path

from .api_server import ApiServer, StandIn, path_of
from .lab import Lab
from .node import Json, Node, version_of
from .pod import Pod, project
from .router import HELLO
from .wait import wait_until

CLUSTER_CIDRS = ["198.18.64.0/18", "2001:db8:c::/48"]
OUTSIDE = ["203.0.113.1", "2001:db8:e::1"]
DETOUR = "endetour"  # an interface of this name has a high cost


def pod_cidrs(node: Node) -> list[str]:
    return [f"198.18.{64 + node.number}.0/24", f"2001:db8:c:{node.number}::/64"]


def node_addresses(node: Node) -> list[str]:
    return [f"198.18.1.{node.number}", f"2001:db8:1::{node.number}"]


def without_comments(text: str) -> Json:
    config: Json = json.loads(re.sub(r"(^|\s)// .*", "", text))
    return config


def run_plugins(plugins: Path, network: Json, node: Node, workload: Node, verb: str = "ADD") -> list[str]:
    """Calls a CNI configuration's plugins as a runtime does. Returns the workload's addresses."""
    env = [f"CNI_COMMAND={verb}", f"CNI_CONTAINERID={workload}", "CNI_IFNAME=eth0", f"CNI_PATH={plugins}"]
    env += [f"CNI_NETNS={workload.path}"]
    result: Json = {}
    for plugin in network["plugins"]:
        request = {"cniVersion": network["cniVersion"], "name": network["name"], **plugin}
        request |= {"prevResult": result} if result else {}
        done = node.run("env", *env, plugins / plugin["type"], input=json.dumps(request), check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        result = json.loads(done.stdout or "{}")
    return [entry["address"].split("/")[0] for entry in result.get("ips", [])]


class Cluster:
    """The API server is on the first node, and the others reach it only by Babel's routes. Each node has an
    uplink of its own to `world`, which knows no address of the cluster."""

    def __init__(
        self, lab: Lab, image: Path, server: Callable[[Node, str], ApiServer] = StandIn, names: str = "abc"
    ) -> None:
        self.lab = lab
        self.nodes = [lab.node(name, forwarding=False) for name in names]
        self.world = lab.node("world")
        self.world.own(*OUTSIDE)
        for number, pair in enumerate(itertools.pairwise(self.nodes), 1):
            lab.link(*pair, number, ("eth1", "eth0"))
        for node in self.nodes:
            node.own(*node_addresses(node))
            node.sysctl("ipv4/conf/all/rp_filter", 1)
            node.default_via(lab.link(self.world, node, 100 + node.number, (node.name, "wan0"))[0])
        self.api = server(self.nodes[0], "198.19.1.1")
        for node in self.nodes:
            addresses = [{"type": "InternalIP", "address": address} for address in node_addresses(node)]
            self.api.create(
                "Node",
                node.name,
                metadata={"name": node.name, "labels": {"kubernetes.io/os": "linux"}},
                spec={"podCIDR": pod_cidrs(node)[0], "podCIDRs": pod_cidrs(node)},
                status={"addresses": [*addresses, {"type": "Hostname", "address": node.name}]},
            )
        self.api.install()
        template = self.api.get("DaemonSet", "xbabel")["spec"]["template"]
        self.pods = {node: Pod(node, template["spec"], image, lab.bpffs) for node in self.nodes}
        self._numbers = itertools.count()
        self.config = without_comments(self.api.get("ConfigMap", "xbabel")["data"]["xbabel.json"])
        links = self.config["interfaces"][-1]
        links["hello_interval"] = HELLO
        self.config["interfaces"].insert(0, {**links, "name": DETOUR, "rxcost": 1000})
        self.config["kubernetes"]["refresh_interval"] = 1
        self.configure()

    def close(self) -> None:
        for pod in self.pods.values():
            pod.remove()
        self.api.close()

    def configure(self) -> None:
        for pod in self.pods.values():
            project(pod.volumes["config"], {"xbabel.json": json.dumps(self.config)})

    def schedule(self, node: Node) -> Pod:
        """Makes the node's next Pod object, and delivers its account and the Secret."""
        pod = self.pods[node]
        pod.name = f"xbabel-{next(self._numbers)}"
        self.api.create("Pod", pod.name, spec={**pod.spec, "nodeName": node.name})
        host, port = self.api.service
        pod.environment = {"KUBERNETES_SERVICE_HOST": host, "KUBERNETES_SERVICE_PORT": str(port)}
        account = {"token": self.api.token_for(pod.name), "ca.crt": self.api.certificate.read_text()}
        project(pod.volumes["account"], {**account, "namespace": "xbabel"})
        self.deliver_secret(pod)
        return pod

    def deliver_secret(self, pod: Pod) -> dict[str, str]:
        data = self.api.get("Secret", "xbabel-keys").get("data", {})
        files = {name: base64.b64decode(text).decode() for name, text in data.items()}
        project(pod.volumes["keys"], files)
        return files

    def make_key(self) -> None:
        """The first node's init container does."""
        self.api.start_proxy(self.nodes[0], CLUSTER_CIDRS)
        pod = self.schedule(self.nodes[0])
        init = pod.launch_init()
        wait_until(lambda: self.deliver_secret(pod), "the Secret has a key")
        assert init.wait() == 0, init.log()

    def start(self) -> None:
        self.make_key()
        for node in self.nodes:
            self.schedule(node).start()
        for node in self.nodes[1:]:
            self.api.start_proxy(node, CLUSTER_CIDRS)
        for pod in self.pods.values():
            pod.wait_ready()
        for node, other in itertools.permutations(self.nodes, 2):
            for dst in pod_cidrs(other) + node_addresses(other):
                wait_until(lambda: self.is_inside(node, dst), f"{node} knows that {dst} is in the cluster")

    @staticmethod
    def is_inside(node: Node, dst: str) -> bool:
        element = f"get element inet xbabel cluster{version_of(dst)} {{ {dst.split('/')[0]} }}"
        return node.run("nft", element, check=False).returncode == 0

    def replace(self, node: Node) -> None:
        """As a rolling update does."""
        pod = self.pods[node]
        self.api.request("DELETE", path_of("Pod", pod.name))
        pod.stop()
        self.api.request("DELETE", path_of("Pod", pod.name) + "?gracePeriodSeconds=0")
        self.schedule(node).start()
        pod.wait_ready()

    def add_workload(self, node: Node) -> tuple[Node, list[str]]:
        workload = self.lab.node(f"{node}-workload{next(self._numbers)}", forwarding=False)
        return workload, self.call_plugins(node, workload, "ADD")

    def call_plugins(self, node: Node, workload: Node, verb: str) -> list[str]:
        pod = self.pods[node]
        network = json.loads(min(pod.on_host("/etc/cni/net.d").iterdir()).read_text())
        ipam = network["plugins"][0]["ipam"]
        ipam["dataDir"] = str(pod.on_host(ipam["dataDir"]))
        return run_plugins(pod.on_host("/opt/cni/bin"), network, node, workload, verb)
