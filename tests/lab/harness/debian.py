"""Fresh Debian root file systems and images, from the machine's own apt sources. These take minutes."""

import json
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .agent import REPOSITORY
from .cache import CACHE
from .process import require


def _run(*argv: str | Path) -> str:
    done = subprocess.run(
        [require(argv[0]), *argv[1:]], capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, f"{argv}: {done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout.strip()


def bootstrap(target: Path, *options: str, suite: str = "bookworm") -> None:
    """`options` are mmdebstrap's."""
    apt = Path("/etc/apt")
    settings = [f"--aptopt={path}" for path in apt.glob("apt.conf.d/*") if "Acquire::" in path.read_text()]
    mirrors = _run("apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)").split()
    mirror = next(mirror for mirror in mirrors if mirror.endswith("/debian/"))
    _run("mmdebstrap", "--variant=apt", *settings, *options, suite, target, f"deb {mirror} {suite} main")


def unpack(root: Path, architecture: str, *packages: str | Path) -> None:
    """Debian 12's packages or files, with those that they depend on. None of their scripts is run."""
    apt = root.with_name("apt")
    install = ["install", "--yes", "--download-only", "--no-install-recommends"]
    _run(REPOSITORY / "deploy/debian-apt", apt, f"bookworm:{architecture}", *install, *packages)
    for package in [
        *apt.glob("cache/archives/*.deb"),
        *(each for each in packages if isinstance(each, Path)),
    ]:
        _run("dpkg-deb", "--extract", package, root)


def copy_sources(target: Path) -> None:
    builds = [path.name for path in REPOSITORY.glob("build*")]
    shutil.copytree(REPOSITORY, target, symlinks=True, ignore=shutil.ignore_patterns(*builds))


@contextmanager
def built_image(folder: Path, architecture: str = "amd64") -> Iterator[tuple[Path, Path]]:
    """Builds the Dockerfile on a bootstrapped base. Gives the image's files, and the package.

    The layers are kept, so that a change of the sources repeats the last step alone.
    """
    storage, sources = CACHE / f"image-{architecture}", folder / "sources"
    copy_sources(sources)  # or an edit between the two targets would have all compiled twice
    buildah: list[str | Path] = ["buildah", "--root", storage, "--runroot", folder / "run"]
    buildah += ["--storage-driver", "overlay"]
    if "localhost/base" not in _run(*buildah, "images"):
        bootstrap(folder / "base.tar")
        base = _run(*buildah, "from", "scratch")
        _run(*buildah, "add", base, folder / "base.tar", "/")
        _run(*buildah, "commit", "--rm", base, "base")

    def build(tag: str, *target: str) -> Path:
        options = ["--isolation=chroot", "--pull-never", "--layers", f"--platform=linux/{architecture}"]
        options += [
            "--build-arg=BASE=base",
            f"--tag={tag}",
            f"--file={sources}/deploy/Dockerfile",
            *target,
        ]
        options += ["--build-arg=BUILDPLATFORM=linux/amd64"]  # which buildah 1.28 does not know in FROM
        _run(*buildah, "bud", *options, sources)
        return Path(_run(*buildah, "mount", _run(*buildah, "from", "--pull-never", tag)))

    try:
        root = build("xbabel")
        image = json.loads(_run(*buildah, "inspect", "--type", "image", "xbabel"))["OCIv1"]
        assert (image["architecture"], image["config"]["Entrypoint"]) == (architecture, ["/usr/sbin/xbabel"])
        [package] = build("package", "--target=package").glob("*.deb")
        yield root, package
    finally:
        _run(*buildah, "rm", "--all")
