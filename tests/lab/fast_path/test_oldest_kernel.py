"""Linux 6.1 has an older verifier and no tcx. Debian's build of it also has VLANs and WireGuard.

The guest runs this file as a script, as pytest would be slow to start there.
"""

import os
import re
import select
import shlex
import signal
import socket
import struct
import time

from harness import Lab, Port, Prober, packets, require, wait_until
from harness.agent import binary
from harness.gateway import Gateway
from harness.machine import run_in_guest, script_command
from harness.offload import HOME_RULES, Tcp

MODULES = ["veth", "sch_ingress", "cls_bpf", "crc32c_generic", "nf_tables", "xfrm_user", "ip_vs_rr", "8021q",
           "tun", "wireguard", "nft_ct", "nft_masq", "nft_chain_nat",
           "nf_conntrack_netlink", "nft_limit", "sch_cake", "sch_htb", "cls_flow", "cls_flower",
           "cls_matchall", "act_connmark", "act_ctinfo", "act_gact"]
# Emulation makes each load take seconds. These are the cases that lean on the kernel's helpers and maps.
BPF_CASES = ["with the index", "no other byte", "GSO packet", "Ethernet and tunnels", "padding",
             "native XDP", "has gone", "a growing index"]


def test_the_data_plane_runs_on_debians_6_1_with_vlan_and_wireguard(tmp_path):
    require("wg")
    programs = shlex.join(["env", "CI=1", "XBABEL_TEST_DIVISOR=10", require(binary().with_name("bpf_test")),
                           "--no-colors", "--test-case=" + ",".join(f"*{words}*" for words in BPF_CASES)])
    scenes = script_command(__file__)
    command = f"{programs} && {scenes}"
    passed, console = run_in_guest(tmp_path, MODULES, command, timeout=600)
    print(console)
    assert passed, console[-6000:]
    assert "kernel 6.1." in console
    assert int(re.findall(r"test cases: +(\d+)", console)[0]) >= len(BPF_CASES)


def own_filter(gateway):
    return [each["options"]["prog"]["id"] for each in gateway.filters("a") if each["pref"] == 65535]


def number(port, net, host):
    port.ip4, port.ip6 = f"198.19.{net}.{host}", f"2001:db8:ff:{net}::{host}"
    return [f"address add {port.ip4}/24 dev {port.name}", f"address add {port.ip6}/64 dev {port.name}",
            f"link set dev {port.name} up"]


def wait_fast(gateway, sender, receiver, versions=(4, 6)):
    """With the hosts' own stacks at both ends, so that any kind of link will do."""
    for version in versions:
        family = socket.AF_INET if version == 4 else socket.AF_INET6
        src, dst = (sender.ip4, receiver.ip4) if version == 4 else (sender.ip6, receiver.ip6)
        out, into = sender.node.socket(family), receiver.node.socket(family)
        out.bind((src, 0))
        into.bind((dst, 0))
        into.settimeout(1)

        def crosses_fast():
            before, payload = gateway.router.kernel_forwarded(), os.urandom(1200)
            out.sendto(payload, into.getsockname())
            try:
                while into.recv(2000) != payload:
                    pass
            except TimeoutError:
                return False
            return gateway.router.kernel_forwarded() == before

        wait_until(crosses_fast, f"the fast path from {sender} to {receiver} in IPv{version}")


def classic_tc_and_a_restart(gateway):
    a, b = gateway.a, gateway.b
    assert len(own_filter(gateway)) == 1 and gateway.xdp_program("a")
    stream = gateway.lab.stream(a.node, a.ip6, b.node, b.ip6, 50)
    stream.flow(5)
    before = own_filter(gateway)
    gateway.agent.stop(signal.SIGKILL)
    assert gateway.paths(patient=True) == ("fast", "fast")
    gateway.agent.start("setpriv", "--bounding-set", "-all,+bpf,+net_admin,+perfmon")
    wait_until(lambda: own_filter(gateway) != before, "the new program takes over")
    stream.assert_lossless()
    assert len(own_filter(gateway)) == 1 and gateway.obstacles() == []


def a_deleted_qdisc_is_put_back(gateway):
    gateway.tc("qdisc del dev a clsact")
    wait_until(lambda: own_filter(gateway), "the filter is back")
    gateway.wait_paths("fast")


