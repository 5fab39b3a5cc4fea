"""The kustomization, and its container on two nodes. There is no cluster: runc stands in for the kubelet."""

import re
import shutil
import subprocess
from pathlib import Path

import kubernetes.client.models
import pytest
import yaml

from harness import require, wait_until
from harness.agent import REPOSITORY, binary
from harness.debian import build_image
from harness.pod import Pod, project
from harness.shapes import many_prefixes

SECRET = "a cluster's secret"
DOCUMENTED_ROUTES = 100_000


@pytest.fixture(scope="module")
def manifests():
    command = [require("kubectl"), "kustomize", REPOSITORY / "deploy/kubernetes"]
    text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return {manifest["kind"]: manifest for manifest in yaml.safe_load_all(text)}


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
    assert set(manifests) == {"Namespace", "ConfigMap", "DaemonSet"}
    for kind, manifest in manifests.items():
        validate(manifest, f"V1{kind}", kind)
    with pytest.raises(AssertionError, match="hostNetworks is unknown"):
        validate({"hostNetworks": True}, "V1PodSpec", "")

    template = manifests["DaemonSet"]["spec"]["template"]
    [container] = template["spec"]["containers"]
    version = subprocess.run([binary(), "--version"], capture_output=True, text=True).stdout.split()[1]
    assert container["image"] == f"xbabel:{version}"
    monitor = yaml.safe_load((REPOSITORY / "deploy/kubernetes/podmonitor.yaml").read_text())["spec"]
    assert monitor["selector"]["matchLabels"] == template["metadata"]["labels"]
    assert monitor["podMetricsEndpoints"][0]["port"] == container["ports"][0]["name"]


@pytest.fixture
def built_binary(lab):
    """A root file system like the image's, around the binary under test."""
    root = lab.directory / "root"
    libraries = re.findall(r"/\S+", subprocess.run(["ldd", binary()], capture_output=True, text=True).stdout)
    for source, target in [(binary(), "/usr/sbin/xbabel"), *zip(libraries, libraries)]:
        (root / Path(target).parent.relative_to("/")).mkdir(parents=True, exist_ok=True)
        shutil.copy(source, f"{root}{target}")
    return root, ["/usr/sbin/xbabel"]


@pytest.fixture
def built_image(lab, tmp_path):
    return build_image(tmp_path)


@pytest.fixture
def deploy(lab, manifests):
    pods = []

    def on(node, image):
        pods.append(Pod(node, manifests["DaemonSet"]["spec"]["template"]["spec"], *image, lab.bpffs))
        project(pods[-1].volumes["config"], manifests["ConfigMap"]["data"])
        project(pods[-1].volumes["keys"], {"cluster.key": SECRET.encode().hex()})
        pods[-1].start()
        return pods[-1]

    yield on
    for pod in pods:
        pod.remove()


def add_workload(lab, node):
    """A pod behind the node's cni0, in the pod CIDR 198.18.N.0/24."""
    workload = lab.node(f"{node}-workload", forwarding=False)
    lab.link(node, workload, names=("veth0", "eth0"))
    cidr = f"198.18.{node.number}"
    node.ip("link add cni0 up type bridge", "link set veth0 master cni0", f"address add {cidr}.1/24 dev cni0")
    workload.ip(f"address add {cidr}.2/24 dev eth0", f"route add default via {cidr}.1")
    return workload, f"{cidr}.2"


@pytest.mark.parametrize("image", ["built_binary", pytest.param("built_image", marks=pytest.mark.slow)])
def test_two_nodes_route_their_pods_through_an_update_and_are_left_clean(
    lab, request, deploy, manifests, image
):
    image = request.getfixturevalue(image)
    a, b = lab.nodes("a", "b")
    lab.link(a, b, 1, ("eth0", "eth0"))
    (client, client_address), (server, server_address) = add_workload(lab, a), add_workload(lab, b)
    pod, other = deploy(a, image), deploy(b, image)
    client.wait_reaches(server_address)
    assert [route["dst"] for route in pod.show("routes") if route["local"]] == ["198.18.1.0/24"]
    assert [neighbour["authenticated"] for neighbour in pod.show("neighbours")] == [True]

    stream = lab.stream(client, client_address, server, server_address)
    wait_until(lambda: pod.show("status")["counters"]["forwarded_packets"] > 100, "the fast path forwards")
    pod.stop()
    stream.flow()
    pod.start()
    wait_until(lambda: any(not route["local"] for route in pod.show("routes")), "the new pod has relearnt")
    stream.assert_lossless()

    rule = f"type nat hook prerouting priority dstnat; ip daddr 192.0.2.10 dnat to {server_address}"
    a.nft(f"table ip kube-proxy {{\nchain services {{\n{rule}\n}}\n}}")
    client.wait_reaches("192.0.2.10")
    assert "from 192.0.2.10" in client.run("ping", "-nc1", "192.0.2.10").stdout

    config = manifests["ConfigMap"]["data"]["xbabel.json"].replace('"hold"', '"withdraw"')
    project(pod.volumes["config"], {"xbabel.json": config})
    wait_until(lambda: pod.show("status")["counters"]["reloads"]["success"], "the ConfigMap takes effect")
    pod.stop()
    assert a.routes("table all proto 42") == [] and list(pod.volumes["bpffs"].glob("*/*")) == []
    assert "warning" not in pod.log() + other.log()


def test_the_memory_limit_holds_the_documented_table(lab, deploy, built_binary):
    a, b = lab.nodes("a", "b")
    lab.link(a, b, 1, ("eth0", "to-a"))
    pod = deploy(a, built_binary)
    lab.router("xbabel", b, many_prefixes(DOCUMENTED_ROUTES), hello=None, key=SECRET)

    def is_complete():
        pod.assert_alive()
        return pod.show("status")["fib_routes"]["babel"] == DOCUMENTED_ROUTES

    wait_until(is_complete, "the pod has the whole table", timeout=300)
    wait_until(lambda: a.route(many_prefixes(DOCUMENTED_ROUTES)[-1]), "the kernel has it")
    print(f"The container's memory peaked at {pod.peak_memory() >> 20} MiB.")
    assert pod.show("status")["fast_path"]["state"] == "active"
    assert pod.peak_memory() < pod.memory_limit() * 3 / 4
