"""Offloaded packets are translated and routed as the kernel would have done it."""

import os
import socket

import pytest

from harness import Capture, bpf, packets, wait_equal, wait_until
from harness.offload import OffloadGateway, Tcp, Udp, wait_fast

MODES = ["tc", "xdp"]
PUBLISHED = {4: "198.18.0.80", 6: "2001:db8:80::80"}
IP_MTU, IPV6_MTU = 14, 24


def address(port, version):
    return port.ip4 if version == 4 else port.ip6


def publish(gateway, server, ports):
    """Port N of the published addresses leads to the server's port N + 1000."""
    for port in ports:
        gateway.router.nft(
            f"add rule inet home dstnat ip daddr {PUBLISHED[4]} meta l4proto {{ tcp, udp }} th dport {port} "
            f"dnat ip to {server.ip4}:{port + 1000}\n"
            f"add rule inet home dstnat ip6 daddr {PUBLISHED[6]} meta l4proto {{ tcp, udp }} th dport {port} "
            f"dnat ip6 to [{server.ip6}]:{port + 1000}"
        )


@pytest.mark.parametrize("mode", MODES)
def test_every_kind_of_translation_carries_tcp_and_udp_with_right_checksums(lab, mode):
    gateway = OffloadGateway(lab, mode, start=False)
    a, b, router = gateway.a, gateway.b, gateway.router
    # The router then finishes each checksum itself, and the hosts verify it.
    for name in "ab":
        router.run("ethtool", "-K", name, "tx", "off")
    router.sysctl("ipv4/conf/a/send_redirects", 1)
    publish(gateway, a, [1, 3])
    publish(gateway, b, [2])
    router.nft(
        "flush chain inet home srcnat\n"
        "add rule inet home srcnat th dport 1000 accept\n"
        'add rule inet home srcnat oifname "b" meta l4proto { tcp, udp } masquerade to :2000-2999\n'
        'add rule inet home srcnat iifname "a" masquerade'
    )
    gateway.start()
    connections = []
    for kind in (Tcp, Udp):
        for version in (4, 6):
            for client, server, port, dialled, seen_from in (
                (a, b, 1000, None, a),  # no translation
                (a, b, 999, None, b.peer),  # the source
                (b, a, 1001, 1, b),  # the destination
                (a, b, 1002, 2, b.peer),  # both
                (a, a, 1003, 3, a.peer),  # both, and out of the interface that it came in on
            ):
                connections.append(
                    kind(
                        router,
                        client.node,
                        server.node,
                        address(server, version),
                        port,
                        dialled and (PUBLISHED[version], dialled),
                    )
                )
                assert connections[-1].seen_from == address(seen_from, version)
    wait_fast(*connections)
    for connection in connections:
        if isinstance(connection, Tcp):
            connection.transfer(4)
            connection.transfer(4, upload=True)
            connection.close()
    for host in (a, b):
        counters = host.node.run("nstat", "-az").stdout.splitlines()
        assert {line.split()[1] for line in counters if "CsumErrors" in line} == {"0"}
    if mode == "xdp":
        # What XDP forwards, no later hook sees.
        later = bpf.Program(lab.bpffs / "later", "tc", bpf.TC_NEXT)
        later.attach_tcx(b.peer, "ingress")
        gateway.wait_hook("b", "xdp", "after it")
        wait_fast(connections[-4])
        wait_until(
            lambda: (before := later.seen(), connections[-4].exchange(20), later.seen() == before)[2], "XDP"
        )


