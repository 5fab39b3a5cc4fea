"""What a packet costs behind stateful rules and masquerade, with flow offload and without it."""

import argparse
import ipaddress
import os
import random
import select
import shlex
import socket
import struct
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from agent import on_one_cpu
from harness import Lab, linux, packets
from harness.agent import binary
from harness.machine import run_in_guest
from replay import CLIENTS, RULES, SERVERS, Messages, Site, wait_judged
from report import markdown
from samples import Figure

Traffic = list[tuple[str, bytes]]
Timers = dict[str, Callable[[], float]]

FLOWTABLE = """
add flowtable inet gateway fast { hook ingress priority 0; devices = { lan, wan }; }
insert rule inet gateway forward meta l4proto udp flow add @fast
"""
RATE_LIMIT = "insert rule inet gateway forward limit rate over 100000000/second drop\n"
RESTORED_MARK = "insert rule inet gateway forward meta mark set ct mark\n"
GUEST_MODULES = [
    "veth",
    "sch_ingress",
    "cls_bpf",
    "crc32c_generic",
    "nf_tables",
    "xfrm_user",
    "nft_ct",
    "nft_masq",
    "nft_chain_nat",
    "nf_conntrack_netlink",
    "nft_flow_offload",
    "nf_flow_table_inet",
]
SO_TIMESTAMPNS = 35
SHORT_ROUNDS = 60  # for each round that was asked for


def endpoints(version: int, count: int) -> list[tuple[str, str, int]]:
    """Clients, servers and the clients' ports. No two clash, so masquerade keeps each port."""
    clients, servers = (ipaddress.ip_network(networks[version]) for networks in (CLIENTS, SERVERS))
    chosen = [
        (str(clients[2 + i % 251]), str(servers[2 + i % 30_011]), 1024 + i % 60_013) for i in range(count)
    ]
    random.Random(1).shuffle(chosen)
    return chosen


def datagram(src: str, dst: str, ports: tuple[int, int]) -> bytes:
    return packets.ip(src, dst, packets.udp(src, dst, bytes(18), ports))


def segment(
    src: str, dst: str, ports: tuple[int, int], numbers: tuple[int, int], flags: int, size: int
) -> bytes:
    head = struct.pack("!HHIIBBH", *ports, *numbers, 5 << 4, flags, 60_000)
    pseudo_header = (
        packets.packed(src) + packets.packed(dst) + struct.pack("!HH", socket.IPPROTO_TCP, 20 + size)
    )
    checksum = struct.pack("!H", packets.checksum(pseudo_header + head))
    return packets.ip(src, dst, head + checksum + bytes(2 + size), socket.IPPROTO_TCP)


def short_connections(site: Site, count: int) -> Traffic:
    """A handshake, a request, a response and a close: ten segments."""
    fin, syn, ack = 1, 2, 16
    script = [
        (0, syn, 0),
        (1, syn | ack, 0),
        (0, ack, 0),
        (0, ack, 100),
        (1, ack, 0),
        (1, ack, 500),
        (0, ack, 0),
        (0, fin | ack, 0),
        (1, fin | ack, 0),
        (0, ack, 0),
    ]
    traffic = []
    for client, server, port in endpoints(4, count):
        ends = [("lan", client, server, (port, 443)), ("wan", server, site.wan_address(4), (443, port))]
        numbers = [1000, 5000]
        for side, flags, size in script:
            link, src, dst, ports = ends[side]
            acknowledged = numbers[1 - side] if flags & ack else 0
            traffic.append((link, segment(src, dst, ports, (numbers[side], acknowledged), flags, size)))
            numbers[side] += size + bool(flags & (syn | fin))
    return traffic


def lasting_flows(sites: list[Site], version: int, count: int) -> dict[str, Messages]:
    """UDP from the clients, in connections that the kernel calls assured."""
    chosen = endpoints(version, count)
    outward = [("lan", datagram(client, server, (port, 443))) for client, server, port in chosen]
    public = sites[0].wan_address(version)
    replies = [("wan", datagram(server, public, (443, port))) for _, server, port in chosen]
    prepared = {site.name: site.prepare(outward) for site in sites}
    for site in sites:
        site.nanoseconds(prepared[site.name])
        site.nanoseconds(site.prepare(replies))
    time.sleep(2.1)
    for site in sites:
        for _ in range(3 if site.agent is None else 60):
            site.nanoseconds(prepared[site.name])
    # In the order in which they were learnt, the permits would be read like an array.
    random.Random(2).shuffle(outward)
    return {site.name: site.prepare(outward) for site in sites}


