"""The kustomization, the chart and the image. test_cluster.py runs them as a pod network."""

import json
import re
import subprocess

import kubernetes.client.models
import pytest
import yaml

from harness import wait_until
from harness.agent import REPOSITORY, binary
from harness.api_server import kustomized
from harness.cache import tool
from harness.cluster import Cluster, without_comments
from harness.debian import built_image
from harness.pod import Pod, image_around_binary, project
from harness.shapes import many_prefixes

SECRET = "a cluster's secret"
RELEASED = REPOSITORY / "tests/lab/released/kubernetes"


@pytest.fixture(scope="module")
def manifests():
    return {manifest["kind"]: manifest for manifest in kustomized()}


def validate(value, kind, path):
    """Against the client's models, which are generated from the API's schema."""
    if match := re.fullmatch(r"list\[(.*)\]|dict\(str, (.*)\)", kind):
        assert isinstance(value, list if match[1] else dict), path
        for key, child in enumerate(value) if match[1] else value.items():
            validate(child, match[1] or match[2], f"{path}.{key}")
    elif kind in ("str", "int", "bool", "object"):
        assert type(value).__name__ in (("str", "int") if kind == "object" else (kind,)), path
    else:
        model = getattr(kubernetes.client.models, kind)
        attributes = {key: attribute for attribute, key in model.attribute_map.items()}
        for key, child in value.items():
            assert key in attributes, f"{path}.{key} is unknown"
            validate(child, model.openapi_types[attributes[key]], f"{path}.{key}")
        model(**{attributes[key]: child for key, child in value.items()})  # refuses a missing field


def test_the_manifests_follow_the_kubernetes_schema(manifests):
    for kind, manifest in manifests.items():
        validate(manifest, f"V1{kind}", kind)
    with pytest.raises(AssertionError, match="hostNetworks is unknown"):
        validate({"hostNetworks": True}, "V1PodSpec", "")

    template = manifests["DaemonSet"]["spec"]["template"]
    [container], [init] = template["spec"]["containers"], template["spec"]["initContainers"]
    version = subprocess.run([binary(), "--version"], capture_output=True, text=True).stdout.split()[1]
    assert container["image"] == init["image"] == f"xbabel:{version}"
    assert yaml.safe_load((REPOSITORY / "deploy/helm/Chart.yaml").read_text())["appVersion"] == version
    assert "privileged" not in container["securityContext"]
    monitor = yaml.safe_load((REPOSITORY / "deploy/kubernetes/podmonitor.yaml").read_text())["spec"]
    assert monitor["selector"]["matchLabels"] == template["metadata"]["labels"]
    assert monitor["podMetricsEndpoints"][0]["port"] == container["ports"][0]["name"]


