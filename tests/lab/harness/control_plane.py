"""The real etcd, kube-apiserver and kube-proxy, each in a sandbox inside a node's network namespace."""

import json

from .agent import REPOSITORY
from .api_server import API_SERVICE, NAMESPACE, PORT, ApiServer, path_of
from .cache import kubernetes_program, tool
from .node import Json, Node, version_of
from .sandbox import Sandbox
from .wait import wait_until

_TOKEN = "the-lab-s-administrator"
_DUAL_STACK = "--feature-gates=IPv6DualStack=true"
_SERVICES = {4: "198.18.0.10", 6: "2001:db8:5::10"}


class ControlPlane(ApiServer):
    """`installer` is "helm" or "kubectl"."""

    def __init__(self, node: Node, address: str, installer: str) -> None:
        super().__init__(node, address)
        self.service = (API_SERVICE, 443)
        self._installer = installer
        self._url = f"https://{address}:{PORT}"
        folder = node.directory
        self._kubeconfig = folder / "kubeconfig"
        cluster = {"server": self._url, "certificate-authority": str(self.certificate)}
        settings = {
            "clusters": [{"name": "lab", "cluster": cluster}],
            "users": [{"name": "lab", "user": {"token": _TOKEN}}],
            "contexts": [{"name": "lab", "context": {"cluster": "lab", "user": "lab"}}],
            "current-context": "lab",
        }
        self._kubeconfig.write_text(json.dumps({"apiVersion": "v1", "kind": "Config", **settings}))
        (folder / "tokens").write_text(f"{_TOKEN},admin,admin,system:masters\n")
        node.run("openssl", "genrsa", "-out", folder / "accounts.key", "2048")

        self._sandbox = Sandbox(node)
        etcd = "http://127.0.0.1:2379"
        self._sandbox.spawn(
            "etcd",
            f"--data-dir={folder}/etcd",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
        )
        self._sandbox.spawn(
            kubernetes_program("kube-apiserver"),
            *(f"--etcd-servers={etcd}", f"--bind-address={address}", f"--advertise-address={address}"),
            *(f"--tls-cert-file={self.certificate}", f"--tls-private-key-file={self.key}"),
            *(f"--token-auth-file={folder}/tokens", "--authorization-mode=RBAC", "--allow-privileged"),
            *(f"--service-account-{each}-file={folder}/accounts.key" for each in ("key", "signing-key")),
            *(f"--service-account-issuer={self._url}", _DUAL_STACK),
            "--service-cluster-ip-range=198.18.0.0/24,2001:db8:5::/112",
            "--disable-admission-plugins=ServiceAccount",  # which waits for a controller
        )
        wait_until(lambda: self._curl("GET", "/readyz")[0], "the API server is ready", timeout=180)

    def request(self, method: str, path: str, body: Json | None = None) -> Json:
        is_done, text = self._curl(method, path, body)
        assert is_done, f"{method} {path}: {text}"
        answer: Json = json.loads(text)
        return answer

    def install(self) -> None:
        if self._installer == "helm":
            self._run("install", "xbabel", str(REPOSITORY / "deploy/helm"), "--create-namespace")
        else:
            self._run("apply", "-k", str(REPOSITORY / "deploy/kubernetes"))

    def upgrade(self) -> None:
        if self._installer == "helm":
            self._run("upgrade", "xbabel", str(REPOSITORY / "deploy/helm"))
        else:
            self.install()

    def uninstall(self) -> None:
        if self._installer == "helm":
            self._run("uninstall", "xbabel")
        else:
            self._run("delete", "--wait=false", "-k", str(REPOSITORY / "deploy/kubernetes"))

    def token_for(self, pod: str) -> str:
        bound = {"spec": {"boundObjectRef": {"apiVersion": "v1", "kind": "Pod", "name": pod}}}
        return str(self.request("POST", path_of("ServiceAccount", "xbabel/token"), bound)["status"]["token"])

    def start_proxy(self, node: Node, cluster_cidrs: list[str]) -> None:
        node.wait_reaches(self.address)
        Sandbox(node).spawn(
            kubernetes_program("kube-proxy"),
            *(f"--kubeconfig={self._kubeconfig}", f"--hostname-override={node}", _DUAL_STACK),
            *("--proxy-mode=iptables", f"--cluster-cidr={','.join(cluster_cidrs)}"),
            "--conntrack-max-per-core=0",  # any other value changes a limit of the whole machine
        )

    def publish(self, nodes: list[Node], endpoints: list[str]) -> list[str]:
        for endpoint in endpoints:
            version = version_of(endpoint)
            ports: list[Json] = [
                {"name": each.lower(), "protocol": each, "port": 80} for each in ("TCP", "UDP")
            ]
            targets = [{**port, "port": 8000} for port in ports]
            spec = {"clusterIP": _SERVICES[version], "ipFamilies": [f"IPv{version}"], "ports": ports}
            if version == 4:
                spec["type"], ports[0]["nodePort"] = "NodePort", 30080
            self.create("Service", f"echo{version}", spec=spec)
            labels = {"kubernetes.io/service-name": f"echo{version}"}
            self.request(
                "POST",
                f"/apis/discovery.k8s.io/v1beta1/namespaces/{NAMESPACE}/endpointslices",
                {
                    "metadata": {"name": f"echo{version}", "labels": labels},
                    "addressType": f"IPv{version}",
                    "endpoints": [{"addresses": [endpoint], "conditions": {"ready": True}}],
                    "ports": targets,
                },
            )
            save = "iptables-save" if version == 4 else "ip6tables-save"
            for node in nodes:
                wait_until(lambda: endpoint in node.run(save).stdout, f"kube-proxy on {node} has the Service")
        return [_SERVICES[version_of(endpoint)] for endpoint in endpoints]

    def _curl(self, method: str, path: str, body: Json | None = None) -> tuple[bool, str]:
        kind = "merge-patch+json" if method == "PATCH" else "json"
        done = self.node.run(
            *(
                "curl",
                "-sS",
                "--fail-with-body",
                "--noproxy",
                "*",
                "--cacert",
                self.certificate,
                "-X",
                method,
            ),
            *("-H", f"Authorization: Bearer {_TOKEN}", "-H", f"Content-Type: application/{kind}"),
            *(["--data-binary", json.dumps(body)] if body else []),
            self._url + path,
            check=False,
        )
        return done.returncode == 0, done.stdout + done.stderr * (done.returncode != 0)

    def _run(self, *arguments: str) -> None:
        program = str(tool("helm")) if self._installer == "helm" else "kubectl"
        options = [f"--kubeconfig={self._kubeconfig}", f"--namespace={NAMESPACE}"]
        self._sandbox.run(program, *options, *arguments, env=["HOME=/run"])
