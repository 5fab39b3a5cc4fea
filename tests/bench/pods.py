"""What a pod's packet costs its node beside kube-proxy, with the bridge or the ptp plugin.

Without xbabel the node has plain host routes, which with the bridge is flannel's host-gw.
"""

import argparse
import socket
import struct
import time
from collections.abc import Iterator
from pathlib import Path

from agent import on_one_cpu
from harness import Lab, Port, bpf, packets
from harness.agent import REPOSITORY
from harness.cluster import run_plugins
from offload import SHORT_ROUNDS, compare, datagram, timers_of
from replay import Messages, Site, wait_judged
from report import markdown
from samples import Figure

# These are the addresses in kube-proxy.iptables.
POD, REMOTE, SERVICE = "198.19.1.2", "198.19.2.2", "198.18.0.10"
FLOWS = 1000


class PodSite(Site):
    """A node with one pod. The pod and the next node count and drop all that arrives."""

    def __init__(
        self, lab: Lab, name: str, plugin: str, has_agent: bool = False, drops: bool = False
    ) -> None:
        self.name = name
        self.router, pod, other = (lab.node(name + part) for part in ("", "-pod", "-other"))
        near, far = lab.link(self.router, other, 3, ("eth0", "eth0"))
        ipam = {"type": "host-local", "subnet": "198.19.1.0/24", "dataDir": str(self.router.directory)}
        settings = {"type": plugin, "isGateway": True, "hairpinMode": True, "ipam": ipam}
        network = {"cniVersion": "0.3.1", "name": "pods", "plugins": [settings]}
        assert run_plugins(Path("/usr/lib/cni"), network, self.router, pod) == [POD]
        [veth] = [link for link in self.router.ip_json("link show type veth") if link["ifname"] != "eth0"]
        [gateway] = self.router.ip_json("link show cni0") if plugin == "bridge" else [veth]
        [own] = pod.ip_json("link show eth0")
        self.router.ip(
            f"route add 198.19.2.0/24 via {far.ip4}",
            f"route add default via {far.ip4}",
            f"neighbour replace {far.ip4} lladdr {far.mac} dev eth0",
            f"neighbour replace {POD} lladdr {own['address']} dev {gateway['ifname']}",
        )
        # A Service's reply between two pods on a bridge must pass NAT too.
        self.router.sysctl("bridge/bridge-nf-call-iptables", int(plugin == "bridge"))
        self.router.run("iptables-nft-restore", REPOSITORY / "tests/lab/rulesets/kube-proxy.iptables")
        self.router.sysctl("netfilter/nf_conntrack_udp_timeout_stream", 900)

        self._sink = bpf.Program(lab.bpffs / f"{name}-sink", "tc", bpf.TC_DROP)
        ends = [Port(self.router, veth["ifname"]), near] if drops else [Port(pod, "eth0"), far]
        for port in ends:
            self.drop_on(port)
        self._ends = {
            "pod": (pod, own["address"], gateway["address"], own["ifindex"]),
            "other": (other, far.mac, near.mac, far.index),
        }
        self.agent = None
        if has_agent:
            interfaces = [{"name": glob, "babel": False} for glob in ("eth0", gateway["ifname"])]
            self.agent = lab.xbabel(self.router, interfaces=interfaces, flow_offload="auto")
            wait_judged(self.agent)

    def sent_by(self, end: str, traffic: list[bytes]) -> Messages:
        node, source, destination, index = self._ends[end]
        address = struct.pack("HHi12x", socket.AF_PACKET, 0, index)
        frames = [(packets.ethernet(source, destination, packet), address) for packet in traffic]
        return Messages(node.socket(socket.AF_PACKET, socket.SOCK_RAW), frames)


def rows(rounds: int) -> Iterator[list[str]]:
    with Lab() as lab:
        sites: list[PodSite] = [PodSite(lab, "sender", "ptp", drops=True)]
        sites += [PodSite(lab, plugin, plugin) for plugin in ("bridge", "ptp")]
        sites += [PodSite(lab, f"{plugin}-xbabel", plugin, has_agent=True) for plugin in ("bridge", "ptp")]
        direct, served = range(10_000, 10_000 + FLOWS), range(20_000, 20_000 + FLOWS)
        kinds = {
            "Pod to pod, leaving": ("pod", [datagram(POD, REMOTE, (port, 8000)) for port in direct]),
            "Pod to pod, arriving": ("other", [datagram(REMOTE, POD, (8000, port)) for port in direct]),
            "Pod to Service": ("pod", [datagram(POD, SERVICE, (port, 80)) for port in served]),
            "Its replies": ("other", [datagram(REMOTE, POD, (8000, port)) for port in served]),
        }
        messages = {
            title: {site.name: site.sent_by(*kind) for site in sites} for title, kind in kinds.items()
        }
        for pause in (2.1, 0):  # until conntrack calls them assured
            for site in sites:
                for each in messages.values():
                    site.nanoseconds(each[site.name])
            time.sleep(pause)
        for title, each in messages.items():
            for site in sites[3:]:
                site.nanoseconds(each[site.name], 0.2)
            before = [site.path_counts() for site in sites[3:]]
            costs = compare(timers_of(list(sites), each), SHORT_ROUNDS * rounds)
            cells = [Figure.of(costs[site.name]).text() for site in sites[1:]]
            for column, (site, counts) in enumerate(zip(sites[3:], before), 2):
                cells[column] += f" ({site.offloaded_since(counts):.1%})"
            ratio = Figure.of([ours / theirs for ours, theirs in zip(costs["ptp-xbabel"], costs["bridge"])])
            yield [title, *cells, ratio.text(2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    with on_one_cpu():
        table = list(rows(parser.parse_args().rounds))
    print("A pod's packets beside kube-proxy, in ns a packet, with the share that is offloaded", end="\n\n")
    heads = [
        "Traffic",
        "bridge, host routes",
        "ptp, host routes",
        "bridge, xbabel",
        "ptp, xbabel",
        "Last to first",
    ]
    print(markdown(heads, table), end="\n\n")


if __name__ == "__main__":
    main()
