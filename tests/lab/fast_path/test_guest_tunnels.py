"""Every kind of tunnel that the fast path sends into, across a path with a smaller MTU, under QEMU.

    b --- router --- a --- 1400 bytes --- far

The guest runs this file as a script, as pytest would be slow to start there.
"""

import errno
import os
import socket
import struct
import time

from harness import Lab, require, wait_equal, wait_until
from harness.gateway import Gateway
from harness.machine import run_in_guest, script_command
from harness.offload import Tcp
from harness.wait import PATIENCE

MODULES = [
    "veth",
    "sch_ingress",
    "cls_bpf",
    "crc32c_generic",
    "nf_tables",
    "xfrm_user",
    "wireguard",
    "ipip",
    "sit",
    "ip6_tunnel",
    "ip_gre",
    "ip6_gre",
    "vxlan",
    "geneve",
    "bridge",
    "sch_htb",
    "cls_route",
    "cls_basic",
    "em_meta",
]
# The kind, the family of the path, and those that it carries. With the first of these the tunnel learns the
# path's MTU. With the second it knows already, and must tell the sender itself, which in IPv4 takes a route.
TUNNELS = [
    ("ipip", 4, [4]),
    ("sit mode any", 4, [6, 4]),
    ("ip6tnl mode any", 6, [6, 4]),
    ("gretap key 1", 4, [4, 6]),
    ("ip6gretap", 6, [6, 4]),
    ("vxlan id 1 dstport 4789", 4, [4, 6]),
    ("geneve id 1", 4, [6, 4]),
    ("wireguard", 4, [4, 6]),
    ("gretap key 2", 4, [4]),  # as a bridge's port
]
UNLISTED = ("ipip", 4, [4])
FIRST = 41
WIREGUARD = FIRST + TUNNELS.index(("wireguard", 4, [4, 6]))
IP_RECVERR = 11


def test_tcp_crosses_every_kind_of_tunnel_on_a_narrow_path(tmp_path):
    require("wg")
    command = script_command(__file__)
    passed, console = run_in_guest(tmp_path, MODULES, command, timeout=600)
    print(console)
    assert passed, console[-6000:]
    assert console.count("crossed") == sum(len(versions) for _, _, versions in TUNNELS)


def address(net, host, version):
    return f"198.19.{net}.{host}" if version == 4 else f"2001:db8:ff:{net}::{host}"


def build(gateway):
    """Each tunnel has a remote end of its own, so that each has to learn the path's MTU."""
    router, middle, far = gateway.router, gateway.a.node, gateway.lab.node("far", forwarding=False)
    for key in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
        middle.sysctl(key, 1)
    near_port, far_port = gateway.lab.link(middle, far, 3, mtu=1400)
    router.ip(
        f"route add 198.19.3.0/24 via {gateway.a.ip4}", f"route add 2001:db8:ff:3::/64 via {gateway.a.ip6}"
    )
    far.default_via(near_port)
    here, there = [], []
    for net, (kind, outer, _) in enumerate([*TUNNELS, UNLISTED], FIRST):
        # Geneve cannot be told its own address.
        ends = [address(1, 1, outer), address(3, 2 if "geneve" in kind else net, outer)]
        there.append(f"address replace {ends[1]}/{24 if outer == 4 else 64} dev {far_port.name}")
        for commands, host, (local, remote) in ((here, 1, ends), (there, 2, ends[::-1])):
            options = {"wireguard": "", "geneve": f"remote {remote}"}.get(
                kind.split()[0], f"local {local} remote {remote}"
            )
            name = f"t{net}"
            if kind == "gretap key 2" and host == 1:
                commands += [
                    f"link add {name} type bridge mcast_snooping 0",
                    f"link add port master {name} up type {kind} {options}",
                ]
            else:
                commands.append(f"link add {name} type {kind} {options}")
            commands.append(f"link set {name} mtu 1420 up")
            commands += [
                f"address add {address(net, host, version)}/{length} dev {name}"
                for version, length in ((4, 24), (6, 64))
            ]
    router.ip(*here)
    far.ip(*there)
    return far


def key_wireguard(gateway, far, net):
    name, keys = f"t{net}", []
    for node in (gateway.router, far):
        (node.directory / name).write_text(node.run("wg", "genkey").stdout)
        keys.append(node.run("wg", "pubkey", input=(node.directory / name).read_text()).stdout.strip())
    for node, key, peer, allowed in (
        (gateway.router, keys[1], address(3, net, 4), (net, 2)),
        (far, keys[0], address(1, 1, 4), (2, 2)),
    ):
        node.run(
            "wg",
            "set",
            name,
            "listen-port",
            "5000",
            "private-key",
            node.directory / name,
            "peer",
            key,
            "allowed-ips",
            f"{address(*allowed, 4)},{address(*allowed, 6)}",
            "endpoint",
            f"{peer}:5000",
        )


