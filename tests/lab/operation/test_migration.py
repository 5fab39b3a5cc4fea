"""Moving from babeld: its files and its control protocol, compared with babeld itself."""

import json
import socket

import pytest

from harness import wait_equal, wait_until
from harness.agent import binary

SECRET = "a shared secret"

PLAIN = "interface to-up hello-interval 1\ninterface to-down hello-interval 1"

AS_PEOPLE_WRITE_IT = f"""# A gateway.
key id site type hmac-sha256 value {SECRET.encode().hex().upper()}
interface to-up  wired true \t
interface to-down faraway true
interface to-up rxcost 300 channel 6
interface "to-down" key site
router-id 02:00:00:00:00:00:00:42
in deny ip 2001:db8:bad::1/48
in ge 56 metric 1000
out ip 198.18.9.77/24 metric 7 if to-down
redistribute local ip 2001:db8:2::/48
redistribute local deny
redistribute ip ::/0 le 0 src-prefix 2001:db8:a::/48 metric 50
redistribute ip 198.18.0.0/15 proto 3 eq 24
default hello-interval 1"""

UPSTREAM = ["2001:db8:9::/48", "2001:db8:bad:1::/64", "2001:db8:9:1::/64", "198.18.9.0/24"]


def gateway(lab, prefix, key):
    """A router between two babelds. Returns its node and the babeld that listens to it."""
    up, node, down = lab.nodes(*(prefix + name for name in ("up", "gateway", "down")))
    lab.link(node, up, 1, ("to-up", "to-gateway"))
    lab.link(node, down, 2, ("to-down", "to-gateway"))
    node.own("2001:db8:2::1", "198.18.2.1")
    node.ip(
        "route add ::/0 via 2001:db8:ff:1::2 proto static",
        "route add 198.18.5.0/24 via 198.19.1.2",
        "route add 198.18.6.0/25 via 198.19.1.2",
    )
    lab.babeld(up, announce=UPSTREAM)
    return node, lab.babeld(down, key=key)


def learnt_by(babeld):
    routes = babeld.dump("route")
    return sorted((r["prefix"], r["from"], int(r["refmetric"])) for r in routes if r["installed"] == "yes")


@pytest.mark.parametrize(
    "text, key, relayed, own",
    [(PLAIN, None, [96, 96, 96, 96], 6), (AS_PEOPLE_WRITE_IT, SECRET, [96, 103, 1096], 3)],
    ids=["plain", "as people write it"],
)
def test_a_neighbour_learns_the_same_from_babeld_and_from_the_conversion(lab, text, key, relayed, own):
    old, witness_of_babeld = gateway(lab, "old-", key)
    lab.babeld(old, config=text)
    new, witness_of_xbabel = gateway(lab, "new-", key)
    converted = new.run(
        binary(), "convert", old.directory / "babeld.conf", "--key-dir", new.directory / "keys"
    )
    assert SECRET.encode().hex() not in (converted.stdout + converted.stderr).lower()
    lab.xbabel(new, json.loads(converted.stdout))

    def summary():
        routes = learnt_by(witness_of_babeld)
        metrics = sorted(metric for dst, _, metric in routes if dst in UPSTREAM)
        return metrics, len(routes) - len(metrics)

    wait_equal(summary, (relayed, own), "babeld has announced everything")
    wait_equal(
        lambda: learnt_by(witness_of_xbabel), learnt_by(witness_of_babeld), "xbabel announces the same"
    )


def test_babeld_s_tools_get_the_same_fields_from_xbabel(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b, 1)
    babeld = lab.babeld(a, announce=["2001:db8:a::/48"])
    lab.xbabel(b, announce=[{"dst": "2001:db8:b::/48"}], babeld_control={"listen": "[::1]:33123"})
    wait_until(
        lambda: a.route("2001:db8:b::/48") and b.route("2001:db8:a::/48"), "both have the other's route"
    )

    tool = b.socket(kind=socket.SOCK_STREAM)
    tool.connect(("::1", 33123))
    tool.sendall(b"monitor\n")
    lines = (line.split() for line in tool.makefile())
    assert [words[0] for words in iter(lambda: next(lines), ["ok"])] == ["BABEL", "version", "host", "my-id"]
    dump = [words[1::2] for words in iter(lambda: next(lines), ["ok"])]
    assert dump == [list(babeld.dump(kind)[0]) for kind in ("interface", "neighbour", "xroute", "route")]

    babeld.announce("2001:db8:aa::/48")
    wait_until(
        lambda: (words := next(lines))[:2] == ["add", "route"] and "2001:db8:aa::/48" in words, "an event"
    )
