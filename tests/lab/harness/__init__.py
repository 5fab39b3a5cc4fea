"""Builds small networks of namespaces, runs routers in them, and watches real packets.

    def test_a_prefix_crosses_a_link(lab):
        a, b = lab.nodes("a", "b")
        lab.link(a, b)                                    # "to-b" in a, "to-a" in b
        lab.babeld(a, announce=["::/0 from 2001:db8:a::/48"])
        lab.xbabel(b)
        wait_until(lambda: b.route("::/0 from 2001:db8:a::/48"), "b learns the default")
"""

from .agent import Xbabel
from .capture import Capture
from .lab import Lab
from .node import Node, Port
from .peers import Babeld, Bird, Frr
from .probe import Prober
from .process import Process, Unavailable, require
from .router import HELLO, Router, pair_json
from .stream import Loss, Stream
from .wait import wait_equal, wait_until

__all__ = [
    "Babeld",
    "Bird",
    "Capture",
    "Frr",
    "HELLO",
    "Lab",
    "Loss",
    "Node",
    "Port",
    "Prober",
    "Process",
    "Router",
    "Stream",
    "Unavailable",
    "Xbabel",
    "pair_json",
    "require",
    "wait_equal",
    "wait_until",
]