@pytest.mark.parametrize("mode", MODES)
def test_an_offloaded_frame_equals_the_kernels_byte_for_byte(lab, mode):
    gateway = OffloadGateway(lab, mode)
    gateway.router.nft('insert rule inet home srcnat oifname "b" meta l4proto udp masquerade to :2000-2999')
    gateway.a.node.sysctl("ipv6/auto_flowlabels", 0)
    flows = [gateway.udp(4), gateway.udp(6)]
    out, into = Capture(gateway.a), Capture(gateway.b)

    def cross(flow, payloads):
        (src, src_port), (dst, dst_port) = flow.client.getsockname()[:2], flow.server.getsockname()[:2]
        into.take()
        for number, payload in enumerate(payloads):
            datagram = packets.udp(src, dst, payload, (src_port, dst_port))
            if number == 0 and ":" not in src:
                datagram = datagram[:6] + bytes(2) + datagram[8:]  # no checksum
            packet = packets.ip(src, dst, datagram, hops=2 + number % 250)
            out.send(packets.ethernet(gateway.a.mac, gateway.a.peer.mac, packet) + bytes(number % 3))
            assert flow.server.recv(2000) == payload
        # As on a wire: XDP pads a short frame, and veth does not.
        frames = [frame.ljust(60, b"\0") for frame in into.take()]
        return [frame for frame in frames if any(payload in frame for payload in payloads)]

    payloads = [os.urandom(size) for size in (*range(8, 300), 1400)]

    def cross_fast(flow):
        flow.wait_path()
        before = gateway.router.kernel_forwarded()
        frames = cross(flow, payloads)
        return gateway.router.kernel_forwarded() - before <= 2 and frames

    fast = [wait_until(lambda: cross_fast(flow), "the packets are offloaded") for flow in flows]
    gateway.agent.stop()
    assert fast == [cross(flow, payloads) for flow in flows]
    assert [len(frames) for frames in fast] == [len(payloads)] * 2


@pytest.mark.parametrize("mode", MODES)
def test_icmp_errors_and_fragments_reach_the_right_host(lab, mode):
    gateway = OffloadGateway(lab, mode)
    gateway.router.ip("link set dev b mtu 1400")
    gateway.b.node.ip("link set dev eth0 mtu 1400")
    flows = {4: gateway.udp(4), 6: gateway.udp(6)}
    for version, flow in flows.items():
        level, mtu, hops = (
            (socket.IPPROTO_IP, IP_MTU, socket.IP_TTL)
            if version == 4
            else (socket.IPPROTO_IPV6, IPV6_MTU, socket.IPV6_UNICAST_HOPS)
        )
        wait_fast(*flows.values())
        flow.client.send(bytes(1420))
        wait_equal(lambda: flow.client.getsockopt(level, mtu), 1400, "the client learns the MTU")
        assert (flow.delivered(5, size=5000), flow.delivered(5, reply=True, size=5000)) == (5, 5)

        flow.wait_path()
        wire = Capture(gateway.a)
        flow.client.setsockopt(level, hops, 1)
        flow.client.send(b"expires")
        wait_until(lambda: "time exceeded" in wire.decode("icmp or icmp6"), "Time Exceeded")
        flow.client.setsockopt(level, hops, 64)
    for flow in flows.values():
        flow.wait_path()
        flow.server.close()
        flow.client.send(b"nobody listens")
        with pytest.raises(ConnectionRefusedError):
            flow.client.recv(100)


def test_with_the_table_full_the_kernel_forwards_the_rest_until_there_is_room(lab):
    gateway = OffloadGateway(lab, limits={"flows": 8})
    connections = [gateway.tcp(4 if number % 2 else 6) for number in range(12)]

    def is_full():
        for connection in connections:
            connection.exchange(20)
        return gateway.agent.metric("xbabel_flows") == 8

    wait_until(is_full, "the table fills")
    wait_until(
        lambda: is_full() and gateway.agent.metric("xbabel_permit_decisions_total", result="table_full"),
        "a refusal",
    )
    assert gateway.agent.metric("xbabel_flows_limit") == 8
    for connection in connections:
        connection.transfer(2)
        connection.close()
    gateway.tcp().wait_path()
    gateway.agent.reload(limits={"flows": 100})
    wait_fast(*(gateway.tcp() for _ in range(6)))
    assert gateway.agent.metric("xbabel_flows_limit") == 128


