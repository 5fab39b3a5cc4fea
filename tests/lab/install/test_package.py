"""The .deb and its systemd unit. It is installed in throw-away root file systems, in the lab's namespaces."""

import re
import shlex
import socket
import subprocess
from signal import SIGKILL

import pytest

from harness import require, wait_until
from harness.agent import REPOSITORY, binary
from harness.debian import bootstrap
from harness.shapes import address, line, prefixes

UNIT = (REPOSITORY / "deploy/systemd/xbabel.service").read_text()
CONFIG = '{"interfaces": [{"name": "to-*"}], "metrics": {"listen": null}}'


@pytest.fixture
def package(tmp_path):
    command = [require("cpack"), "--config", binary().parent / "CPackConfig.cmake", "-B", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    [made] = tmp_path.glob("xbabel_*.deb")
    return made


def setting(name):
    return re.search(f"^{name}=(.*)$", UNIT, re.MULTILINE)[1]


def around_an_idle_router(lab):
    mesh = line(lab, ["xbabel"] * 3, start=False)
    mesh.routers[0].start()
    mesh.routers[2].start()
    return mesh, mesh.nodes[1]


def assert_nothing_attached(node):
    assert node.routes("table all proto 42") == []
    before = node.kernel_forwarded()
    node.ip("route add 198.18.3.0/24 via 198.19.2.2")
    sender = node.ports["to-r0"].peer.node
    sender.ip("route replace 198.18.3.0/24 via 198.19.1.2")
    sender.run("ping", "-nc3", "-i0.01", "-W0.1", "198.18.3.1", check=False)
    assert node.kernel_forwarded() >= before + 3


def throw_away_root(node, package):
    """The machine's files under a layer that takes all writes, without the source tree."""
    script = f"""set -e; cd {node.directory}; mkdir root upper work
        mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work overlay root; cd root
        mkdir -p .{REPOSITORY}; for hidden in .{REPOSITORY} run; do mount -t tmpfs none $hidden; done
        mount -t sysfs -o ro sysfs sys; mount -t bpf bpf sys/fs/bpf; mount -t proc proc proc
        touch dev/null; mount --bind /dev/null dev/null
        mkdir -p build; cp {package} build/xbabel_0_any.deb"""
    node.run("sh", "-c", script)
    return node.directory / "root"


def test_the_package_s_scripts_restart_and_stop_the_service_only_if_policy_rc_d_lets_them(lab):
    node = lab.node("a")
    root = throw_away_root(node, "/dev/null")
    (root / "run/systemd/system").mkdir(parents=True)
    (root / "etc/xbabel").mkdir(exist_ok=True)
    (root / "etc/xbabel/xbabel.json").write_text(CONFIG)

    def program(path, text):
        (root / path).unlink(missing_ok=True)
        (root / path).write_text(text)
        (root / path).chmod(0o755)

    program("usr/bin/systemctl", '#!/bin/sh\necho "$@" >>/calls; echo enabled\n')
    program("usr/sbin/xbabel", "#!/bin/sh\n")
    for verdict, expected in ((101, []), (0, ["try-restart", "stop"])):
        program("usr/sbin/policy-rc.d", f"#!/bin/sh\nexit {verdict}\n")
        for script, action in (("postinst", "configure"), ("prerm", "remove")):
            program(script, (REPOSITORY / "deploy/debian" / script).read_text())
            node.run("chroot", root, "env", "PATH=/usr/sbin:/usr/bin", f"/{script}", action)
        assert re.findall(r"\S*start|stop|--now", (root / "calls").read_text()) == expected


@pytest.mark.parametrize("is_abstract", [False, True])
def test_the_agent_reports_to_systemd_without_its_library(lab, is_abstract):
    node = lab.node("a")
    path = f"{'@' * is_abstract}{node.directory}/notify"
    systemd = node.socket(socket.AF_UNIX)
    systemd.bind(path.replace("@", "\0"))

    def expect(start):
        wait_until(lambda: systemd.recv(100).startswith(start), f"systemd hears {start}")

    agent = lab.xbabel(node, start=False)
    agent.start(env={"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "5000000"})
    expect(b"READY=1")
    expect(b"WATCHDOG=1")
    agent.reload()
    expect(b"RELOADING=1\nMONOTONIC_USEC=")
    expect(b"READY=1")
    agent.stop()
    expect(b"STOPPING=1")
    assert "libsystemd" not in node.run("readelf", "--dynamic", binary()).stdout


def test_warnings_are_errors_only_on_request(tmp_path):
    for setting in ([], ["-DCMAKE_COMPILE_WARNING_AS_ERROR=ON"]):
        command = [require("cmake"), "-S", REPOSITORY, "-B", tmp_path, "-G", "Ninja", "-DBUILD_TESTING=OFF"]
        subprocess.run(command + setting, check=True, capture_output=True)
        assert ("-Werror" in (tmp_path / "build.ninja").read_text()) == bool(setting)


def test_the_package_routes_with_the_unit_s_capabilities_and_leaves_nothing_behind(lab, package):
    mesh, node = around_an_idle_router(lab)
    depends = node.run("dpkg-deb", "--field", package, "Depends").stdout
    assert "libbpf1" in depends and "-dev" not in depends

    root = throw_away_root(node, package)
    manual = (REPOSITORY / "docs/deployment.md").read_text()
    [install] = re.findall(r"^sudo (apt install .*)$", manual, re.MULTILINE)
    node.run("chroot", root, "sh", "-c", install, timeout=300)
    for path in (
        "man/man8/xbabel.8.gz",
        "bash-completion/completions/xbabel",
        "xbabel/alerts.yml",
        "xbabel/grafana/xbabel.json",
    ):
        assert path in node.run("dpkg-deb", "--contents", package).stdout
    assert (
        node.run("chroot", root, "systemd-analyze", "verify", "--man=no", "xbabel.service").stderr.count(
            "xbabel"
        )
        == 0
    )
    node.run("chroot", root, "xbabel", "check", "/etc/xbabel/xbabel.json")

    (root / "etc/xbabel/xbabel.json").write_text(CONFIG)
    capabilities = "-all" + setting("CapabilityBoundingSet").lower().replace(" ", "").replace("cap_", ",+")
    limited = ["chroot", root, "setpriv", "--no-new-privs", "--bounding-set", capabilities]
    agent = node.spawn(*limited, *shlex.split(setting("ExecStart")), log="xbabel")
    mesh.wait_reaches(0, 2)
    assert "forwarded traffic is accelerated" in node.run("chroot", root, "xbabel", "show").stdout
    node.run(*limited, *shlex.split(setting("ExecReload")))

    agent.stop(SIGKILL)
    assert node.route(prefixes(mesh.nodes[2])[0]) and list((root / "sys/fs/bpf/xbabel").iterdir())
    node.run("chroot", root, "dpkg", "--no-triggers", "--purge", "xbabel", timeout=300)
    assert [path for path in ("sys/fs/bpf", "etc", "var/lib") if (root / path / "xbabel").exists()] == []
    assert_nothing_attached(node)


@pytest.mark.slow
def test_under_systemd_a_restart_an_upgrade_and_a_hang_lose_no_packet(lab, package, tmp_path):
    root = tmp_path / "root"
    bootstrap(
        root,
        "--include=systemd,dbus",
        f"--include={package}",
        "--hook-dir=/usr/share/mmdebstrap/hooks/file-mirror-automount",
    )
    (root / "xbabel.deb").write_bytes(package.read_bytes())
    (root / "etc/xbabel/xbabel.json").write_text(CONFIG)
    (root / "usr/sbin/policy-rc.d").unlink(missing_ok=True)
    mesh, node = around_an_idle_router(lab)
    machine = node.spawn(
        *("systemd-nspawn", "--boot", "--register=no", "--keep-unit", "--console=pipe", "--directory", root),
        *("--capability=CAP_NET_ADMIN,CAP_BPF,CAP_PERFMON,CAP_NET_RAW", "--system-call-filter=bpf"),
        f"--bind={lab.bpffs}:/sys/fs/bpf",
        env={"SYSTEMD_NSPAWN_API_VFS_WRITABLE": "network"},
    )

    def inside(*argv, check=True):
        init = node.run("pgrep", "--parent", str(machine.pid), "systemd", check=False).stdout.strip()
        return node.run("nsenter", "--all", "--target", init, *argv, check=check, timeout=120)

    def unit(name):
        return inside("systemctl", "show", "--value", "--property", name, "xbabel").stdout.strip()

    try:
        wait_until(
            lambda: inside("systemctl", "is-active", "basic.target", check=False).returncode == 0, "it boots"
        )
        assert unit("ActiveState") == "inactive"
        inside("systemctl", "enable", "--now", "xbabel")
        stream = mesh.stream(0, 2)
        stream.flow()
        inside("systemctl", "reload", "xbabel")
        for command in (
            "systemctl restart xbabel",
            "dpkg --install /xbabel.deb",
            "systemctl kill -s STOP xbabel",
        ):
            before = unit("MainPID")
            inside(*command.split())
            wait_until(
                lambda: unit("MainPID") not in (before, "0") and unit("SubState") == "running", command
            )
            wait_until(
                lambda: address(mesh.nodes[2])[:-1] in inside("xbabel", "show", "routes").stdout,
                "it relearns",
            )
            assert "forwarded traffic is accelerated" in inside("xbabel", "show").stdout
        stream.assert_lossless()

        (root / "etc/xbabel/xbabel.json").write_text("{broken")
        assert inside("systemctl", "reload", "xbabel", check=False).returncode != 0
        inside("dpkg", "--purge", "xbabel")
        assert_nothing_attached(node)
    finally:
        print(inside("journalctl", "--unit", "xbabel", check=False).stdout)
        machine.stop()
