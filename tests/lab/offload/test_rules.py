"""Nothing that flow offload forwards would have been dropped by the rules."""

import contextlib
import os
import signal
import socket
import subprocess

import pytest

from harness import Capture, bpf, packets, require, wait_equal, wait_until
from harness.offload import COUNTS_COMMITS, HOME_RULES, OffloadGateway, Tcp, Udp, wait_fast

MODES = ["tc", "xdp"]


@contextlib.contextmanager
def frozen(agent):
    os.kill(agent.process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(agent.process.pid, signal.SIGCONT)


@pytest.mark.parametrize("mode", MODES)
def test_a_commit_holds_when_nft_returns_even_if_the_agent_has_not_heard_of_it(lab, mode):
    gateway = OffloadGateway(lab, mode)
    gateway.router.nft("add set inet home banned { type inet_service; }")
    flows = [gateway.udp(4), gateway.udp(6)]
    ports = ", ".join({str(flow.server.getsockname()[1]) for flow in flows})
    for commit, delivered in (
        (f"add rule inet home guard udp dport {{ {ports} }} drop", (0, 10)),
        ("add rule inet home guard ct direction reply drop", (10, 0)),
        (f"add element inet home banned {{ {ports} }}", (0, 10)),
    ):
        gateway.guard("udp dport @banned drop")
        wait_fast(*flows)
        with frozen(gateway.agent):
            gateway.router.nft(commit)
            stopped, other = (False, True) if delivered[0] == 0 else (True, False)
            assert [flow.delivered(10, reply=stopped) for flow in flows] == [0, 0]
        # The other direction is offloaded again, and still lends nothing to the one that is dropped.
        for flow in flows:
            wait_until(
                lambda: flow.by_kernel(lambda: flow.delivered(10, reply=other)) == 0, "offload resumes"
            )
            assert (flow.delivered(10), flow.delivered(10, reply=True)) == delivered


@pytest.mark.parametrize("mode", MODES)
def test_an_mss_clamp_needs_no_permits_and_a_rule_beside_it_holds_at_once(lab, mode):
    gateway = OffloadGateway(
        lab,
        mode,
        """table inet home { chain guard {
        type filter hook forward priority mangle; tcp flags syn tcp option maxseg size set 1000; }; }""",
    )
    for version in (4, 6):
        connection = gateway.tcp(version)
        assert connection.server.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) <= 1000
        connection.wait_path()
    assert gateway.flows() == [] and bpf.tcx_programs(gateway.b.peer, "egress") == []
    flow = gateway.udp()
    flow.wait_path()
    with frozen(gateway.agent):
        gateway.guard("meta l4proto udp drop")
        assert flow.delivered(10) == 0
    # These rules track no connection, so permits need no entry.
    connection.wait_path()
    assert len(gateway.flows()) == 2 and gateway.conntrack("-C").strip() == "0"
    assert flow.delivered() == 0


@pytest.mark.parametrize("mode", MODES)
def test_even_the_first_rule_of_a_machine_holds_at_once(lab, mode):
    gateway = OffloadGateway(lab, mode, rules="")
    flow = gateway.udp(6)
    flow.wait_path()
    with frozen(gateway.agent):
        gateway.router.nft("table ip6 t { chain c { type filter hook forward priority 0; policy drop; }; }")
        assert flow.delivered(10) == 0
    gateway.wait_offload("allowed")
    assert flow.delivered() == 0
    gateway.wait_paths("fast", "dropped")


@pytest.mark.skipif(not COUNTS_COMMITS, reason="only Linux 6.18 shows a BPF program its count of commits")
def test_two_commits_with_no_packet_between_them_hold_at_once(lab):
    gateway = OffloadGateway(lab)
    flow = gateway.udp()
    flow.wait_path()
    with frozen(gateway.agent):
        gateway.router.nft("add chain inet home unused")
        gateway.guard("drop")
        assert flow.delivered(10) == 0