def test_show_flows_lists_each_direction_with_its_packets_and_bytes(lab):
    gateway = OffloadGateway(lab)
    flow, other = gateway.udp(4), gateway.udp(6)
    client_port, server_port = flow.client.getsockname()[1], flow.server.getsockname()[1]

    def listed():
        return {
            each["in"]["interface"]: each for each in gateway.agent.show("flows", "--prefix", "198.19.1.0/24")
        }

    def counts_a_burst():
        wait_fast(flow, other)
        before = listed()
        by_kernel = flow.by_kernel(lambda: flow.delivered(30, size=72))
        after = listed()
        grown = {
            side: [after[side][key] - before[side][key] for key in ("packets", "bytes")]
            for side in after
            if side in before
        }
        return after if by_kernel == 0 and grown == {"a": [30, 3000], "b": [0, 0]} else None

    outward = wait_until(counts_a_burst, "the counters grow by the burst")["a"]
    assert outward["protocol"] == "udp"
    ends = {"src_port": client_port, "dst": gateway.b.ip4, "dst_port": server_port}
    assert outward["in"] == {"interface": "a", "src": gateway.a.ip4, **ends}
    assert outward["out"] == {"interface": "b", "src": gateway.b.peer.ip4, **ends}
    row = f"a [{gateway.a.ip6}]:{other.client.getsockname()[1]} > [{gateway.b.ip6}]:"
    wait_until(
        lambda: other.path() and row in gateway.agent.cli("show", "flows").stdout, "the table shows it"
    )
    assert gateway.agent.show("flows", "--interface", "wan*") == []
    assert "the rules allow it;" in gateway.agent.cli("show", "status").stdout
    assert gateway.agent.metric("xbabel_flow_offload_active") == 1
    wait_equal(lambda: (gateway.flows(), gateway.agent.metric("xbabel_flows")), ([], 0), "idle flows leave")


def test_a_fin_ends_both_permits(lab):
    gateway = OffloadGateway(lab)
    connection = gateway.tcp()
    connection.wait_path()
    connection.client.shutdown(socket.SHUT_WR)
    assert connection.server.recv(1) == b""
    assert gateway.flows() == []
    connection.transfer(2)


def test_a_restored_mark_stays_on_the_packet_and_chooses_its_route(lab):
    gateway = OffloadGateway(lab, start=False)
    router, far = gateway.router, gateway.b.node
    near, second = lab.link(router, far, 3, ("c", "eth1"))
    far.own(*PUBLISHED.values())
    router.default_via(gateway.b)
    router.ip(f"route add default via {second.ip4} table 7", "rule add fwmark 0x100/0x3f00 lookup 7")
    router.ip(
        f"-6 route add default via {second.link_local} dev c table 7",
        "-6 rule add fwmark 0x100/0x3f00 lookup 7",
    )
    router.nft(
        """add rule inet home srcnat oifname "c" masquerade
        table inet balance { chain restore { type filter hook prerouting priority mangle;
            iifname "a" ct state new tcp dport 5001 ct mark set 0x100
            iifname "a" meta mark set ct mark; }; }"""
    )
    marked = bpf.Program(lab.bpffs / "marked", "tc", bpf.TC_NEXT, mark=0x100)
    marked.attach_tcx(near, "egress")
    gateway.start()
    for version in (4, 6):
        by_rule, by_main = (
            Tcp(router, gateway.a.node, far, PUBLISHED[version], port) for port in (5001, 5002)
        )
        assert (by_rule.seen_from, by_main.seen_from) == (
            address(near, version),
            address(gateway.b.peer, version),
        )
        wait_fast(by_rule, by_main)
        before = marked.seen()
        by_rule.exchange(200)
        assert marked.seen() - before >= 200
        by_rule.transfer(8, upload=True)
    assert gateway.obstacles() == []
    by_rule.wait_path()
    assert {each["out"]["interface"] for each in gateway.flows() if each["mark"] == 0x100} == {"c"}

    # A route of the other table changes.
    by_rule.wait_path()
    router.ip("-6 route replace blackhole default table 7")
    assert gateway.flows() == []
    before = marked.seen()
    by_rule.client.send(b"held")
    assert marked.seen() == before
    router.ip(f"-6 route replace default via {second.ip6} table 7")
    assert by_rule.server.recv(10) == b"held"
    by_rule.wait_path()
    by_rule.close()
