"""Destination first on every path, judged by who receives real packets."""

import random
import time

import pytest

from harness import wait_equal, wait_until
from harness.oracle import Nest, expected_receivers
from harness.shapes import Hub

PATHS = ["xdp", "tc", "off"]
RANGES = {
    6: ("::/0", "2001:db8:8000::/33", "2001:db8:4000::/34"),
    4: ("0.0.0.0/0", "198.18.0.0/16", "203.0.113.0/24"),
}


class RandomTable:
    """Routes from three neighbours and from the operator, and what the oracle must know about them."""

    def __init__(self, hub, version, seed):
        self.hub, self.version, self.rng = hub, version, random.Random(seed)
        self.default, dst_range, src_range = RANGES[version]
        self.dsts, self.srcs = Nest(self.rng, dst_range, 60), Nest(self.rng, src_range, 12)
        self.speakers = hub.speakers(interval=1)
        self.learnt, self.foreign = {}, {}

    def pair(self, plain_share):
        if self.rng.random() < plain_share:
            return self.dsts.prefix()
        dst = self.default if self.rng.random() < 0.05 else self.dsts.prefix()
        return f"{dst} from {self.srcs.prefix()}"

    def announce(self, count):
        """A pair that is known already moves to the gateway that is drawn."""
        for _ in range(count):
            pair, new = self.pair(0.3), self.rng.choice("abc")
            self.speakers[new].announce(pair)
            if (old := self.learnt.get(pair)) not in (None, new):
                self.speakers[old].retract(pair)
            self.learnt[pair] = new

    def retract(self, count):
        pairs = self.rng.sample(sorted(self.learnt), count)
        for pair in pairs:
            self.speakers[self.learnt.pop(pair)].retract(pair)
        return pairs

    def change_foreign(self, count):
        for _ in range(count):
            pair = self.pair(1 if self.version == 4 else 0.8)
            if pair in self.foreign and self.rng.random() < 0.7:
                del self.foreign[pair]
                self.hub.node.ip(f"route del {pair} proto static")
                continue
            to = self.foreign[pair] = self.rng.choice(["a", "b", "c", "a", "b", None])
            route = (
                f"{pair} {self.hub.via(to)}"
                if to
                else f"{self.rng.choice(['unreachable', 'blackhole'])} {pair}"
            )
            self.hub.node.ip(f"route replace {route} proto static metric 100")

    def wait_forgotten(self):
        wait_equal(lambda: self.hub.agent.show("status")["routes"], len(self.learnt), "the changes arrive")
        wait_equal(lambda: self.hub.agent.metric("xbabel_routes", kind="held"), 0, "the hold time ends")

    def check(self, probe_count, held=()):
        """Returns the share of the delivered packets that the kernel forwarded."""
        probes = [(self.srcs.address(), self.dsts.address()) for _ in range(probe_count)]
        expected = expected_receivers({**dict.fromkeys(held), **self.learnt, **self.foreign}, probes)
        delivered = len(expected) - expected.count(None)
        assert set(expected) >= {"a", "b", "c"} and delivered > probe_count / 4

        def misrouted():
            seen = self.hub.prober.probe(probes, delivered)
            return [
                (*probe, f"to {got}, not {want}")
                for probe, got, want in zip(probes, seen, expected)
                if got != want
            ]

        wait_equal(misrouted, [], "every probe agrees with the brute-force scan")
        before = self.hub.node.kernel_forwarded()
        assert misrouted() == []
        return (self.hub.node.kernel_forwarded() - before) / delivered


@pytest.mark.parametrize("dataplane", PATHS)
@pytest.mark.parametrize("version", [6, 4])
def test_random_nested_tables_route_as_a_brute_force_scan_does(lab, version, dataplane):
    hub = Hub(lab, dataplane)
    assert {link["hook"] for link in hub.agent.show("interfaces") if link["name"] != "lo"} == {dataplane}
    table = RandomTable(hub, version, seed=f"{version} {dataplane}")
    hub.set_update_interval(1)
    table.announce(120)
    table.change_foreign(15)
    shares = [table.check(2000)]

    table.retract(40)
    table.announce(30)
    table.change_foreign(20)
    table.wait_forgotten()
    shares.append(table.check(1000))

    hub.set_update_interval(600)
    held = table.retract(25)
    table.change_foreign(10)
    shares.append(table.check(2000, held))
    assert min(shares) >= 1 if dataplane == "off" else max(shares) < 0.02


@pytest.mark.parametrize("dataplane", PATHS)
def test_each_source_leaves_by_its_own_gateway(lab, dataplane):
    hub = Hub(lab, dataplane)
    for name, sources in {
        "a": ("192.0.2.0/24", "2001:db8:a::/48"),
        "c": ("203.0.113.0/24", "2001:db8:c::/48"),
    }.items():
        lab.xbabel(
            hub.gateways[name].node,
            filters={"in": [{"action": "deny"}]},
            announce=[{"dst": "0.0.0.0/0", "src": sources[0]}, {"dst": "::/0", "src": sources[1]}],
        )
    hub.wait_delivers(
        {
            ("192.0.2.7", "198.18.0.1"): "a",
            ("203.0.113.7", "198.18.0.1"): "c",
            ("198.51.100.7", "198.18.0.1"): None,
            ("2001:db8:a::7", "2001:db8::1"): "a",
            ("2001:db8:c::7", "2001:db8::1"): "c",
            ("2001:db8:b::7", "2001:db8::1"): None,
        }
    )


