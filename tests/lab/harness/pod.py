"""The DaemonSet's container under runc, set up from the manifest as a kubelet would set it up."""

import itertools
import json
import os
from pathlib import Path
from typing import Any

from .node import Json, Node
from .router import Router
from .wait import wait_until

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


class Pod(Router):
    """The node's network is the host network. `volumes` has a folder for each of the pod's volumes."""

    kind = "pod"

    def __init__(self, node: Node, pod: Json, root: Path, entrypoint: list[str], bpffs: Path) -> None:
        super().__init__(node)
        assert pod["hostNetwork"]
        [self.container] = pod["containers"]
        self._name = f"xbabel-test-{os.getpid()}-{node}"
        self._runc: list[str | Path] = ["runc", "--root", node.directory / "runc"]
        self.volumes: dict[str, Path] = {}
        for volume in pod["volumes"]:
            is_bpffs = volume.get("hostPath", {}).get("path") == "/sys/fs/bpf"
            self.volumes[volume["name"]] = bpffs / node.name if is_bpffs else node.directory / volume["name"]
            self.volumes[volume["name"]].mkdir()
        self._entrypoint = entrypoint
        (node.directory / "config.json").write_text(json.dumps(self._specification(root)))

    def command(self) -> list[str | Path]:
        return [*self._runc, "run", "--no-new-keyring", "--bundle", self.node.directory, self._name]

    def start(self, *wrapper: str | Path, env: dict[str, str] | None = None) -> None:
        self.launch(*wrapper, env=env)
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            wait_until(lambda: self._passes(self.container[probe]["httpGet"]), f"{self} passes its {probe}")

    def show(self, what: str) -> Any:
        """As `kubectl exec POD -- xbabel show WHAT --json`."""
        return json.loads(
            self.node.run(*self._runc, "exec", self._name, "xbabel", "show", what, "--json").stdout
        )

    def peak_memory(self) -> int:
        events = json.loads(self.node.run(*self._runc, "events", "--stats", self._name).stdout)
        usage = events["data"]["memory"]["usage"]
        return int(usage.get("max", usage["usage"]))

    def memory_limit(self) -> int:
        return int(self.container["resources"]["limits"]["memory"].removesuffix("Mi")) << 20

    def remove(self) -> None:
        self.node.run(*self._runc, "delete", "--force", self._name, check=False)
        self._process = None

    def _passes(self, probe: Json) -> bool:
        self.assert_alive()
        [port] = [port["containerPort"] for port in self.container["ports"] if port["name"] == probe["port"]]
        url = f"http://{self.node.ports['eth0'].ip4}:{port}{probe['path']}"
        return self.node.run("curl", "--fail", "--noproxy", "*", url, check=False).returncode == 0

    def _specification(self, root: Path) -> Json:
        security = self.container["securityContext"]
        assert (
            security["capabilities"]["drop"] == ["ALL"] and security["seccompProfile"]["type"] == "Unconfined"
        )
        capabilities = [f"CAP_{name}" for name in security["capabilities"]["add"]]
        mounts: list[Json] = [
            {"destination": "/proc", "type": "proc", "source": "proc"},
            {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"},
            {"destination": "/sys", "type": "sysfs", "source": "sysfs", "options": ["ro"]},
        ]
        for mount in self.container["volumeMounts"]:
            options = ["rbind", "ro" if mount.get("readOnly") else "rw"]
            source = str(self.volumes[mount["name"]])
            mounts.append({"destination": mount["mountPath"], "source": source, "options": options})
        return {
            "ociVersion": "1.0.2",
            "root": {"path": str(root), "readonly": security["readOnlyRootFilesystem"]},
            "mounts": mounts,
            "process": {
                "args": self._entrypoint + self.container["args"],
                "env": ["PATH=/usr/sbin"],
                "cwd": "/",
                "user": {"uid": security["runAsUser"], "gid": 0},
                "capabilities": {kind: capabilities for kind in ("bounding", "effective", "permitted")},
                "noNewPrivileges": not security["allowPrivilegeEscalation"],
            },
            "linux": {
                "namespaces": [{"type": kind} for kind in ("pid", "ipc", "mount")],
                "readonlyPaths": ["/proc/sys"],
                "resources": {"memory": {"limit": self.memory_limit()}},
            },
        }
