"""The DaemonSet's containers under runc, set up from the manifest as a kubelet would set them up."""

import itertools
import json
import os
import re
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .agent import binary
from .node import Json, Node
from .process import Process, Unavailable
from .router import Router
from .wait import PATIENCE, wait_until

ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"
PLUGINS = ["host-local", "loopback", "portmap", "ptp"]

_generations = itertools.count()


def project(volume: Path, files: dict[str, str]) -> None:
    """Fills or updates a ConfigMap's or Secret's volume, by swapping one symbolic link."""
    data = volume / f"..{next(_generations)}"
    data.mkdir(parents=True)
    for name, text in files.items():
        (data / name).write_text(text)
        if not (volume / name).is_symlink():
            (volume / name).symlink_to(f"..data/{name}")
    (volume / "..next").symlink_to(data.name)
    (volume / "..next").rename(volume / "..data")


def image_around_binary(root: Path) -> Path:
    """A root file system like the image's, with the binary under test and this machine's libraries."""
    if not Path("/usr/lib/cni").exists():
        raise Unavailable("containernetworking-plugins is not installed")
    [curl] = Path("/usr/lib").glob(f"{os.uname().machine}-*/libcurl.so.4")
    listing = subprocess.run(["ldd", binary(), curl], capture_output=True, text=True).stdout
    files = {library: library for library in [str(curl), *re.findall(r"(/\S+) \(", listing)]}
    files["/usr/sbin/xbabel"] = str(binary())
    files |= {f"/usr/lib/xbabel/cni/{name}": f"/usr/lib/cni/{name}" for name in PLUGINS}
    for target, source in files.items():
        Path(f"{root}{target}").parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, f"{root}{target}")
    return root


