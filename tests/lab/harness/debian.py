"""Fresh Debian 12 root file systems and images, from the machine's own apt sources. These take minutes."""

import json
import subprocess
from pathlib import Path

from .agent import REPOSITORY
from .process import require


def _run(*argv: str | Path) -> str:
    done = subprocess.run(
        [require(argv[0]), *argv[1:]], capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, f"{argv}: {done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout.strip()


def bootstrap(target: Path, *options: str) -> None:
    """`options` are mmdebstrap's."""
    apt = Path("/etc/apt")
    lists = [*apt.glob("sources.list"), *apt.glob("sources.list.d/debian.*")]
    settings = [f"--aptopt={path}" for path in apt.glob("apt.conf.d/*") if "Proxy" in path.read_text()]
    _run("mmdebstrap", "--variant=apt", *settings, *options, "bookworm", target, *lists)


def build_image(folder: Path) -> tuple[Path, list[str]]:
    """Builds the Dockerfile on a bootstrapped base. Returns the image's files and its entry point."""
    buildah: list[str | Path] = ["buildah", "--root", folder / "storage", "--runroot", folder / "run"]
    buildah += ["--storage-driver", "vfs"]
    bootstrap(folder / "base.tar")
    base = _run(*buildah, "from", "scratch")
    _run(*buildah, "add", base, folder / "base.tar", "/")
    _run(*buildah, "commit", "--rm", base, "base")
    options = ["--isolation", "chroot", "--pull-never", "--build-arg", "BASE=base", "--tag", "xbabel"]
    _run(*buildah, "bud", *options, "--file", REPOSITORY / "deploy/Dockerfile", REPOSITORY)
    image = json.loads(_run(*buildah, "inspect", "--type", "image", "xbabel"))
    root = Path(_run(*buildah, "mount", _run(*buildah, "from", "--pull-never", "xbabel")))
    return root, image["OCIv1"]["config"]["Entrypoint"]
