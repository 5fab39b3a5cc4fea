"""Links without an Ethernet header."""

import fcntl
import os
import select
import struct

import pytest

from harness import Capture, packets, wait_equal
from harness.gateway import Gateway

TUNSETIFF, IFF_TUN_NO_PI = 0x400454CA, 0x1001


class Tun:
    """The test is the host at its far end."""

    def __init__(self, router, name, net):
        with router.entered():
            self.file = open("/dev/net/tun", "r+b", buffering=0)
        fcntl.ioctl(self.file, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN_NO_PI))
        router.ip(f"link set dev {name} mtu 1400 up", f"address add 198.19.{net}.1/24 dev {name}",
                  f"address add 2001:db8:ff:{net}::1/64 dev {name}")
        self.ip4, self.ip6 = f"198.19.{net}.2", f"2001:db8:ff:{net}::2"

    def send(self, packet):
        self.file.write(packet)

    def receive(self):
        return self.file.read(2000) if select.select([self.file], [], [], 0.2)[0] else None


class Wire:
    """A host on Ethernet, seen as a Tun is."""

    def __init__(self, port):
        self.port, self.capture, self.ip4, self.ip6 = port, Capture(port), port.ip4, port.ip6
        self.waiting = []

    def send(self, packet):
        self.capture.send(packets.ethernet(self.port.mac, self.port.peer.mac, packet))

    def receive(self):
        if not self.waiting and select.select([self.capture], [], [], 0.2)[0]:
            macs = (self.port.peer.mac, self.port.mac)
            self.waiting = [frame[14:] if frame == packets.ethernet(*macs, frame[14:]) else b"a wrong header"
                            for frame in self.capture.take()]
        return self.waiting.pop(0) if self.waiting else None


@pytest.mark.parametrize("mode", ["auto", "xdp"])
def test_tc_forwards_between_ethernet_and_tunnels_in_every_direction(lab, mode):
    gateway = Gateway(lab, mode)
    wire, one, other = Wire(gateway.b), Tun(gateway.router, "tun1", 11), Tun(gateway.router, "tun2", 12)
    gateway.wait_hook("tun2", "tc", "Ethernet header")

    def crossing(sender, receiver, src, dst):
        """Whether the right bytes arrived, and how many packets the kernel forwarded."""
        datagram = packets.udp(src, dst, os.urandom(1300))
        before = gateway.router.kernel_forwarded()
        sender.send(packets.ip(src, dst, datagram))
        arrived = packets.ip(src, dst, datagram, hops=63) in iter(receiver.receive, None)
        return arrived, gateway.router.kernel_forwarded() - before

    with one.file, other.file:
        for sender, receiver in ((wire, one), (one, wire), (one, other)):
            for pair in ((sender.ip4, receiver.ip4), (sender.ip6, receiver.ip6)):
                wait_equal(lambda: crossing(sender, receiver, *pair), (True, 0), f"{pair} on the fast path")
