"""Routers that share one channel without split horizon, as radios do."""

from signal import SIGTERM

import pytest
from harness import wait_equal
from harness.router import HELLO
from harness.shapes import address, prefixes

# A ring of five, and two more beside r1 and r2, so that r1 has a crowd of neighbours.
IN_RANGE = [{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 0}, {1, 5}, {2, 5}, {1, 6}, {2, 6}]


def start(lab, kind, node):
    announce = prefixes(node)[:1]
    if kind == "babeld":
        return lab.babeld(node, announce=announce, options="type wireless")
    if kind == "bird":
        return lab.bird(node, announce=announce, options="type wireless;")
    interface = {"name": "to-*", "type": "wireless", "hello_interval": HELLO}
    return lab.xbabel(node, interfaces=[interface], announce=[{"dst": announce[0]}])


@pytest.mark.parametrize("others", ["xbabel", "babeld", "bird"])
def test_sigterm_in_a_crowd_moves_traffic_to_an_unfeasible_path_without_loss(lab, others):
    nodes = lab.nodes(*(f"r{index}" for index in range(7)))
    ports = lab.bridge("air", nodes)
    for here, port in enumerate(ports):
        port.node.own(address(port.node))
        far = [other.mac for there, other in enumerate(ports) if {here, there} not in IN_RANGE]
        port.drop_incoming(f"ether saddr {{ {', '.join(far)} }}")
    routers = [start(lab, "xbabel" if node is nodes[1] else others, node) for node in nodes]

    def next_hop(at, to):
        return (nodes[at].route(prefixes(nodes[to])[0]) or {}).get("gateway")

    hops = [(0, 2, 1), (2, 0, 1), (1, 2, 2), (1, 0, 0), (4, 2, 3), (3, 2, 2), (3, 0, 4), (4, 0, 0)]
    wait_equal(
        lambda: [next_hop(at, to) for at, to, _ in hops],
        [ports[via].link_local for _, _, via in hops],
        "the ring settles",
        timeout=120,
    )
    streams = [
        lab.stream(nodes[a], address(nodes[a]), nodes[b], address(nodes[b])) for a, b in [(0, 2), (2, 0)]
    ]
    for stream in streams:
        stream.flow()
    routers[1].stop(SIGTERM)
    for stream in streams:
        stream.assert_lossless()
    assert next_hop(0, 2) == ports[4].link_local
