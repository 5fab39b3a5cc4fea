"""All that a user can see of a router, beside its packets."""

import json
import re
import socket
from collections import Counter
from dataclasses import dataclass

from .twin import Twin


@dataclass(frozen=True)
class Entry:
    state: str  # empty for UDP
    mark: int
    seconds: int


def conntrack_of(twin: Twin) -> dict[str, Entry]:
    """TCP and UDP, by the protocol and both tuples."""
    entries = {}
    for line in twin.router.run("conntrack", "-L").stdout.splitlines():
        if found := re.match(r"(tcp|udp) +\d+ (\d+) ([A-Z_2]*).* mark=(\d+)", line):
            key = " ".join([found[1], *re.findall(r"(?:src|dst|sport|dport)=\S+", line)])
            entries[key] = Entry(found[3], int(found[4]), int(found[2]))
    return entries


def client_port(key: str) -> int:
    return int(re.findall(r"sport=(\d+)", key)[0])


def counters_of(twin: Twin) -> dict[str, str]:
    """Those of named objects and of the elements of sets. Offload is known to skip a rule's own."""
    counters = {}
    for item in json.loads(twin.router.run("nft", "--json", "list", "ruleset").stdout)["nftables"]:
        [(kind, body)] = item.items()
        if kind in ("counter", "quota", "set", "map"):
            values = [body.get(key) for key in ("packets", "bytes", "used")]
            elements = sorted(map(str, body.get("elem", [])))
            counters[f"{kind} {body['table']} {body['name']}"] = str([values, elements])
    for line in twin.router.run("ipset", "save").stdout.splitlines():
        if line.startswith("add "):
            counters[" ".join(line.split()[:3])] = line
    return counters


def classes_of(twin: Twin) -> Counter[str]:
    """Packets by link and class of its qdisc."""
    counted: Counter[str] = Counter()
    for link in twin.shaped:
        for text in twin.router.run("tc", "-s", "class", "show", "dev", link).stdout.split("class ")[1:]:
            counted[f"{link} {text.split()[1]}"] = int(text.split(" bytes ")[1].split()[0])
    return counted


def is_tcp_or_udp(frame: bytes) -> bool:
    return frame[23 if frame[14] >> 4 == 4 else 20] in (socket.IPPROTO_TCP, socket.IPPROTO_UDP)


def describe(frame: bytes) -> str:
    family, start, size, protocol = (
        (socket.AF_INET, 26, 4, 23) if frame[14] >> 4 == 4 else (socket.AF_INET6, 22, 16, 20)
    )
    src, dst = (socket.inet_ntop(family, frame[at:][:size]) for at in (start, start + size))
    rest = frame[start:][2 * size:][:16].hex()
    header = f"{frame[14:18].hex()}, protocol {frame[protocol]}"
    return f"{src} > {dst} for host {frame[5]}, {header}, {len(frame)} bytes, {rest}"