def firewalls_and_policy_rules(gateway):
    gateway.router.nft("table ip t {\nchain f {\ntype filter hook forward priority 0\ndrop\n}\n}")
    gateway.router.ip("-6 rule add iif a blackhole")
    gateway.wait_paths("dropped")
    gateway.router.nft("flush ruleset")
    gateway.router.ip("-6 rule del iif a blackhole")
    gateway.wait_paths("fast")
    service = struct.pack("=H2x4s2s2xI16sIII", socket.IPPROTO_TCP, packets.packed("198.18.0.1"), b"\0\x50", 0,
                          b"rr", 0, 0, 0)
    ipvs_add, ipvs_delete = 1154, 1156
    gateway.router.socket(socket.AF_INET).setsockopt(socket.IPPROTO_IP, ipvs_add, service)
    gateway.wait_paths("kernel")
    gateway.router.socket(socket.AF_INET).setsockopt(socket.IPPROTO_IP, ipvs_delete, service)
    gateway.wait_paths("fast")


def host_behind(gateway, name, net, kind):
    """A new host, on a link that `kind` makes in a's namespace, and so on a's wire."""
    node = gateway.lab.node(name, forwarding=False)
    far, near = Port(node, name, gateway.a.mac), Port(gateway.router, name, gateway.a.peer.mac)
    far.peer = near
    gateway.a.node.ip(f"link add name {name} {kind(gateway.a)}", f"link set dev {name} netns {node.path}")
    gateway.router.ip(f"link add name {name} {kind(gateway.a.peer)}", *number(near, net, 1))
    node.ip(*number(far, net, 2), f"route add ::/0 via {near.ip6}", f"route add 0.0.0.0/0 via {near.ip4}")
    return far


def vlans_added_at_run_time(gateway):
    ten = host_behind(gateway, "vlan10", 10, lambda port: f"link {port.name} type vlan id 10")
    twenty = host_behind(gateway, "vlan20", 20, lambda port: f"link {port.name} type vlan id 20")
    for sender, receiver in ((ten, gateway.b), (gateway.b, ten), (ten, twenty)):
        wait_fast(gateway, sender, receiver)
    # The router has no VLAN 30. Like a NIC, veth keeps this tag beside the frame, where XDP cannot see it.
    gateway.a.node.ip("link add link eth0 name stray up type vlan id 30")
    stray = Port(gateway.a.node, "stray", gateway.a.mac, peer=gateway.a.peer)
    assert gateway.path(gateway.a.ip6, gateway.b.ip6, Prober(stray, {"b": gateway.b})) == "dropped"
    gateway.wait_paths("fast")


def wireguard_host(gateway, net):
    name, keys = f"wg{net}", []
    far = host_behind(gateway, name, net, lambda port: "type wireguard")
    for node in (gateway.router, far.node):
        (node.directory / name).write_text(node.run("wg", "genkey").stdout)
        keys.append(node.run("wg", "pubkey", input=(node.directory / name).read_text()).stdout.strip())
    for node, key, peer in ((gateway.router, keys[1], gateway.a), (far.node, keys[0], gateway.a.peer)):
        node.run("wg", "set", name, "listen-port", str(5000 + net), "private-key", node.directory / name,
                 "peer", key, "allowed-ips", "::/0,0.0.0.0/0", "endpoint", f"{peer.ip4}:{5000 + net}")
    return far


def wireguard(gateway):
    one, other = wireguard_host(gateway, 31), wireguard_host(gateway, 32)
    for sender, receiver in ((gateway.b, one), (one, gateway.b), (one, other)):
        wait_fast(gateway, sender, receiver)
    gateway.wait_hook("wg31", "tc", "Ethernet header")


def flow_offload(gateway):
    """Here conntrack is a module, and the learner a tc filter."""
    router, a, b = gateway.router, gateway.a, gateway.b
    tunnel = wireguard_host(gateway, 33)
    router.nft(HOME_RULES + """
        add rule inet home guard oifname "wg33" accept
        add rule inet home guard iifname "wg33" accept
        add chain inet home restore { type filter hook prerouting priority mangle; }
        add rule inet home restore iifname "b" tcp dport 5001 ct state new ct mark set 7
        add rule inet home restore iifname "b" meta mark set ct mark""")
    gateway.agent.reload(flow_offload="auto", limits={"flows": 1024})
    connections = [Tcp(router, a.node, b.node, b.ip4), Tcp(router, a.node, b.node, b.ip6),
                   Tcp(router, tunnel.node, b.node, b.ip4)]
    for connection in connections:
        connection.wait_path()
        connection.transfer(1)

    # As with wg-quick, a mark and a policy rule lead into the tunnel.
    tunnel.node.own("198.18.0.80")
    router.ip("route add default dev wg33 table 7", "rule add fwmark 7 lookup 7")
    connections.append(Tcp(router, b.node, tunnel.node, "198.18.0.80", 5001))
    connections[-1].wait_path()

    gateway.agent.stop(signal.SIGKILL)
    gateway.agent.start("setpriv", "--bounding-set", "-all,+bpf,+net_admin,+perfmon")
    for connection in connections:
        connection.wait_path()
    assert len(gateway.filters("b", "egress")) == 1 and gateway.obstacles() == []
    for connection in connections[1:]:
        connection.close()
    connections[0].wait_path()
    router.nft("add rule inet home guard drop")
    connections[0].client.send(b"dropped")
    assert not select.select([connections[0].server], [], [], 1)[0]