class Pod(Router):
    """The node's network is the host network. `volumes` has a folder for each of the pod's volumes."""

    kind = "pod"

    def __init__(self, node: Node, spec: Json, image: Path, bpffs: Path) -> None:
        super().__init__(node)
        assert spec["hostNetwork"]
        self.spec = spec
        [self.container] = spec["containers"]
        self.name = f"xbabel-{node}"
        self.environment: dict[str, str] = {}  # what the kubelet adds for Services
        self._image = image
        self._id = f"xbabel-test-{os.getpid()}-{node}"
        self._runc: list[str | Path] = ["runc", "--root", node.directory / "runc"]
        self.volumes = {"account": node.directory / "account"}
        for volume in spec["volumes"]:
            path = volume.get("hostPath", {}).get("path")
            folder = self.on_host(path) if path else node.directory / volume["name"]
            self.volumes[volume["name"]] = bpffs / node.name if path == "/sys/fs/bpf" else folder
        for folder in self.volumes.values():
            folder.mkdir(parents=True, exist_ok=True)

    def on_host(self, path: str) -> Path:
        """Where the lab keeps this path of the node."""
        return self.node.directory / "host" / path.lstrip("/")

    def command(self) -> list[str | Path]:
        return self._command_for(self.container)

    def launch_init(self) -> Process:
        [container] = self.spec["initContainers"]
        return self.node.spawn(*self._command_for(container), log="init")

    def start(self, *wrapper: str | Path, env: dict[str, str] | None = None) -> None:
        """Runs the init container to its end, and starts the agent. It need not be ready."""
        if "initContainers" in self.spec:
            init = self.launch_init()
            assert init.wait() == 0, init.log()
        self.launch(*wrapper, env=env)
        for probe in ("startupProbe", "livenessProbe"):
            wait_until(lambda: self.probe(probe)[0], f"{self} passes its {probe}")

    def wait_ready(self) -> None:
        __tracebackhide__ = True
        wait_until(lambda: self.probe()[0], f"{self} is ready")

    def probe(self, name: str = "readinessProbe") -> tuple[bool, str]:
        return self.http(self.container[name]["httpGet"]["path"], self.container[name]["httpGet"]["port"])

    def http(self, path: str, port: str = "metrics") -> tuple[bool, str]:
        self.assert_alive()
        [number] = [each["containerPort"] for each in self.container["ports"] if each["name"] == port]
        url = f"http://127.0.0.1:{number}{path}"
        done = self.node.run("curl", "--fail-with-body", "--noproxy", "*", url, check=False)
        return done.returncode == 0, done.stdout

    def cli(self, *arguments: str) -> str:
        """As `kubectl exec POD -- xbabel ARGUMENTS`."""
        return self.node.run(*self._runc, "exec", self._id, "xbabel", *arguments, timeout=PATIENCE).stdout

    def show(self, what: str) -> Any:
        return json.loads(self.cli("show", what, "--json"))

    def peak_memory(self) -> int:
        events = json.loads(self.node.run(*self._runc, "events", "--stats", self._id).stdout)
        usage = events["data"]["memory"]["usage"]
        return int(usage.get("max", usage["usage"]))

    def memory_limit(self) -> int:
        return int(self.container["resources"]["limits"]["memory"].removesuffix("Mi")) << 20

    def remove(self) -> None:
        self.node.run(*self._runc, "delete", "--force", self._id, check=False)
        self._process = None

    def _command_for(self, container: Json) -> list[str | Path]:
        (self.node.directory / "config.json").write_text(json.dumps(self._specification(container)))
        return [*self._runc, "run", "--no-new-keyring", "--bundle", self.node.directory, self._id]

    def _variables(self, container: Json) -> Mapping[str, str]:
        fields = {"spec.nodeName": self.node.name, "metadata.name": self.name}
        own = {
            entry["name"]: entry.get("value") or fields[entry["valueFrom"]["fieldRef"]["fieldPath"]]
            for entry in container.get("env", [])
        }
        return {"PATH": "/usr/sbin", **self.environment, **own}

    def _mounts(self, container: Json) -> list[Json]:
        mounts: list[Json] = [
            {"destination": "/proc", "type": "proc", "source": "proc"},
            {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"},
            {"destination": "/sys", "type": "sysfs", "source": "sysfs", "options": ["ro"]},
        ]
        account = [{"name": "account", "mountPath": ACCOUNT, "readOnly": True}]
        for mount in container["volumeMounts"] + account * self.spec.get(
            "automountServiceAccountToken", True
        ):
            options = ["rbind", "ro" if mount.get("readOnly") else "rw"]
            source = str(self.volumes[mount["name"]])
            mounts.append({"destination": mount["mountPath"], "source": source, "options": options})
        return mounts

    def _specification(self, container: Json) -> Json:
        security = container["securityContext"]
        if security.get("privileged"):
            # Less than it asks for: the machine's own settings stay out of its reach.
            capabilities = ["CAP_NET_ADMIN", "CAP_DAC_OVERRIDE"]
            read_only = [str(path) for path in Path("/proc/sys").iterdir() if path.name != "net"]
        else:
            assert security["capabilities"]["drop"] == ["ALL"]
            assert security["seccompProfile"]["type"] == "Unconfined"
            capabilities = [f"CAP_{name}" for name in security["capabilities"]["add"]]
            read_only = ["/proc/sys"]
        return {
            "ociVersion": "1.0.2",
            "root": {"path": str(self._image), "readonly": security["readOnlyRootFilesystem"]},
            "mounts": self._mounts(container),
            "process": {
                "args": ["/usr/sbin/xbabel", *container["args"]],
                "env": [f"{name}={value}" for name, value in self._variables(container).items()],
                "cwd": "/",
                "user": {"uid": security["runAsUser"], "gid": 0},
                "capabilities": {kind: capabilities for kind in ("bounding", "effective", "permitted")},
                "noNewPrivileges": not security.get("allowPrivilegeEscalation", True),
            },
            "linux": {
                "namespaces": [{"type": kind} for kind in ("pid", "ipc", "mount")],
                "readonlyPaths": read_only,
                "resources": {"memory": {"limit": self.memory_limit()}},
            },
        }
