"""The pod network on three nodes in a chain: with a stand-in for the API server, and with the real one."""

from functools import partial
from signal import SIGTERM

import pytest

from harness import wait_equal, wait_until
from harness.api_server import PORT, StandIn, path_of
from harness.cluster import DETOUR, OUTSIDE, Cluster, node_addresses, pod_cidrs
from harness.control_plane import ControlPlane
from harness.offload import Tcp, Udp
from harness.pod import PLUGINS, image_around_binary

SERVERS = [
    pytest.param(StandIn, id="stand-in"),
    *(
        pytest.param(partial(ControlPlane, installer=installer), id=installer, marks=pytest.mark.slow)
        for installer in ("helm", "kubectl")
    ),
]


@pytest.fixture(params=SERVERS)
def cluster(lab, request):
    made = Cluster(lab, image_around_binary(lab.directory / "image"), request.param)
    request.addfinalizer(made.close)
    made.start()
    return made


def streams_across(cluster):
    """Between pods on the first node and the last, in both families."""
    (client, sources), (server, targets) = (cluster.add_workload(cluster.nodes[end]) for end in (0, -1))
    streams = [cluster.lab.stream(client, src, server, dst, 500) for src, dst in zip(sources, targets)]
    for stream in streams:
        stream.flow()
    return streams


def add_detour(cluster):
    a, _, c = cluster.nodes
    cluster.lab.link(a, c, 9, (DETOUR, DETOUR))
    for node in (a, c):
        pod = cluster.pods[node]
        wait_equal(
            lambda: sum(each["cost"] < 0xFFFF for each in pod.show("neighbours")), 2, "the detour is up"
        )


def cut_off_api_server(cluster):
    chain = f"type filter hook input priority 0; iifname != lo tcp dport {PORT} drop"
    cluster.api.node.nft(f"table ip outage {{\nchain input {{\n{chain}\n}}\n}}")


def test_pods_nodes_services_and_the_outside_are_reached_and_only_the_outside_by_nat(cluster):
    a, b, c = cluster.nodes
    (client, sources), (server, targets) = cluster.add_workload(a), cluster.add_workload(c)
    services = cluster.api.publish(cluster.nodes, targets)
    uplink = a.ports["wan0"]
    for family, (source, target) in enumerate(zip(sources, targets)):
        client.wait_reaches(target)
        assert Tcp(b, client, server, target).seen_from == source
        Tcp(b, a, server, target).exchange()
        assert Tcp(b, client, c, node_addresses(c)[family]).seen_from == source
        assert a.reaches(node_addresses(c)[family], node_addresses(a)[family])
        assert Tcp(a, client, cluster.world, OUTSIDE[family]).seen_from == (uplink.ip4, uplink.ip6)[family]
        assert c.exit_for(target + "0") is None, "an unused address is rejected"
    for service, source, target in zip(services, sources, targets):
        assert Tcp(b, client, server, target, 8000, (service, 80)).seen_from == source
    Tcp(b, a, server, targets[0], 8000, (services[0], 80)).exchange()
    Tcp(b, cluster.world, server, targets[0], 8000, (uplink.ip4, 30080)).exchange()

    neighbour, [local, _] = cluster.add_workload(c)
    assert Tcp(c, neighbour, server, targets[0], 8000, (services[0], 80)).seen_from == local
    assert {each["authenticated"] for each in cluster.pods[b].show("neighbours")} == {True}
    assert cluster.pods[b].show("status")["kubernetes"] == {"pod_cidrs": pod_cidrs(b), "problems": []}


def test_every_node_accelerates_95_percent_of_lasting_connections_beside_kube_proxy(cluster):
    a, b, c = cluster.nodes
    (client, _), (server, targets) = cluster.add_workload(a), cluster.add_workload(c)
    services = cluster.api.publish(cluster.nodes, targets)
    connections = []
    for kind in (Tcp, Udp):
        connections += [kind(b, client, server, target) for target in targets]
        connections += [kind(b, client, server, to, 8000, (via, 80)) for to, via in zip(targets, services)]
    for each in connections:
        each.wait_path()

    # The kernel's count includes what the nodes say to the API server, and bare acknowledgements.
    for each in connections:
        before = [node.kernel_forwarded() for node in cluster.nodes]
        packets = 0

        def least_share():
            nonlocal packets
            each.exchange(500)
            packets += 1000
            return (
                1 - max(node.kernel_forwarded() - old for node, old in zip(cluster.nodes, before)) / packets
            )

        share = wait_until(
            lambda: (share := least_share()) >= 0.95 and packets >= 2000 and share, "it is fast"
        )
        print(f"{type(each).__name__} to {each.client.getpeername()[0]}: {share:.1%} of {packets} packets")
    assert {pod.show("status")["fast_path"]["flow_offload"] for pod in cluster.pods.values()} == {"allowed"}


