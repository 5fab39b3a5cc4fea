"""The pod network on nodes, and with API servers, that are not as they should be."""

import json

import pytest

from harness import wait_equal, wait_until
from harness.api_server import make_certificate
from harness.cluster import DETOUR, OUTSIDE, Cluster, pod_cidrs
from harness.offload import Tcp
from harness.pod import image_around_binary, project


@pytest.fixture
def make_cluster(lab, request):
    def make(names="ab"):
        made = Cluster(lab, image_around_binary(lab.directory / "image"), names=names)
        request.addfinalizer(made.close)
        return made

    return make


def first_pod(cluster):
    cluster.make_key()
    return cluster.pods[cluster.nodes[0]]


def wait_problem(pod, words):
    __tracebackhide__ = True
    wait_until(lambda: words in pod.cli("show", "status"), f"the status says: {words}")


def test_nodes_that_start_at_once_agree_on_one_key(make_cluster):
    cluster = make_cluster()
    pods = [cluster.schedule(node) for node in cluster.nodes]
    inits = [pod.launch_init() for pod in pods]
    for init in inits:
        wait_until(lambda: "waiting for the kubelet" in init.log(), "the Secret is filled")
    assert sum("put a new key" in init.log() for init in inits) == 1
    for pod, init in zip(pods, inits):
        assert init.status is None
        key = cluster.deliver_secret(pod)["cluster.key"]
        assert init.wait() == 0 and len(bytes.fromhex(key)) == 32 and key not in init.log()


def test_a_pod_is_not_ready_without_an_interface_a_pod_cidr_or_forwarding(make_cluster):
    cluster = make_cluster()
    node, pod = cluster.nodes[0], first_pod(cluster)
    stored = cluster.api.get("Node", "a")
    spec, stored["spec"] = stored["spec"], {}
    pod.start()
    wait_until(lambda: "--allocate-node-cidrs" in pod.probe()[1], "the probe names the missing pod CIDR")
    assert not pod.probe()[0] and list(pod.on_host("/etc/cni/net.d").iterdir()) == []
    stored["spec"] = spec
    pod.wait_ready()

    node.sysctl("ipv6/conf/all/forwarding", 0)
    wait_until(lambda: pod.probe() == (False, "no Babel interface forwards ipv6\n"), "the pod is not ready")
    node.sysctl("ipv6/conf/all/forwarding", 1)
    pod.wait_ready()
    node.ip("link set eth1 down", "link set eth1 name wlan0", "link set wlan0 up")
    wait_problem(pod, "no interface that speaks Babel")
    assert not pod.probe()[0] and "\nxbabel_ready 0" in pod.http("/metrics")[1]


def test_bad_answers_are_named_and_the_last_good_node_stays_in_force(make_cluster):
    cluster = make_cluster()
    node, pod = cluster.nodes[0], first_pod(cluster)
    pod.start()
    pod.wait_ready()
    for status, body, words in (
        (200, b"<html>", "it is not a Node in JSON"),
        (200, b"[" * 1_000_000, "it is not a Node in JSON"),
        (200, b" " * (5 << 20), "over 4 MiB"),
        (200, b'{"metadata": {"name": "b"}}', "sent another one"),
        (200, b'{"metadata": {"name": "a"}, "spec": {"podCIDRs": ["0.0.0.0/0"]}}', "not a range for pods"),
        (403, b'{"message": "no\\u001b[2J"}', r"answers 403 no\x1b[2J"),
    ):
        cluster.api.answer = status, body
        wait_problem(pod, words)
    cluster.api.answer = None
    stranger, _ = make_certificate(node, "stranger", cluster.api.address)
    project(pod.volumes["account"], {"token": "secret-token", "ca.crt": stranger.read_text()})
    wait_problem(pod, "certificate")
    assert 'xbabel_kubernetes_failing{part="node"} 1' in pod.http("/metrics")[1]
    assert pod.probe()[0] and pod.show("status")["kubernetes"]["pod_cidrs"] == pod_cidrs(node)
    assert "secret-token" not in pod.log()

    # A pod that was never let in must not take a refusal for its removal.
    pod.remove()
    cluster.api.answer = 401, b"{}"
    cluster.schedule(node).start()
    pod.stop()
    assert node.route(pod_cidrs(node)[0], "unreachable") and list(pod.on_host("/etc/cni/net.d").iterdir())