@pytest.mark.parametrize("dataplane", PATHS)
def test_a_retracted_prefix_is_rejected_and_does_not_follow_the_default(lab, dataplane):
    hub = Hub(lab, dataplane)
    hub.set_update_interval(600)
    speakers = hub.speakers()
    specific = [
        "2001:db8:1::/64",
        "198.18.1.0/24",
        "2001:db8:2::/64 from 2001:db8:ff::/48",
        "198.18.2.0/24 from 198.19.0.0/16",
    ]
    speakers["a"].announce("::/0", "0.0.0.0/0")
    speakers["b"].announce(*specific)
    six, four = hub.sender.ip6, hub.sender.ip4
    inside = [(six, "2001:db8:1::1"), (four, "198.18.1.1"), (six, "2001:db8:2::1"), (four, "198.18.2.1")]
    outside = {(six, "2001:db8:3::1"): "a", (four, "198.18.3.1"): "a"}
    hub.wait_delivers({**dict.fromkeys(inside, "b"), **outside})

    speakers["b"].retract(*specific)
    hub.wait_delivers({**dict.fromkeys(inside), **outside})
    for _, dst in inside:  # Linux limits the rate of these errors
        ping = ["ping", "-nc1", "-W0.3", dst]
        wait_until(lambda: "nreachable" in hub.sender.node.run(*ping, check=False).stdout, "an error returns")


@pytest.mark.parametrize("dataplane", ["tc", "off"])
@pytest.mark.parametrize("kind", ["unreachable", "blackhole"])
def test_an_ipv4_source_route_inside_someone_elses_reject_route_still_wins(lab, kind, dataplane):
    hub = Hub(lab, dataplane)
    hub.node.ip(
        f"route add {kind} 198.18.0.0/16",
        f"route add {kind} 198.18.1.128/25",
        f"route add 198.18.1.64/26 {hub.via('b')}",
    )
    hub.speakers()["a"].announce("198.18.1.0/24 from 192.0.2.0/24", "0.0.0.0/0 from 192.0.2.0/24")
    hub.wait_delivers(
        {
            ("192.0.2.1", "198.18.1.1"): "a",
            ("192.0.2.1", "198.18.1.65"): "b",
            ("192.0.2.1", "198.18.1.129"): None,
            ("192.0.2.1", "198.18.2.1"): None,
            ("192.0.2.1", "198.51.100.1"): "a",
            ("203.0.113.1", "198.18.1.1"): None,
        }
    )


def test_source_specific_defaults_do_not_multiply_a_large_plain_table(lab):
    hub = Hub(lab, "off")
    speakers = hub.speakers()
    plain = [f"198.18.{index >> 4}.{(index & 15) << 4}/28" for index in range(2000)]
    speakers["a"].announce(*plain[:1000])
    hub.node.ip(*(f"route add {dst} {hub.via('a')}" for dst in plain[1000:]))
    speakers["b"].announce(*(f"0.0.0.0/0 from 192.0.2.{index * 16}/28" for index in range(16)))
    hub.wait_delivers(
        {
            ("192.0.2.250", "198.18.0.1"): "a",
            ("192.0.2.250", "198.18.124.241"): "a",
            ("192.0.2.250", "198.18.62.113"): "a",
            ("192.0.2.250", "198.18.200.1"): "b",
        }
    )
    assert len(hub.node.routes("table all", [4])) < len(plain) + 100
    assert len(hub.node.ip_json("-4 rule")) < 40


@pytest.mark.parametrize("dataplane", ["tc", "off"])
@pytest.mark.parametrize("version", [6, 4])
def test_packets_stay_on_their_route_while_the_routes_around_it_change(lab, version, dataplane):
    hub = Hub(lab, dataplane)
    hub.set_update_interval(0.1)
    speakers, rng = hub.speakers(), random.Random(version)
    everything, dst_range, src_range = RANGES[version]
    dsts, srcs = Nest(rng, dst_range, 12), Nest(rng, src_range, 6)
    probe = srcs.address(), dsts.address()
    pairs = [
        f"{dst}{src}"
        for dst in (everything, *dsts.prefixes)
        for src in ("", *(f" from {s}" for s in srcs.prefixes))
    ]
    matching = [pair for pair in pairs if expected_receivers({pair: "a"}, [probe]) == ["a"]]
    chosen = matching[len(matching) // 2]
    around = [
        pair
        for pair in pairs
        if pair != chosen and expected_receivers({pair: "b", chosen: "a"}, [probe]) == ["a"]
    ]

    hub.sender.node.own(probe[0])
    hub.gateways["a"].node.own(probe[1])
    speakers["a"].announce(chosen)
    stream = lab.stream(hub.sender.node, probe[0], hub.gateways["a"].node, probe[1], rate=4000)
    stream.flow()
    for _ in range(2):
        some = rng.sample(around, 30)
        for change in (speakers["b"].announce, speakers["b"].retract):
            for pair in some:
                change(pair)
                time.sleep(0.003)  # so that each is a change of its own
        wait_equal(lambda: hub.agent.metric("xbabel_routes", kind="held"), 0, "the hold time ends")
    stream.assert_lossless()
    assert hub.agent.counter("route_changes") > 100