def readers_of_the_entry(gateway):
    """Each keeps the upload in the kernel, which leaves the download fast."""
    router = gateway.router
    router.nft("flush chain inet home guard")
    connection = Tcp(router, gateway.a.node, gateway.b.node, gateway.b.ip4)
    htb = "qdisc replace dev b root handle 1: htb"
    for words, *commands in (
        ("cake with `nat`", "qdisc replace dev b root cake nat dual-srchost"),
        ("", "qdisc change dev b root cake nonat"),
        ("nfct key", htb, "filter add dev b parent 1: pref 1 handle 1 flow hash keys nfct-src divisor 2"),
        ("ct key", "filter del dev b parent 1:", "filter add dev b parent 1: flower ct_mark 1"),
        ('"connmark"', "filter del dev b parent 1:", "filter add dev b parent 1: matchall action connmark"),
        ('"ctinfo"', "qdisc del dev b root", "filter add dev b egress pref 1 matchall action ctinfo cpmark"),
        ("", "filter del dev b egress pref 1", "filter add dev b egress pref 1 matchall action continue"),
    ):
        for command in commands:
            gateway.tc(command)
        if words:
            wait_until(lambda: any(words in each["detail"] for each in gateway.obstacles()), words)
            wait_until(lambda: 40 <= connection.by_kernel(lambda: connection.exchange(40)) < 50, "one way")
            assert gateway.agent.show("status")["fast_path"]["flow_offload"] == "partial"
        else:
            connection.wait_path()
            assert gateway.obstacles() == []
    gateway.tc("filter del dev b egress pref 1")


def an_ingress_chain_follows_its_renamed_device(gateway):
    """Newer kernels bind it to the name instead."""
    router = gateway.router
    router.ip("link add old up type veth peer name other")
    router.nft("""
        flush chain inet home guard
        add chain inet home early { type filter hook ingress device "old" priority 0; }
        add rule inet home early limit rate over 1000000/second drop""")

    def wait_held_back(name):
        wait_until(lambda: any(f"from {name}" in each["detail"] for each in gateway.obstacles()), name)

    wait_held_back("old")
    router.ip("link set dev old down", "link set dev old name new", "link set dev new up")
    wait_held_back("new")

    router.nft('table netdev early { chain c { type filter hook ingress device "new" priority 0; drop; }; }')
    wait_until(lambda: any(each["interface"] == "new" for each in gateway.obstacles()), "the netdev chain")
    router.ip("link set dev new down", "link set dev new name newer", "link set dev newer up")
    gateway.wait_hook("newer", "xdp")
    assert any(each["interface"] == "newer" and "netdev" in each["detail"] for each in gateway.obstacles())


def nothing_is_left(gateway):
    gateway.agent.stop()
    assert "clsact" not in gateway.tc("qdisc show") and gateway.xdp_program("a") is None
    assert not gateway.agent.pin_dir.exists()


def main():
    print("kernel", os.uname().release)
    with Lab() as lab:
        try:
            gateway = Gateway(lab, "xdp")
            for scene in (classic_tc_and_a_restart, a_deleted_qdisc_is_put_back, firewalls_and_policy_rules,
                          vlans_added_at_run_time, wireguard, flow_offload, readers_of_the_entry,
                          an_ingress_chain_follows_its_renamed_device, nothing_is_left):
                scene(gateway)
                print(f"passed at {time.monotonic():.0f} s: {scene.__name__}", flush=True)
        except Exception:
            for title, text in lab.evidence():
                print(f"--- {title}\n{text}")
            raise


if __name__ == "__main__":
    main()