def test_a_rolling_update_holds_and_loses_no_packet(cluster):
    streams = streams_across(cluster)
    key = cluster.deliver_secret(cluster.pods[cluster.nodes[0]])
    if isinstance(cluster.api, ControlPlane):
        cluster.api.upgrade()
    changes = [node.monitor() for node in cluster.nodes]
    for node, pod in cluster.pods.items():
        cluster.replace(node)
        assert "stopping: asking neighbours to wait for a successor" in pod.log()
        wait_until(
            lambda: any(not route["local"] for route in pod.show("routes")), "the new pod has relearnt"
        )
        assert cluster.deliver_secret(pod) == key
        assert all(cluster.is_inside(node, pod_cidrs(other)[0]) for other in cluster.nodes)
    for stream in streams:
        stream.assert_lossless()
    assert [each() for each in changes] == [[], [], []]


@pytest.mark.parametrize("is_announced", [True, False], ids=["announced", "without_api_server"])
def test_a_node_that_shuts_down_first_moves_transit_traffic_away(cluster, is_announced):
    a, b, c = cluster.nodes
    streams = streams_across(cluster)
    add_detour(cluster)
    assert a.route(pod_cidrs(c)[0])["dev"] == "eth1"
    if is_announced:
        ready = {"type": "Ready", "status": "False", "message": "node is shutting down"}
        cluster.api.request("PATCH", path_of("Node", "b/status"), {"status": {"conditions": [ready]}})
        cluster.api.request("DELETE", path_of("Pod", cluster.pods[b].name))
    else:
        cut_off_api_server(cluster)
    cluster.pods[b].stop()
    assert (a.route(pod_cidrs(b)[0]) is None) == is_announced
    for port in ("eth0", "eth1"):
        b.ports[port].silence()
    for stream in streams:
        stream.assert_lossless()
    assert list(cluster.pods[b].on_host("/etc/cni/net.d").iterdir())


def test_routing_goes_on_and_a_pod_restarts_while_the_api_server_is_away(cluster):
    a, b, c = cluster.nodes
    streams = streams_across(cluster)
    cut_off_api_server(cluster)
    pod = cluster.pods[c]
    pod.stop()
    pod.start()
    pod.wait_ready()
    assert pod.show("status")["kubernetes"]["pod_cidrs"] == pod_cidrs(c)
    for address in cluster.add_workload(c)[1]:
        a.wait_reaches(address)
    for stream in streams:
        stream.assert_lossless()

    cluster.api.node.nft("delete table ip outage")
    c.own("198.18.1.99")
    addresses = [{"type": "InternalIP", "address": "198.18.1.99"}]
    cluster.api.request("PATCH", path_of("Node", "c/status"), {"status": {"addresses": addresses}})
    wait_until(lambda: a.route("198.18.1.99/32"), "the Node is read again")


def test_removal_leaves_nothing_behind(cluster):
    a, b, c = cluster.nodes
    workload, _ = cluster.add_workload(a)
    cluster.call_plugins(a, workload, "DEL")
    _, addresses = cluster.add_workload(c)
    assert sorted(path.name for path in cluster.pods[b].on_host("/opt/cni/bin").iterdir()) == PLUGINS

    cluster.api.uninstall()
    for pod in cluster.pods.values():
        pod.signal(SIGTERM)
    for node, pod in cluster.pods.items():
        assert pod.wait() == 0
        assert node.routes("table all proto 42") == []
        assert "xbabel" not in node.run("nft", "list tables").stdout
        assert list(pod.volumes["bpffs"].iterdir()) == []
        left = {path.name for path in pod.on_host("/").rglob("*") if path.is_file()}
        assert left >= set(addresses) if node is c else left == set(), "only a living pod's lease stays"
