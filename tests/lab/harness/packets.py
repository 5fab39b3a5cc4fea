"""Builds frames byte by byte."""

import socket
import struct

from .node import family_of

ETHERNET_HEADER = 14


def packed(address: str) -> bytes:
    return socket.inet_pton(family_of(address), address)


def checksum(data: bytes) -> int:
    padded = data + bytes(len(data) % 2)
    total: int = sum(struct.unpack(f"!{len(padded) // 2}H", padded))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


def udp(src: str, dst: str, payload: bytes, ports: tuple[int, int] = (40000, 40000)) -> bytes:
    length = 8 + len(payload)
    header = struct.pack("!HHH", *ports, length)
    pseudo_header = packed(src) + packed(dst) + struct.pack("!HH", socket.IPPROTO_UDP, length)
    return header + struct.pack("!H", checksum(pseudo_header + header + payload) or 0xFFFF) + payload


def tcp(
    src: str, dst: str, payload: bytes, ports: tuple[int, int], numbers: tuple[int, int], flags: int
) -> bytes:
    """`numbers` are the sequence and the acknowledgment number."""
    header = struct.pack("!HHIIBBH", *ports, *(each % 2**32 for each in numbers), 0x50, flags, 60000)
    pseudo_header = packed(src) + packed(dst) + struct.pack("!HH", socket.IPPROTO_TCP, 20 + len(payload))
    return header + struct.pack("!HH", checksum(pseudo_header + header + payload), 0) + payload


def ip(
    src: str,
    dst: str,
    payload: bytes,
    protocol: int = socket.IPPROTO_UDP,
    hops: int = 64,
    options: bytes = b"",
    flags: int = 0x4000,
) -> bytes:
    """`options` and `flags` (Don't Fragment by default) are IPv4's."""
    addresses = packed(src) + packed(dst)
    if family_of(dst) == socket.AF_INET6:
        return struct.pack("!IHBB", 6 << 28, len(payload), protocol, hops) + addresses + payload
    length = 20 + len(options)
    head = struct.pack("!BBHHHBB", 0x40 | length // 4, 0, length + len(payload), 0, flags, hops, protocol)
    return head + struct.pack("!H", checksum(head + addresses + options)) + addresses + options + payload


def classed(packet: bytes, traffic_class: int, flow_label: int = 0) -> bytes:
    """An IPv4 packet has no flow label, and here no options."""
    if packet[0] >> 4 == 6:
        return struct.pack("!I", 6 << 28 | traffic_class << 20 | flow_label) + packet[4:]
    head = bytes([packet[0], traffic_class]) + packet[2:10]
    return head + struct.pack("!H", checksum(head + packet[12:20])) + packet[12:]


def ethernet(src_mac: str, dst_mac: str, packet: bytes) -> bytes:
    ethertype = b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00"
    return bytes.fromhex((dst_mac + src_mac).replace(":", "")) + ethertype + packet
