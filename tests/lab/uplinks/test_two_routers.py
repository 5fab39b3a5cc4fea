"""Two ISPs on two routers, which tell each other through the mesh whether theirs works."""

from signal import SIGKILL, SIGUSR2

from harness import wait_equal, wait_until
from harness.isps import PRIVATE, QUICK, SERVER4, SERVER6, TwoRouters, wait_probed, wait_states


def defaults(agent):
    """The sources of the selected default routes. A last resort has a "!"."""
    routes = [route for route in agent.show("routes") if route["dst"].endswith("/0") and route["selected"]]
    return {route["src"] + "!" * (route["metric"] >= 20000) for route in routes}


def offers(*isps, mark=""):
    return {src + mark for isp in isps for src in (isp.block6, isp.block4, "0.0.0.0/0")}


def test_a_failed_isp_is_withdrawn_while_the_other_works_and_both_stay_if_neither_does(lab):
    site = TwoRouters(lab)
    edge_a, edge_b = site.edges
    site.wait_sources_work(site.laptop)
    site.wait_seen_from(site.laptop, PRIVATE, site.a.wan.ip4)

    site.a.fail()
    wait_equal(lambda: defaults(site.core), offers(site.b), "ISP A's defaults are retracted")
    site.wait_seen_from(site.laptop, PRIVATE, site.b.wan.ip4)
    assert "unreachable" in site.laptop.run("ping", "-c1", "-I", site.a.host6, SERVER6, check=False).stdout
    # Its DHCP client's default has a lower metric than Babel's, and is still there.
    wait_equal(lambda: edge_a.node.exit_for(SERVER4), "to-core", "edge-a's own way out")
    assert edge_a.node.routes("default proto dhcp", [4])

    site.b.fail()
    wait_equal(lambda: defaults(site.core), offers(site.a, site.b, mark="!"), "both are last resorts")
    wait_equal(lambda: site.core.node.exit_for(SERVER4), "to-edge-a", "the preferred one is the default")
    wait_equal(lambda: edge_b.node.exit_for(SERVER4), "to-core", "edge-b agrees")
    changes = site.core.node.monitor()
    edge_a.stop(SIGKILL)
    edge_a.start()
    wait_probed(edge_a, 12)
    assert changes() == []

    site.b.mend()
    wait_equal(lambda: defaults(site.core), offers(site.b), "ISP B alone is back")
    site.wait_seen_from(site.laptop, PRIVATE, site.b.wan.ip4)
    site.a.mend()
    site.wait_sources_work(site.laptop)
    site.wait_seen_from(site.laptop, PRIVATE, site.a.wan.ip4)


def test_restarts_withdraw_nothing_and_revive_nothing(lab):
    site = TwoRouters(lab)
    changes = site.core.node.monitor()
    for isp in site.isps:
        if isp is site.b:
            site.a.fail()
            wait_equal(lambda: defaults(site.core), offers(site.b), "ISP A's defaults are retracted")
            wait_equal(lambda: site.edges[0].node.exit_for(SERVER4), "to-core", "edge-a follows")
        site.wait_sources_work(site.laptop, isp)
        site.wait_seen_from(site.laptop, PRIVATE, isp.wan.ip4)
        streams = [
            lab.stream(site.laptop, src, site.server, dst, rate=200)
            for src, dst in ((isp.host6, SERVER6), (PRIVATE, SERVER4))
        ]
        for stream in streams:
            stream.flow(20)
        earlier = len(changes())
        for signal in (SIGUSR2, SIGKILL):
            site.edges[0].stop(signal)
            site.edges[0].start()
            wait_probed(site.edges[0], 6)
        for stream in streams:
            stream.assert_lossless()
        # The holds of retracted routes may end meanwhile.
        assert [line for line in changes()[earlier:] if "via" in line or line.startswith("unreach")] == []


def test_set_src_gives_way_to_an_uplink_without_a_retraction_and_follows_its_probes(lab):
    site = TwoRouters(lab)
    edge = site.edges[0]
    rule = {"dst": "::/0", "dst_max_length": 0, "set_src": site.a.block6}
    edge.reload(uplinks=[], filters={"redistribute": [rule]})
    wait_equal(lambda: defaults(site.core), offers(site.b) | {site.a.block6}, "set_src alone")
    site.laptop.wait_reaches(SERVER6, site.a.host6)

    changes = site.core.node.monitor()
    edge.reload(uplinks=[site.a.uplink(**QUICK, sources=[site.a.block6])], filters={})
    wait_probed(edge, 2)
    edge.reload(uplinks=[site.a.uplink(**QUICK, sources=[])], filters={"redistribute": [rule]})
    wait_probed(edge, 2)
    assert [line for line in changes() if site.a.block6 in line] == []

    site.a.fail()
    wait_states(edge, "failed")
    wait_until(lambda: site.a.block6 not in defaults(site.core), "the redistributed default is retracted")
    site.a.mend()
    site.laptop.wait_reaches(SERVER6, site.a.host6)
