"""The instruments must notice loss and misrouting, or the other tests prove nothing."""

from harness import Prober, wait_until


def test_a_stream_counts_exactly_the_packets_that_a_firewall_drops(lab):
    router = lab.node("router")
    a, b = lab.host("a", router, 1), lab.host("b", router, 2)
    stream = lab.stream(a.node, a.ip6, b.node, b.ip6)
    stream.flow()
    router.nft("table inet t { counter c {}; chain f { type filter hook forward priority 0; }; }")
    router.nft("add rule inet t f meta l4proto udp counter name c drop")

    def dropped():
        return int(router.run("nft", "list counter inet t c").stdout.split("packets")[1].split()[0])

    wait_until(lambda: dropped() > 20, "the firewall drops")
    router.nft("flush chain inet t f")
    loss = stream.finish()
    assert (loss.lost, len(loss.gaps)) == (dropped(), 1)


def test_a_prober_names_the_receiver_or_nobody(lab):
    router = lab.node("router")
    sender, a, b = (lab.host(name, router, net) for net, name in enumerate(["sender", "a", "b"], 1))
    router.ip(f"route add 2001:db8:1::/48 via {a.ip6}", f"route add 198.18.0.0/24 via {b.ip4}")
    pairs = [(sender.ip6, "2001:db8:1::1"), (sender.ip4, "198.18.0.1"), (sender.ip6, "2001:db8:2::1")]
    assert Prober(sender, {"a": a, "b": b}).probe(pairs, arrivals=2) == ["a", "b", None]
    assert router.kernel_forwarded() == 2
