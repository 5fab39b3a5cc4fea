"""A connection's mark is shared by both of its directions, and by whoever else may change it."""

import re
import socket

import pytest

from harness import wait_until
from harness.offload import OffloadGateway, Tcp, wait_fast


def selector(flow):
    family = "ipv4" if flow.server.family == socket.AF_INET else "ipv6"
    protocol = "tcp" if isinstance(flow, Tcp) else "udp"
    return "-f", family, "-p", protocol, "--dport", str(flow.server.getsockname()[1])


def mark_of(gateway, flow):
    return int(re.search(r" mark=(\d+)", gateway.conntrack("-L", *selector(flow)))[1])


def set_mark(gateway, flow, mark):
    gateway.conntrack("-U", *selector(flow), "--mark", str(mark))


@pytest.mark.parametrize("mode, version", [("tc", 6), ("xdp", 4)])
def test_a_connection_keeps_the_mark_of_its_last_packet(lab, mode, version):
    gateway = OffloadGateway(lab, mode)
    flow = gateway.udp(version)
    flow.wait_path()
    for reply_rule, replies in (
        ("ct mark set 2", 1),
        ("ct mark set 2 drop", 0),
        ("meta length > 50 ct mark set 2", 1),
    ):
        gateway.guard("ct direction original ct mark set 1", f'iifname "b" {reply_rule}')
        wait_until(lambda: flow.by_kernel(flow.delivered) == 0, "the original direction is offloaded")
        assert (flow.delivered(1, reply=True), mark_of(gateway, flow)) == (replies, 2), reply_rule
        assert (flow.delivered(1), mark_of(gateway, flow)) == (1, 1), reply_rule


@pytest.mark.parametrize("mode, version", [("tc", 4), ("xdp", 6)])
def test_a_changed_mark_holds_for_the_next_packet_in_both_directions(lab, mode, version):
    gateway = OffloadGateway(lab, mode)
    gateway.guard("ip dscp ef ct mark set 1", "ip6 dscp ef ct mark set 1", "ct mark 1 drop")
    flow = gateway.udp(version)
    option = (socket.IPPROTO_IP, socket.IP_TOS) if version == 4 else (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)

    def by_a_packet():
        flow.client.setsockopt(*option, 0xB8)
        flow.client.send(b"marks")
        flow.client.setsockopt(*option, 0)
        wait_until(lambda: mark_of(gateway, flow) == 1, "the packet has met the rules")

    for change in (by_a_packet, lambda: set_mark(gateway, flow, 1)):
        flow.wait_path()
        change()
        assert (flow.delivered(10), flow.delivered(10, reply=True)) == (0, 0)
        set_mark(gateway, flow, 0)


def test_packets_that_each_use_up_a_mark_lend_nothing_to_the_next(lab):
    gateway = OffloadGateway(lab)
    flow = gateway.udp()
    flow.wait_path()
    gateway.guard("ct mark 0 ct mark set 1 accept", "drop")
    wait_until(lambda: gateway.offload_state() != "judging", "the rules are judged")
    assert flow.delivered(100) == 1
    for _ in range(20):
        set_mark(gateway, flow, 0)
        assert (flow.delivered(1), mark_of(gateway, flow)) == (1, 1)
    assert flow.delivered(100) == 0


def test_with_marked_the_operators_mark_decides(lab):
    gateway = OffloadGateway(lab, flow_offload="marked", flow_offload_mark=256)
    gateway.guard("ct state new tcp dport != 5003 ct mark set 0x101", "limit rate over 1000000/second drop")
    path = gateway.router, gateway.a.node, gateway.b.node, gateway.b.ip4
    marked, cleared, unmarked = (Tcp(*path, port) for port in (5001, 5002, 5003))
    wait_fast(marked, cleared)
    set_mark(gateway, cleared, 1)
    assert cleared.path() == "kernel"
    unmarked.exchange(200)
    assert unmarked.path() == "kernel"
    marked.wait_path()
    gateway.agent.reload(flow_offload_mark=512)
    assert marked.path() == "kernel"
