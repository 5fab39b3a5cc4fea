"""What a cluster's test needs of an API server, and a small stand-in for one."""

import base64
import itertools
import json
import socket
import ssl
import subprocess
import threading
from abc import ABC, abstractmethod
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import]  # Debian has no stubs for it

from .agent import REPOSITORY
from .node import Json, Node
from .process import require

NAMESPACE = "xbabel"
PORT = 6443
API_SERVICE = "198.18.0.1"


def kustomized() -> list[Json]:
    command = [require("kubectl"), "kustomize", str(REPOSITORY / "deploy/kubernetes")]
    return list(yaml.safe_load_all(subprocess.run(command, check=True, capture_output=True).stdout))


def path_of(kind: str, name: str = "") -> str:
    group = {"DaemonSet": "apis/apps"}.get(
        kind, "apis/rbac.authorization.k8s.io" if "Role" in kind else "api"
    )
    scope = "" if kind.startswith(("Cluster", "Node", "Namespace")) else f"/namespaces/{NAMESPACE}"
    return f"/{group}/v1{scope}/{kind.lower()}s/{name}".rstrip("/")


def make_certificate(node: Node, name: str, *addresses: str) -> tuple[Path, Path]:
    """It is its own authority. Returns its file and its key's."""
    files = node.directory / f"{name}.crt", node.directory / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lab".split()
    names = "subjectAltName=" + ",".join(f"IP:{address}" for address in addresses)
    node.run(*command, "-addext", names, "-out", files[0], "-keyout", files[1])
    return files


class ApiServer(ABC):
    """Runs in `node`. No controller or scheduler comes with it."""

    def __init__(self, node: Node, address: str) -> None:
        self.node = node
        self.address = address
        self.certificate, self.key = make_certificate(node, "api", address, API_SERVICE)
        self.service = (address, PORT)  # what pods are told

    @abstractmethod
    def request(self, method: str, path: str, body: Json | None = None) -> Json:
        """As the administrator. PATCH merges."""

    @abstractmethod
    def install(self) -> None:
        ...

    @abstractmethod
    def uninstall(self) -> None:
        ...

    @abstractmethod
    def token_for(self, pod: str) -> str:
        ...

    @abstractmethod
    def start_proxy(self, node: Node, cluster_cidrs: list[str]) -> None:
        ...

    @abstractmethod
    def publish(self, nodes: list[Node], endpoints: list[str]) -> list[str]:
        """Leads Services' port 80 and the node port 30080 to the endpoints' 8000. Gives the addresses."""

    def close(self) -> None:
        pass

    def get(self, kind: str, name: str) -> Json:
        return self.request("GET", path_of(kind, name))

    def create(self, kind: str, name: str, **fields: Any) -> Json:
        return self.request("POST", path_of(kind), {"kind": kind, "metadata": {"name": name}, **fields})


def _merge(target: Json, patch: Json) -> None:
    for key, value in patch.items():
        if isinstance(value, dict):
            _merge(target.setdefault(key, {}), value)
        else:
            target[key] = value


class StandIn(ApiServer):
    """Keeps objects by their paths, and lets pods do what the installed roles allow."""

    def __init__(self, node: Node, address: str) -> None:
        super().__init__(node, address)
        self.objects: dict[str, Json] = {}
        self.answer: tuple[int, bytes] | None = None  # for every pod's request, if it is set
        self._versions = itertools.count(1)
        self._lock = threading.RLock()
        self._cluster_cidr = ""
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def serve(self) -> None:
                body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
                status, text = stand_in._serve(self.command, self.path, self.headers["Authorization"], body)
                self.send_response(status)
                self.send_header("Content-Length", str(len(text)))
                self.end_headers()
                self.wfile.write(text)

            do_GET = do_PATCH = serve

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.certificate, self.key)
        self._server = ThreadingHTTPServer((address, PORT), Handler, bind_and_activate=False)
        self._server.socket.close()
        listener = node.socket(socket.AF_INET, socket.SOCK_STREAM)
        listener.bind((address, PORT))
        listener.listen()
        self._server.socket = context.wrap_socket(listener, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.socket.close()

    def request(self, method: str, path: str, body: Json | None = None) -> Json:
        path, _, query = path.removesuffix("/status").partition("?")
        with self._lock:
            if method == "POST" and body:
                path += "/" + body["metadata"]["name"]
                self.objects[path] = {}
            stored = self.objects[path]
            if method == "DELETE" and "/pods/" in path and not query:
                body = {"metadata": {"deletionTimestamp": "2001-01-01T00:00:00Z"}}
            elif method == "DELETE":
                return self.objects.pop(path)
            if body:
                _merge(stored, body)
                stored["metadata"]["resourceVersion"] = str(next(self._versions))
                for name, text in stored.pop("stringData", {}).items():
                    stored.setdefault("data", {})[name] = base64.b64encode(text.encode()).decode()
            return stored

    def install(self) -> None:
        for manifest in kustomized():
            self.request("POST", path_of(manifest["kind"]), manifest)

    def uninstall(self) -> None:
        for manifest in kustomized():
            self.request("DELETE", path_of(manifest["kind"], manifest["metadata"]["name"]))

    def token_for(self, pod: str) -> str:
        return f"token.{pod}"

    def start_proxy(self, node: Node, cluster_cidrs: list[str]) -> None:
        self._cluster_cidr = cluster_cidrs[0]

    def publish(self, nodes: list[Node], endpoints: list[str]) -> list[str]:
        rules = (REPOSITORY / "tests/lab/rulesets/kube-proxy.iptables").read_text()
        rules = rules.replace("198.19.1.0/24", self._cluster_cidr).replace("198.19.1.2:80", "198.19.2.2:8000")
        for node in nodes:
            node.run("iptables-nft-restore", input=rules.replace("198.19.2.2", endpoints[0]))
        return ["198.18.0.10"]

    def _allows(self, verb: str, path: str) -> bool:
        resource, name = path.split("/")[-2:]
        roles = ["ClusterRole", *["Role"] * (f"/namespaces/{NAMESPACE}/" in path)]
        return any(
            verb in rule["verbs"]
            and resource in rule["resources"]
            and name in rule.get("resourceNames", [name])
            for role in roles
            if path_of(f"{role}Binding", "xbabel") in self.objects
            for rule in self.objects[path_of(role, "xbabel")]["rules"]
        )

    def _serve(self, method: str, path: str, authorization: str, body: Json | None) -> tuple[int, bytes]:
        def refusal(status: int, message: str) -> tuple[int, bytes]:
            return status, json.dumps({"kind": "Status", "message": message}).encode()

        with self._lock:
            if self.answer:
                return self.answer
            pod = path_of("Pod", authorization.removeprefix("Bearer token."))
            if pod not in self.objects or path_of("ServiceAccount", "xbabel") not in self.objects:
                return refusal(401, "Unauthorized")
            if not self._allows(method.lower(), path):
                return refusal(403, f"{path} is forbidden")
            if path not in self.objects:
                return refusal(404, f"{path} not found")
            version = self.objects[path]["metadata"]["resourceVersion"]
            if body and body.get("metadata", {}).get("resourceVersion", version) != version:
                return refusal(409, "the object has been modified")
            return 200, json.dumps(self.request(method, path, body)).encode()
