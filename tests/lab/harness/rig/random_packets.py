"""Packets that belong to no connection, for random machines."""

import socket
from random import Random

from .. import packets
from .addresses import DESTINATIONS, LINKS, SOURCES, address_on


def random_batch(random: Random, size: int, tag: bytes, host: int) -> list[tuple[str, bytes]]:
    """The same `random` gives the same packets, but for `tag` and for `host`, in which their sources end.

    Linux limits the rate of some errors for each source, so a source sends few packets.
    """
    batch = []
    for number in range(size):
        version, link = random.choice([4, 6]), random.choice(LINKS)
        behind = link if random.random() < 0.8 else random.choice(LINKS)
        src = f"{SOURCES[version][behind]}{(host + number) % 250 + 1}"
        dst = random.choice(DESTINATIONS[version]) + "9"
        if random.random() < 0.1:
            dst = address_on(random.choice(LINKS), 2, version)
        if random.random() < 0.02:
            src = address_on(random.choice(LINKS), 1, 4) if version == 4 else src
        payload = (tag * 200)[: random.choice([40] * 6 + [600, 1240, 1330, 1390])]
        ports = (random.randrange(1024, 60000), random.choice([53, 443, 5000]))
        protocol = random.choice([socket.IPPROTO_UDP] * 6 + [socket.IPPROTO_TCP] * 3 + [253])
        hops = random.choice([64] * 30 + [1])
        flags = random.choice([0x4000] * 4 + [0])
        data = packets.ip(src, dst, packets.udp(src, dst, payload, ports), protocol, hops, flags=flags)
        traffic_class = random.choice([0, 0, 0, 0x08, 0x10, 0xB8])
        label = random.choice([0, random.getrandbits(20)])
        batch.append((link, packets.classed(data, traffic_class, label)))
    return batch