def test_a_table_that_ends_with_its_owner_has_the_rules_judged_again(lab):
    """The kernel deletes it without a commit or an event."""
    gateway = OffloadGateway(lab)
    flow = gateway.udp()
    with gateway.router.entered():
        owner = subprocess.Popen([require("nft"), "-i"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
    with owner:
        chain = "chain c { type filter hook prerouting priority 0; meta mark set 1; }"
        owner.stdin.write(f"table inet owned {{ flags owner; {chain}; }}\n".encode())
        owner.stdin.flush()
        wait_until(lambda: "owned" in gateway.router.run("nft", "list", "tables").stdout, "the table exists")
        gateway.guard("meta mark != 1 meta length > 500 drop")
        flow.wait_path()
        assert flow.delivered(size=600) == 40
    gateway.wait_offload("blocked")
    assert (flow.delivered(), flow.delivered(size=600)) == (40, 0)


def test_a_deleted_entry_ends_its_permits(lab):
    gateway = OffloadGateway(lab)
    deleted4, deleted6, flushed = gateway.udp(4), gateway.udp(6), gateway.udp(4)
    for flow, family in ((deleted4, "ipv4"), (deleted6, "ipv6")):
        wait_fast(flow, flushed)
        port = flow.server.getsockname()[1]
        gateway.conntrack("-D", "-f", family, "-p", "udp", "--dport", str(port))
        listed = [
            each for each in gateway.flows() if port in (each["in"]["dst_port"], each["in"]["src_port"])
        ]
        assert (listed, flow.delivered(10, reply=True)) == ([], 0)
    wait_fast(flushed, gateway.tcp(4), gateway.tcp(6))
    gateway.conntrack("-F")
    assert (gateway.flows(), flushed.delivered(10, reply=True)) == ([], 0)


def test_lost_events_end_all_permits(lab):
    gateway = OffloadGateway(lab)
    crowd = gateway.a.node.socket(socket.AF_INET)
    for port in range(1, 5000):
        crowd.sendto(b"", (gateway.b.ip4, port))
    flow = gateway.udp()
    flow.wait_path()
    with frozen(gateway.agent):
        gateway.conntrack("-F")
    wait_until(lambda: gateway.agent.metric("xbabel_socket_drops_total", socket="conntrack"), "the overflow")
    assert (gateway.flows(), flow.delivered(10, reply=True)) == ([], 0)
    gateway.tcp().wait_path()


@pytest.mark.parametrize("mode", MODES)
def test_the_right_tuple_on_the_wrong_interface_meets_the_rules(lab, mode):
    gateway = OffloadGateway(lab, mode, start=False)
    intruder = lab.host("c", gateway.router, 3, xdp=mode == "xdp")
    gateway.guard('iifname "c" drop')
    gateway.start()
    flows = [gateway.udp(4), gateway.udp(6)]
    wires = {port.node.name: Capture(port) for port in (gateway.a, intruder)}
    for flow in flows:
        wait_fast(*flows)
        (src, src_port), (dst, dst_port) = flow.client.getsockname()[:2], flow.server.getsockname()[:2]
        for port, text in [(intruder, b"forged")] * 50 + [(gateway.a, b"real")]:
            packet = packets.ip(src, dst, packets.udp(src, dst, text, (src_port, dst_port)))
            wires[port.node.name].send(packets.ethernet(port.mac, port.peer.mac, packet))
        assert flow.server.recv(100) == b"real"
        assert flow.delivered(1) == 1


def test_a_mapping_lasts_while_one_side_sends_and_ends_when_it_expires(lab):
    gateway = OffloadGateway(lab)
    gateway.router.sysctl("netfilter/nf_conntrack_udp_timeout_stream", 5)
    one_way, silent = gateway.udp(), gateway.udp()
    wait_fast(one_way, silent)
    wait_fast(silent)

    def has_expired():
        assert one_way.delivered(20) == 20
        return f"dport={silent.server.getsockname()[1]} " not in gateway.conntrack("-L")

    wait_until(has_expired, "the silent connection's entry expires")
    assert silent.delivered(10, reply=True) == 0
    wait_until(lambda: one_way.by_kernel(one_way.delivered) == 0, "the stream is still offloaded")
    assert one_way.delivered(10, reply=True) == 10


def test_a_changed_masquerade_address_is_used_at_once(lab):
    gateway = OffloadGateway(lab)
    flow = gateway.udp()
    flow.wait_path()
    wire = Capture(gateway.b)
    gateway.router.ip("address del 198.19.2.1/24 dev b", "address add 198.19.2.77/24 dev b")
    wait_until(lambda: "198.19.2.1 " not in gateway.conntrack("-L"), "the kernel drops the mapping")
    assert gateway.flows() == []
    assert flow.delivered(40) == 0

    def sources():
        return [socket.inet_ntoa(frame[26:30]) for frame in wire.frames() if frame[23] == socket.IPPROTO_UDP]

    wait_equal(sources, ["198.19.2.77"] * 40, "the sources")


def test_rules_that_must_see_each_packet_keep_working_and_hold_back_only_what_reaches_them(lab):
    gateway = OffloadGateway(lab, start=False)
    third = lab.host("c", gateway.router, 3)
    gateway.start()
    held, other_family = gateway.udp(4), gateway.udp(6)
    other_link = Udp(gateway.router, gateway.a.node, third.node, third.ip4)
    wire = Capture(gateway.b)

    def keeps_dscp():
        wire.take()
        held.delivered()
        return [frame[15] for frame in wire.take() if frame[23] == socket.IPPROTO_UDP] == [0x20] * 40

    for rule, holds in (
        ("limit rate over 1/hour burst 30 packets drop", lambda: held.delivered(200) <= 30),
        ("quota over 5000 bytes drop", lambda: held.delivered(200) < 40),
        ("meta length > 500 drop", lambda: (held.delivered(), held.delivered(size=600)) == (40, 0)),
        ("ip dscp set cs1", keeps_dscp),
    ):
        gateway.guard()
        wait_fast(held, other_family, other_link)
        gateway.guard(f'meta nfproto ipv4 iifname "a" oifname "b" {rule}')
        gateway.wait_offload("partial")
        wait_fast(other_family, other_link)
        assert holds(), rule
        (obstacle,) = gateway.obstacles()
        assert 'chain "inet home guard"' in obstacle["detail"]
        assert "IPv4 connections from a to b" in obstacle["detail"]
    shown = gateway.agent.cli("show", "status").stdout
    assert "rule 1 of the nftables chain" in shown and "the rules allow it in part" in shown
    assert gateway.agent.lookup(gateway.b.ip6, gateway.a.ip6)["path"] == "fast"


def test_a_match_on_dscp_holds_within_an_offloaded_flow(lab):
    gateway = OffloadGateway(lab)
    gateway.guard("ip dscp ef drop", "ip6 dscp ef drop")
    for flow, option in (
        (gateway.udp(4), (socket.IPPROTO_IP, socket.IP_TOS)),
        (gateway.udp(6), (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)),
    ):
        flow.wait_path()
        flow.client.setsockopt(*option, 0xB8)
        assert flow.delivered() == 0


def test_where_no_packet_can_be_accelerated_no_program_is_attached(lab):
    gateway = OffloadGateway(lab)
    connection = gateway.tcp()
    connection.wait_path()
    gateway.guard("limit rate over 1000000/second drop")
    gateway.wait_offload("blocked")
    gateway.wait_hook("a", "off", "no packet can be accelerated")
    assert [bpf.tcx_programs(gateway.a.peer, side) for side in ("ingress", "egress")] == [[], []]
    assert connection.path() == "kernel"
    assert gateway.agent.show("status")["fast_path"]["state"] == "off"
    assert "inet home guard" in gateway.agent.lookup(gateway.b.ip4, gateway.a.ip4)["path_reason"]
    gateway.guard()
    connection.wait_path()


def test_a_connection_with_a_helper_stays_in_the_kernel_and_others_past_its_rule_do_not(lab):
    gateway = OffloadGateway(lab)
    gateway.router.nft(
        """table inet helpers { ct helper ftp { type "ftp" protocol tcp; }
        chain assign { type filter hook prerouting priority filter; tcp dport 21 ct helper set "ftp"; }; }"""
    )
    control = Tcp(gateway.router, gateway.a.node, gateway.b.node, gateway.b.ip4, 21)
    gateway.tcp().wait_path()
    control.exchange(200)
    assert control.path() == "kernel"
    assert gateway.agent.metric("xbabel_permit_decisions_total", result="needs_kernel") > 0


def test_what_the_judgement_does_not_cover_stays_an_obstacle(lab):
    gateway = OffloadGateway(lab)
    connection = gateway.tcp()
    for add, remove in (
        (["iptables-legacy", "-A", "FORWARD", "-j", "ACCEPT"], ["iptables-legacy", "-F"]),
        (
            [
                "nft",
                'table netdev t { chain c { type filter hook ingress device "a" priority 0; counter; }; '
                'chain d { type filter hook egress device "a" priority 0; counter; }; }',
            ],
            ["nft", "delete table netdev t"],
        ),
    ):
        connection.wait_path()
        gateway.router.run(*add)
        gateway.wait_obstacles("firewall")
        assert connection.path() == "kernel"
        gateway.router.run(*remove)


def test_without_the_setting_nothing_is_offloaded_or_loaded_and_the_status_names_it(lab):
    gateway = OffloadGateway(lab, rules=HOME_RULES, start=False)
    del gateway.agent.config["flow_offload"]
    gateway.agent.configure()
    gateway.start()
    gateway.wait_hook("a", "tc")
    connection = gateway.tcp()
    connection.exchange(100)
    assert (connection.path(), gateway.offload_state(), gateway.flows()) == ("kernel", "off", [])
    assert all('"flow_offload": "auto"' in each["remedy"] for each in gateway.wait_obstacles("firewall"))

    def holds_table():
        with open(f"/proc/{gateway.agent.process.pid}/maps") as maps:
            spans = [line.split()[0].split("-") for line in maps if "bpf-map" in line]
        return any(int(end, 16) - int(start, 16) > 32 << 20 for start, end in spans)

    assert not holds_table()
    gateway.agent.reload(flow_offload="auto")
    connection.wait_path()
    assert holds_table()
    gateway.agent.reload(flow_offload="off")
    assert connection.path() == "kernel" and not holds_table()
    wait_equal(lambda: bpf.tcx_programs(gateway.a.peer, "egress"), [], "the learner is detached")
    connection.close()