def lasting_tcp_flows(sites: list[Site], count: int) -> dict[str, Messages]:
    """As lasting_flows(), but each client repeats one segment of an established connection."""
    syn, ack = 0x02, 0x10
    public = sites[0].wan_address(4)
    handshakes, outward = [], []
    for client, server, port in endpoints(4, count):
        outward.append(("lan", segment(client, server, (port, 443), (1, 1), ack, 6)))
        handshakes += [
            ("lan", segment(client, server, (port, 443), (0, 0), syn, 0)),
            ("wan", segment(server, public, (443, port), (0, 1), syn | ack, 0)),
            outward[-1],
        ]
    for site in sites:
        site.nanoseconds(site.prepare(handshakes))
        prepared = site.prepare(outward)
        for _ in range(3 if site.agent is None else 100):
            site.nanoseconds(prepared)
    random.Random(2).shuffle(outward)
    return {site.name: site.prepare(outward) for site in sites}


def compare(timers: Timers, rounds: int) -> dict[str, list[float]]:
    """The contenders take turns in a shuffled order. The cost of sending is taken off in each round."""
    costs: dict[str, list[float]] = {name: [] for name in timers if name != "sender"}
    for _ in range(rounds):
        times = {name: timers[name]() for name in random.sample(list(timers), len(timers))}
        for name, values in costs.items():
            values.append(times[name] - times.get("sender", 0))
    return costs


def row(title: str, costs: dict[str, list[float]], rival: str = "kernel", own: str = "xbabel") -> list[str]:
    ratio = Figure.of([ours / theirs for ours, theirs in zip(costs[own], costs[rival])])
    return [title, Figure.of(costs[rival]).text(), Figure.of(costs[own]).text(), ratio.text(2)]


def timers_of(
    sites: list[Site], messages: dict[str, Messages], seconds: float = 0.003, arrive: bool = True
) -> Timers:
    def timer(site: Site) -> Callable[[], float]:
        def measure() -> float:
            # This fills the caches, and relearns the permits that lapsed during the others' turns.
            site.nanoseconds(messages[site.name], seconds if site.agent or seconds < 1 else 0, arrive)
            return site.nanoseconds(messages[site.name], seconds, arrive)

        return measure

    return {site.name: timer(site) for site in sites}


def sender_only(lab: Lab) -> Site:
    """Its router drops each packet as it arrives."""
    site = Site(lab, "sender")
    for port in (site.lan, site.wan):
        assert port.peer is not None
        site.drop_on(port.peer)
    return site


def lasting_rows(rounds: int) -> Iterator[list[str]]:
    kinds = [(4, False, ""), (6, False, ""), (4, False, RESTORED_MARK), (4, True, "")]
    for version, tcp, rules, count in [(*kind, count) for kind in kinds for count in (1000, 100_000)]:
        with Lab() as lab:
            ours = Site(lab, "xbabel", rules, flow_offload="auto")
            sites = [sender_only(lab), Site(lab, "kernel", rules), ours]
            messages = lasting_tcp_flows(sites, count) if tcp else lasting_flows(sites, version, count)
            before = ours.path_counts()
            # A turn with many flows lasts a whole lease, so that it pays for one renewal of each permit.
            if count > 1000:
                costs = compare(timers_of(sites, messages, seconds=1), rounds)
            else:
                costs = compare(timers_of(sites, messages), SHORT_ROUNDS * rounds)
            flows = f"{count:,} IPv{version} {'TCP ' * tcp}flows{' with a restored mark' if rules else ''}"
            yield row(f"{flows}, {ours.offloaded_since(before):.1%} offloaded", costs)


def unaccelerated_rows(rounds: int) -> Iterator[list[str]]:
    rounds *= SHORT_ROUNDS
    with Lab() as lab:
        routers = [Site(lab, "kernel"), Site(lab, "xbabel", flow_offload="auto")]
        sites = [sender_only(lab), *routers]
        # A SYN ends the entry that the last turn left, so each connection pays for its entry's end too.
        traffic = short_connections(sites[0], 500)
        timers = timers_of(sites, {site.name: site.prepare(traffic) for site in sites})
        yield row("TCP connections of ten packets", compare(timers, rounds))

        queries = [
            ("lan", datagram(client, "198.19.1.1", (port, 53))) for client, _, port in endpoints(4, 1000)
        ]
        inward, outward = {site.name: site.prepare(queries) for site in sites}, {}
        empty = [(bytes(18), b"")] * len(queries)
        for site in routers:
            server, client = site.router.socket(socket.AF_INET), site.router.socket(socket.AF_INET)
            linux.deepen_receive_buffer(server)
            server.bind(("198.19.1.1", 53))
            inward[site.name].afterwards = Messages(server, empty).receive
            client.connect((site.wan.ip4, 53))
            outward[site.name] = Messages(client, empty)
        timers = timers_of(sites, inward, arrive=False)
        yield row("UDP to a socket of the router's", compare(timers, rounds))
        yield row("UDP from one", compare(timers_of(routers, outward), rounds))
    with Lab() as lab:
        sites = [
            sender_only(lab),
            Site(lab, "kernel", RATE_LIMIT),
            Site(lab, "xbabel", RATE_LIMIT, flow_offload="auto"),
            Site(lab, "off", RATE_LIMIT, flow_offload="off"),
            Site(lab, "partly", RATE_LIMIT.replace("limit", "meta nfproto ipv4 limit"), flow_offload="auto"),
        ]
        costs = compare(timers_of(sites, lasting_flows(sites, 4, 1000)), rounds)
        yield row("A rate limit holds back all traffic", costs)
        yield row("It holds back only these packets' family", costs, own="partly")
        yield row("`flow_offload` is off", costs, own="off")