def render(values):
    """The chart's objects by kind and name, with xbabel's configuration parsed."""
    command = [tool("helm"), "template", REPOSITORY / "deploy/helm", "--namespace=xbabel", "--values=-"]
    done = subprocess.run(command, input=json.dumps(values), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return by_name(yaml.safe_load_all(done.stdout))


def by_name(manifests):
    named = {(each["kind"], each["metadata"]["name"]): each for each in manifests if each}
    named["config"] = without_comments(named.pop(("ConfigMap", "xbabel"))["data"]["xbabel.json"])
    return named


@pytest.mark.slow
def test_the_chart_s_defaults_are_the_kustomization():
    assert render({}) == by_name(each for each in kustomized() if each["kind"] != "Namespace")


@pytest.mark.slow
def test_the_chart_s_values_take_effect(lab):
    wanted = {"enabled": True, "labels": {"release": "monitoring"}}
    made = render(
        {
            **dict.fromkeys(("podMonitor", "prometheusRule", "dashboard"), wanted),
            "interfaces": ["bond0", {"name": "wg*", "type": "tunnel"}],
            "config": {"kubernetes": {"masquerade": False}},
            "existingSecret": "mine",
            "resources": {"limits": {"memory": "0.5Gi"}},
            "seLinuxOptions": {"type": "mine_t"},
        }
    )
    monitor, rule = made["PodMonitor", "xbabel"], made["PrometheusRule", "xbabel"]
    dashboard = made["ConfigMap", "xbabel-dashboard"]
    assert {each["metadata"]["labels"]["release"] for each in (monitor, rule, dashboard)} == {"monitoring"}
    assert (
        monitor["spec"]
        == yaml.safe_load((REPOSITORY / "deploy/kubernetes/podmonitor.yaml").read_text())["spec"]
    )
    assert rule["spec"] == yaml.safe_load((REPOSITORY / "deploy/prometheus/alerts.yml").read_text())
    assert json.loads(dashboard["data"]["xbabel.json"]) == json.loads(
        (REPOSITORY / "grafana/xbabel.json").read_text()
    )
    pod = made["DaemonSet", "xbabel"]["spec"]["template"]["spec"]
    assert pod["securityContext"]["seLinuxOptions"] == {"type": "mine_t"}
    assert "xbabel-keys" not in json.dumps([pod["volumes"], made["Role", "xbabel"], list(made)])

    config = made["config"]
    assert config["limits"]["routes"] == 260_000 and config["kubernetes"] == {"masquerade": False}
    assert config["interfaces"][-1] == {"name": "wg*", "type": "tunnel", "keys": ["cluster"]}
    (lab.directory / "xbabel.json").write_text(json.dumps({**config, "keys": [lab.key("cluster", SECRET)]}))
    lab.node("a").run(binary(), "check", lab.directory / "xbabel.json")

    for values, words in (
        ({"resources": {"limits": {"memory": "64Mi"}}}, "less than the 112Mi"),
        ({"resources": {"limits": {"memory": "lots"}}}, "with Mi, Gi, M or G"),
        ({"interface": ["eth0"]}, "'interface' not allowed"),
    ):
        with pytest.raises(AssertionError, match=words):
            render(values)


def add_workload(lab, node):
    """A pod behind the node's cni0, in the pod CIDR 198.18.N.0/24."""
    workload = lab.node(f"{node}-workload", forwarding=False)
    lab.link(node, workload, names=("veth0", "eth0"))
    cidr = f"198.18.{node.number}"
    node.ip("link add cni0 up type bridge", "link set veth0 master cni0", f"address add {cidr}.1/24 dev cni0")
    workload.ip(f"address add {cidr}.2/24 dev eth0", f"route add default via {cidr}.1")
    return workload, f"{cidr}.2"


def test_the_released_configuration_works_in_the_released_manifest_and_in_today_s(lab, request, manifests):
    image = image_around_binary(lab.directory / "image")
    config = (RELEASED / "xbabel.json").read_text()

    def deploy(node, daemon_set):
        pod = Pod(node, daemon_set["spec"]["template"]["spec"], image, lab.bpffs)
        request.addfinalizer(pod.remove)
        project(pod.volumes["config"], {"xbabel.json": config})
        project(pod.volumes["keys"], {"cluster.key": SECRET.encode().hex()})
        pod.start()
        pod.wait_ready()
        return pod

    a, b = lab.nodes("a", "b")
    lab.link(a, b, 1, ("eth0", "eth0"))
    (client, client_address), (server, server_address) = add_workload(lab, a), add_workload(lab, b)
    pod, other = (deploy(node, yaml.safe_load((RELEASED / "daemonset.yaml").read_text())) for node in (a, b))
    client.wait_reaches(server_address)
    assert [route["dst"] for route in pod.show("routes") if route["local"]] == ["198.18.1.0/24"]
    assert [neighbour["authenticated"] for neighbour in pod.show("neighbours")] == [True]

    stream = lab.stream(client, client_address, server, server_address)
    wait_until(lambda: pod.show("status")["counters"]["forwarded_packets"] > 100, "the fast path forwards")
    pod.stop()
    stream.flow()
    pod = deploy(a, manifests["DaemonSet"])
    wait_until(lambda: any(not route["local"] for route in pod.show("routes")), "the new pod has relearnt")
    stream.assert_lossless()
    assert list(pod.on_host("/etc/cni/net.d").iterdir()) == []

    rule = f"type nat hook prerouting priority dstnat; ip daddr 192.0.2.10 dnat to {server_address}"
    a.nft(f"table ip kube-proxy {{\nchain services {{\n{rule}\n}}\n}}")
    client.wait_reaches("192.0.2.10")
    assert "from 192.0.2.10" in client.run("ping", "-nc1", "192.0.2.10").stdout

    project(pod.volumes["config"], {"xbabel.json": config.replace('"hold"', '"withdraw"')})
    wait_until(lambda: pod.show("status")["counters"]["reloads"]["success"], "the ConfigMap takes effect")
    pod.stop()
    assert a.routes("table all proto 42") == [] and list(pod.volumes["bpffs"].glob("*/*")) == []
    assert "warning" not in pod.log() + other.log()


def test_the_route_limit_fits_the_memory_limit(lab, request):
    cluster = Cluster(lab, image_around_binary(lab.directory / "image"), names="ab")
    request.addfinalizer(cluster.close)
    a = cluster.nodes[0]
    del cluster.config["interfaces"][-1]["hello_interval"]
    cluster.configure()
    pod = cluster.schedule(a)
    project(pod.volumes["keys"], {"cluster.key": SECRET.encode().hex()})
    pod.start()
    limit = cluster.config["limits"]["routes"]
    flooder = lab.node("flooder")
    lab.link(a, flooder, 8, ("eth8", "to-a"))
    lab.router("xbabel", flooder, many_prefixes(limit + 5000), hello=None, key=SECRET)

    def is_full():
        pod.assert_alive()
        status = pod.show("status")
        return status["fib_routes"]["babel"] == limit and status["counters"]["limit_refusals"]["routes"] > 0

    wait_until(is_full, "the pod has all the routes that it takes", timeout=300)
    wait_until(lambda: a.ipv6_route_count() > limit, "the kernel has them")
    wait_until(lambda: "set kubernetes.cluster_cidrs" in pod.cli("show"), "the masquerade's limit is named")
    print(f"The container's memory peaked at {pod.peak_memory() >> 20} MiB.")
    assert pod.probe()[0] and pod.show("status")["fast_path"]["state"] != "off"
    assert pod.peak_memory() < pod.memory_limit() * 3 / 4


@pytest.mark.slow
def test_the_image_is_a_pod_network_with_plugins_that_need_no_library(lab, tmp_path):
    with built_image(tmp_path) as (image, _):
        print(f"The image has {sum(file.lstat().st_size for file in image.rglob('*')) / 1e6:.0f} MB.")
        cluster = Cluster(lab, image, names="ab")
        try:
            cluster.start()
            a, b = cluster.nodes
            workload, _ = cluster.add_workload(a)
            for address in cluster.add_workload(b)[1]:
                workload.wait_reaches(address)
            assert "statically linked" in a.run("file", cluster.pods[a].on_host("/opt/cni/bin/ptp")).stdout
        finally:
            cluster.close()
