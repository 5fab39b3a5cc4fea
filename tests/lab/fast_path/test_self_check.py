"""The agent compares its maps with the kernel's own answers."""

import socket
import struct

from harness import Capture, packets, wait_equal, wait_until
from harness.two_ways import TwoWays, far_host


def redirect(gateway, dst, to):
    """Gives the router's kernel another gateway for one address. No event tells of that, and no dump."""
    router, own = gateway.router, gateway.b.peer
    quoted = packets.ip(own.ip4, dst, packets.udp(own.ip4, dst, b""), socket.IPPROTO_ICMP)[:20] + bytes(8)
    body = packets.packed(to) + quoted
    message = b"\x05\x01" + struct.pack("!H", packets.checksum(b"\x05\x01" + body)) + body
    frame = packets.ethernet(
        gateway.b.mac, own.mac, packets.ip(gateway.b.ip4, own.ip4, message, socket.IPPROTO_ICMP)
    )
    router.ip(f"neighbour add {to} dev b lladdr {gateway.b.mac}")
    for key, value in (
        ("all/secure_redirects", 0),
        ("b/secure_redirects", 0),
        ("all/accept_redirects", 1),
        ("b/accept_redirects", 1),
    ):
        router.sysctl(f"ipv4/conf/{key}", value)
    sender = Capture(gateway.b)
    wait_until(
        lambda: sender.send(frame) or router.ip_json(f"route get {dst}")[0]["gateway"] == to,
        "the redirect is taken",
    )


def test_a_destination_on_which_the_kernel_disagrees_is_the_kernels_until_it_agrees(lab):
    gateway = TwoWays(lab)
    agent, dst = gateway.agent, far_host(4)
    gateway.router.ip(f"route add {dst} via {gateway.b.ip4}")
    gateway.wait_way("fast by b")
    sent = Capture(gateway.b)
    wait_until(lambda: agent.metric("xbabel_self_checks_total") > 10, "the agent checks itself")
    assert agent.metric("xbabel_withheld_destinations") == 0
    assert not [frame for frame in sent.frames() if frame[12:14] == b"\x08\x00"]

    redirect(gateway, dst, "198.19.2.3")
    assert "ICMP redirects" in gateway.wait_obstacles("sysctl")[0]["detail"]
    gateway.router.sysctl("ipv4/conf/all/accept_redirects", 0)
    [obstacle] = gateway.wait_obstacles("self_check")
    assert f"{dst}/32" in obstacle["detail"] and "via 198.19.2.3 dev b by the kernel" in obstacle["detail"]
    gateway.wait_way("kernel by b", "fast by b")
    assert gateway.way(gateway.a.ip4, far_host(4, 2)) == "fast by b"
    assert agent.metric("xbabel_withheld_destinations") == 1
    checks = agent.metric("xbabel_self_checks_total")
    wait_until(lambda: agent.metric("xbabel_self_checks_total") > checks + 10, "more checks")
    assert agent.log().count("disagree") == 1

    gateway.router.ip("route flush cache")
    wait_equal(lambda: agent.metric("xbabel_withheld_destinations"), 0, "the destination comes back")
    gateway.wait_way("fast by b")