def flowtable_row(rounds: int) -> list[str]:
    with Lab() as lab:
        rival, ours = Site(lab, "flowtable", FLOWTABLE), Site(lab, "xbabel", flow_offload="auto")
        sites = [sender_only(lab), rival, ours]
        messages = lasting_flows(sites, 4, 1000)
        if rival.flowtable_entries() != 1000:
            raise RuntimeError("the flowtable did not take every flow")
        before = ours.path_counts()
        costs = compare(timers_of(sites, messages, seconds=1), rounds)
        share = ours.offloaded_since(before)
        return row(f"1,000 IPv4 flows, {share:.1%} offloaded, against the flowtable", costs, "flowtable")


def guest_row(rounds: int) -> list[str]:
    command = [
        "env",
        f"XBABEL_BIN={binary()}",
        f"PYTHONPATH={os.path.abspath(os.environ['PYTHONPATH'])}",
        sys.executable,
        os.path.abspath(__file__),
        f"--rounds={rounds}",
        "--parts=guest",
    ]
    with tempfile.TemporaryDirectory() as directory:
        passed, console = run_in_guest(Path(directory), GUEST_MODULES, shlex.join(command), timeout=900)
    if not passed:
        raise RuntimeError(console)
    return next(line for line in console.splitlines() if "\t" in line).split("\t")


def arrival_times(wire: socket.socket) -> Iterator[float]:
    while select.select([wire], [], [], 0)[0]:
        seconds, nanoseconds = struct.unpack("qq", wire.recvmsg(2000, 64)[1][0][2])
        yield seconds + nanoseconds / 1e9


def judging(rounds: int) -> str:
    """From a commit to a ruleset of 20,000 rules until it is approved, beside Hellos every 50 ms."""
    with Lab() as lab:
        rules = "".join(
            f"insert rule inet gateway forward ip saddr 198.18.{i >> 8}.{i & 255} tcp dport {1 + i} drop\n"
            for i in range(20_000)
        )
        router, neighbour = lab.nodes("router", "neighbour")
        far = lab.link(router, neighbour, 1, ("lan", "lan"))[1]
        router.nft(RULES + rules)
        agent = lab.xbabel(router, interfaces=[{"name": "lan", "hello_interval": 0.05}], flow_offload="auto")

        wait_judged(agent)
        wire = neighbour.socket()
        wire.bind(("::", 6696))
        group = packets.packed("ff02::1:6") + struct.pack("I", far.index)
        wire.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group)
        wire.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        linux.deepen_receive_buffer(wire)
        seconds = []
        for number in range(rounds):
            time.sleep(1)  # the agent rests after a costly judgement
            router.nft(f"add chain inet gateway extra{number}")
            start = time.monotonic()
            wait_judged(agent)
            seconds.append(time.monotonic() - start)
        if agent.show("status")["fast_path"]["flow_offload"] != "allowed":
            raise RuntimeError("the rules were not approved")
        times = list(arrival_times(wire))
        gap = max(later - earlier for earlier, later in zip(times, times[1:]))
        return (
            f"A ruleset of 20,000 rules is judged {Figure.of(seconds).text(2)} s after a commit. "
            f"Meanwhile 50 ms Hellos were at most {1000 * gap:.0f} ms apart."
        )


def main() -> None:
    parts = ["lasting", "unaccelerated", "flowtable", "judging"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--parts", nargs="*", choices=[*parts, "guest"], default=parts)
    options = parser.parse_args()
    rows: list[list[str]] = []
    with on_one_cpu():
        if "guest" in options.parts:
            return print("\t".join(flowtable_row(options.rounds)))
        if "lasting" in options.parts:
            rows += lasting_rows(options.rounds)
        if "unaccelerated" in options.parts:
            rows += unaccelerated_rows(options.rounds)
    if "flowtable" in options.parts:
        rows.append(guest_row(options.rounds))
    print("Behind stateful rules and masquerade, in ns a packet", end="\n\n")
    print(markdown(["Traffic", "Without xbabel", "With it", "Ratio"], rows), end="\n\n")
    if "judging" in options.parts:
        print(judging(options.rounds), end="\n\n")


if __name__ == "__main__":
    main()