def connect(gateway, far, net, version):
    b = gateway.b
    far.ip(f"route replace {b.ip4 if version == 4 else b.ip6} via {address(net, 1, version)}")
    connection = Tcp(gateway.router, b.node, far, address(net, 2, version))
    connection.server.settimeout(None)
    connection.server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", int(PATIENCE), 0))
    return connection


def transfer(connection):
    block = os.urandom(50_000)
    connection.client.sendall(block)
    assert connection.server.recv(len(block), socket.MSG_WAITALL) == block


def cross(gateway, far, net, version):
    """The first block finds the path's MTU, and then whole blocks go by the fast path."""
    connection = connect(gateway, far, net, version)
    wait_equal(
        lambda: connection.by_kernel(lambda: transfer(connection)),
        0,
        f"the kernel's share of t{net} in IPv{version}",
    )


def cross_all(gateway, far, turn):
    for net, (kind, _, versions) in enumerate(TUNNELS, FIRST):
        if turn < len(versions):
            cross(gateway, far, net, versions[turn])
            print(f"crossed at {time.monotonic():.0f} s: {kind} in IPv{versions[turn]}", flush=True)


def cross_with_only_the_lan_listed(gateway, far):
    """The tunnel has no program then, but accelerated packets still leave by it."""
    gateway.agent.reload(interfaces=[{"name": "b", "babel": False, "dataplane": "tc"}])
    connection = connect(gateway, far, FIRST + len(TUNNELS), 4)

    def only_replies_are_the_kernels():
        before = gateway.agent.counter("forwarded_packets")
        by_kernel = connection.by_kernel(lambda: connection.exchange(5))
        return by_kernel >= 5 and gateway.agent.counter("forwarded_packets") >= before + 5

    wait_until(only_replies_are_the_kernels, "the fast path sends into the tunnel that is not listed")
    transfer(connection)


def wait_unreachable(gateway, dst):
    sender = gateway.b.node.socket(socket.AF_INET)
    sender.setsockopt(socket.IPPROTO_IP, IP_RECVERR, 1)
    sender.connect((dst, 9))

    def refused():
        try:
            sender.send(b"anyone?")
        except OSError as error:
            return error.errno in (errno.EHOSTUNREACH, errno.ENETUNREACH)
        return False

    wait_until(refused, f"an ICMP error for {dst}")


def what_else_needs_the_route(gateway):
    router, a, b = gateway.router, gateway.a, gateway.b
    wait_unreachable(gateway, address(WIREGUARD, 3, 4))
    router.ip(f"route add unreachable {address(3, FIRST + 2, 6)}")
    wait_until(
        lambda: any("no plain route" in each["detail"] for each in gateway.obstacles()),
        "the remote end is lost",
    )

    gateway.tc("qdisc add dev b root handle 1: htb default 1")
    for number in (1, 2):
        gateway.tc(f"class add dev b parent 1: classid 1:{number} htb rate 1gbit quantum 2000")
    # Linux keeps the route for the qdisc only beside a filter of this kind.
    gateway.tc("filter add dev b parent 1: protocol ip route to 9 classid 1:1")
    by_ingress = ["match", f"meta(rt_iif eq {a.peer.index})", "classid", "1:2"]
    router.run("tc", "filter", "add", "dev", "b", "parent", "1:", "protocol", "ip", "basic", *by_ingress)
    gateway.wait_path(a.ip4, b.ip4, "kernel")
    assert " bytes 0 pkt" not in gateway.tc("-s class show dev b classid 1:2").splitlines()[1]
    gateway.tc("filter del dev b parent 1:")
    gateway.wait_path(a.ip4, b.ip4, "fast")


def rules_and_multipath(gateway):
    """The helper and the verifier are older here."""
    a, b = gateway.a, gateway.b
    gateway.router.ip(
        f"route add 2001:db8:1::/48 table 7 via {b.ip6}",
        "rule add iif a lookup 7",
        f"route add 198.18.0.0/24 table 7 nexthop via {b.ip4} nexthop via inet6 {b.ip6}",
    )
    gateway.router.ip("-6 rule add iif a lookup 7")
    gateway.wait_path(a.ip6, "2001:db8:1::1", "fast")
    gateway.wait_path(a.ip4, "198.18.0.1", "fast")
    assert gateway.agent.counter("helper_packets") > 0


def main():
    with Lab() as lab:
        try:
            gateway = Gateway(lab, "tc", start=False)
            far = build(gateway)
            gateway.start()
            key_wireguard(gateway, far, WIREGUARD)
            cross_all(gateway, far, 0)
            # ip6tnl does not check the size of merged packets, so the second turn has none.
            gateway.b.node.run("ethtool", "-K", gateway.b.name, "tso", "off")
            cross_all(gateway, far, 1)
            what_else_needs_the_route(gateway)
            rules_and_multipath(gateway)
            cross_with_only_the_lan_listed(gateway, far)
        except Exception:
            for title, text in lab.evidence():
                print(f"--- {title}\n{text}")
            raise


if __name__ == "__main__":
    main()