def test_another_network_s_files_stay_and_xbabel_follows_when_they_go(make_cluster):
    cluster = make_cluster()
    node = cluster.nodes[0]
    pod = cluster.pods[node]
    theirs, plugin = pod.on_host("/etc/cni/net.d/10-flannel.conflist"), pod.on_host("/opt/cni/bin/portmap")
    theirs.write_text('{"name": "cbr0"}')
    plugin.write_text("theirs")
    first_pod(cluster).start()
    wait_problem(pod, "10-flannel.conflist belongs to another pod network")
    wait_until(pod.on_host("/var/lib/xbabel/node.json").exists, "the Node is read")
    assert list(theirs.parent.iterdir()) == [theirs] and list(plugin.parent.iterdir()) == [plugin]
    assert node.run("nft", "list tables").stdout == "" and not node.route(pod_cidrs(node)[0], "unreachable")
    assert 'xbabel_kubernetes_failing{part="setup"} 1' in pod.http("/metrics")[1]

    theirs.unlink()
    wait_until(theirs.with_name("10-xbabel.conflist").exists, "xbabel takes over")
    wait_until(lambda: node.route(pod_cidrs(node)[0], "unreachable"), "it serves the pod CIDR")
    assert plugin.read_text() == "theirs" and plugin.with_name("ptp").exists()


def test_the_rules_and_the_cni_configuration_follow_changes_and_are_repaired(make_cluster):
    cluster = make_cluster()
    cluster.start()
    a, b = cluster.nodes
    file = cluster.pods[a].on_host("/etc/cni/net.d/10-xbabel.conflist")
    workload, [address, _] = cluster.add_workload(a)
    a.nft("flush ruleset")
    file.unlink()
    a.ip("link set eth1 mtu 1420")
    wait_until(lambda: cluster.is_inside(a, pod_cidrs(b)[0]) and file.exists(), "both are back")
    wait_equal(lambda: json.loads(file.read_text())["plugins"][0]["mtu"], 1420, "the pods' MTU")
    assert Tcp(a, workload, cluster.world, OUTSIDE[0]).seen_from == a.ports["wan0"].ip4

    cluster.world.ip(f"route add {address} via {a.ports['wan0'].ip4}")
    cluster.config["kubernetes"]["cluster_cidrs"] = ["203.0.113.0/24", "255.255.255.0/24"]
    cluster.configure()
    wait_until(lambda: cluster.is_inside(a, OUTSIDE[0]), "the setting takes effect")
    assert Tcp(a, workload, cluster.world, OUTSIDE[0]).seen_from == address
    assert not cluster.is_inside(a, pod_cidrs(b)[0]) and not cluster.is_inside(a, "203.0.114.0")

    cluster.config["kubernetes"] |= {"cluster_cidrs": [], "masquerade": False}
    cluster.configure()
    wait_until(lambda: cluster.is_inside(a, pod_cidrs(b)[0]), "Babel's routes count again")
    assert Tcp(a, workload, cluster.world, OUTSIDE[0]).seen_from == address


def test_a_connection_whose_replies_take_another_path_passes_kube_proxy_s_rules(make_cluster):
    cluster = make_cluster("abc")
    a, b, c = cluster.nodes
    cluster.lab.link(a, c, 9, (DETOUR, "eth9"))  # which is costly in one direction only
    cluster.start()
    (client, sources), (server, targets) = cluster.add_workload(a), cluster.add_workload(c)
    cluster.api.publish(cluster.nodes, targets)
    b.run("ip6tables-nft", *"-A FORWARD -m conntrack --ctstate INVALID -j DROP".split())
    for source, target in zip(sources, targets):
        wait_equal(lambda: (a.exit_for(target), c.exit_for(source)), (DETOUR, "eth0"), "the two paths")
        Tcp(b, client, server, target).transfer(1)


def test_a_neighbour_whose_agent_dies_is_still_reached_on_its_link(make_cluster):
    cluster = make_cluster()
    cluster.start()
    a, b = cluster.nodes
    port = b.ports["eth0"]
    wait_until(lambda: a.route(f"{port.ip4}/32") and a.route(f"{port.ip6}/128"), "its addresses are learnt")
    cluster.pods[b].remove()
    for cidr in pod_cidrs(b):
        wait_until(lambda: a.route(cidr, "unreachable"), "its routes are held")
    assert a.reaches(port.ip4) and a.reaches(port.ip6)
