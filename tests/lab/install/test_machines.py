"""Builds for other machines: arm64, Debian 13, and musl. Each takes many minutes."""

import json
import os
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import require
from harness.agent import REPOSITORY
from harness.arm64 import run_on_arm64
from harness.debian import bootstrap, built_image, copy_sources, unpack

pytestmark = pytest.mark.slow
LAB = Path(__file__).parents[1]


def run(*argv, **options):
    done = subprocess.run([require(argv[0]), *argv[1:]], capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{argv[0]}: {done.stdout[-6000:]}{done.stderr[-6000:]}"
    return done.stdout


def assert_compiles(units, flags):
    def complaints(unit):
        command = [*shlex.split(unit["command"]), *flags]
        done = subprocess.run(command, cwd=unit["directory"], capture_output=True, text=True)
        return (done.stderr or unit["file"]) if done.returncode != 0 else ""

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        text = "".join(pool.map(complaints, units))
    assert not text, text


def test_the_arm64_image_and_package_forward_through_their_programs(tmp_path):
    root = tmp_path / "root"
    with built_image(tmp_path, "arm64") as (image, package):
        assert run("dpkg-deb", "--field", package, "Architecture") == "arm64\n"
        unpack(root, "arm64", package, "busybox", "dash", "ethtool", "iproute2", "nftables")
        shutil.copytree(image, root / "image", symlinks=True)
    shutil.copy(LAB / "guests/arm64", root / "test")
    modules = "veth sch_ingress cls_bpf crc32c_generic nf_tables xfrm_user nft_ct nft_masq nft_chain_nat"
    passed, console = run_on_arm64(root, [*modules.split(), "nf_conntrack_netlink"], "/test")
    print(console)
    assert passed


def test_debian_13_builds_without_warnings_and_runs_the_demo_and_the_tests(tmp_path):
    root = tmp_path / "root"
    bootstrap(root, "--include=git,mount", suite="trixie")
    copy_sources(root / "src")
    # runc cannot start in a mere chroot.
    script = f"""mount --bind {root} {root}; cd {root}; mount -t proc proc proc; mount -t tmpfs run run
        mount --rbind /sys sys; mount --rbind /dev dev; pivot_root . mnt; umount -l /mnt; cd /src
        exec env -i PATH=/usr/sbin:/usr/bin HOME=/root tests/lab/guests/debian-13"""
    run("unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-ec", script)


def test_each_file_compiles_alone(tmp_path):
    """The other presets join files, where one may lean on the includes of the one before."""
    run("cmake", "--preset=debug", "-B", tmp_path, "-DCMAKE_COMPILE_WARNING_AS_ERROR=ON", cwd=REPOSITORY)
    run("cmake", "--build", tmp_path, "--target=xbabel_generated")
    units = json.loads((tmp_path / "compile_commands.json").read_text())
    # Only clang's sanitizer build has the fuzzers.
    include = {flag for unit in units for flag in shlex.split(unit["command"]) if flag.startswith("-I")}
    for fuzzer in (REPOSITORY / "tests/fuzz").glob("*.cpp"):
        command = shlex.join(["clang++", "-std=c++20", *include, str(fuzzer)])
        units.append({"command": command, "directory": tmp_path, "file": str(fuzzer)})
    sources = {str(path) for folder in ("agent", "tests") for path in (REPOSITORY / folder).rglob("*.cpp")}
    assert {unit["file"] for unit in units} == sources
    assert_compiles(units, ["-fsyntax-only"])


def test_the_sources_compile_against_musl_s_headers(tmp_path):
    """Debian has no C++ library for musl, so nothing is linked. guests/musl.h adapts glibc's."""
    run(
        "cmake",
        "--preset=default",
        "-B",
        tmp_path,
        "-DBUILD_TESTING=OFF",
        "-DCMAKE_CXX_COMPILER=clang++",
        cwd=REPOSITORY,
    )
    run("cmake", "--build", tmp_path, "--target=xbabel_generated")
    machine = os.uname().machine
    musl = Path(require(f"{machine}-linux-musl-gcc")).parents[1] / f"include/{machine}-linux-musl"
    # The libraries' headers, without those of glibc that lie among them.
    of_glibc = set(run("dpkg", "--listfiles", "libc6-dev").split())
    libraries = tmp_path / "libraries"
    libraries.mkdir()
    for folder in (f"/usr/include/{machine}-linux-gnu", "/usr/include"):
        for entry in Path(folder).iterdir():
            if str(entry) in of_glibc:
                continue
            if entry.is_dir() and (libraries / entry.name).is_dir():
                shutil.copytree(entry, libraries / entry.name, dirs_exist_ok=True)
            elif entry.is_dir() and folder != "/usr/include":
                shutil.copytree(entry, libraries / entry.name)
            else:
                (libraries / entry.name).symlink_to(entry)
    version = run("g++", "-dumpversion").strip()
    folders = [libraries / "c++" / version, musl, libraries]
    flags = ["-nostdlibinc", "-fsyntax-only", "-Werror", "-include", LAB / "guests/musl.h"]
    flags += [f"-isystem{folder}" for folder in folders]
    units = json.loads((tmp_path / "compile_commands.json").read_text())
    assert len(units) > 10
    assert_compiles(units, flags)
