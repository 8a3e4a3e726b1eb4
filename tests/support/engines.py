"""Builds and runs the image with Docker, or else with Buildah, which needs no daemon."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bids_app import __version__
from tests.support import CHECKOUT

IMAGE = f"cortistat:{__version__}"
STRANGER = "54321:54321"  # in no passwd file
HOME = "/home"

_DOCKER_SOCKETS = (
    "/var/run/docker.sock",
    "~/.docker/run/docker.sock",
    "~/.docker/desktop/docker.sock",
    "$XDG_RUNTIME_DIR/docker.sock",
)


def output_of(*words):
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def find_engine(scratch):
    """ENGINE may name one. Docker's client alone is no engine."""
    sockets = [Path(os.path.expandvars(name)).expanduser() for name in _DOCKER_SOCKETS]
    has_daemon = os.environ.get("DOCKER_HOST") or any(map(Path.is_socket, sockets))
    name = os.environ.get("ENGINE") or (
        "docker" if shutil.which("docker") and has_daemon else "buildah"
    )
    return Docker() if name == "docker" else Buildah(scratch)


def _build_words(base):
    revision = output_of("git", "-C", CHECKOUT, "describe", "--always", "--dirty", "--abbrev=40")
    arguments = [f"REVISION={revision}", *[f"BASE={base}"] * bool(base)]
    return [*(f"--build-arg={argument}" for argument in arguments), "--tag", IMAGE, CHECKOUT]


def _run_words(volumes, environment):
    variables = {"HOME": HOME, **environment}
    return [
        f"--user={STRANGER}",
        *(f"--volume={volume}" for volume in volumes),
        *(f"--env={name}={value}" for name, value in variables.items()),
    ]


class Docker:
    def build(self, base):
        subprocess.run(["docker", "build", *_build_words(base)], check=True)

    def config(self):
        return json.loads(output_of("docker", "image", "inspect", IMAGE))[0]["Config"]

    def run(self, program, *words, volumes=(), **environment):
        command = ["docker", "run", "--rm", "--read-only", "--network=none"]
        command += [*_run_words(volumes, environment), f"--entrypoint={program}", IMAGE]
        return subprocess.run([*command, *words], capture_output=True, text=True)

    def close(self):
        pass


class Buildah:
    """As root, on Debian. It reaches no image registry: the base is made by debootstrap.

    It has no read-only root. Instead the user owns no file, and the folders that anybody may
    write in are covered by a read-only one, except /dev/shm as in Docker.
    """

    _SHARED = ("/tmp", "/var/tmp", "/run/lock")
    _BASE = "localhost/cortistat-base"

    def __init__(self, scratch):
        if not (shutil.which("buildah") and shutil.which("debootstrap") and os.geteuid() == 0):
            pytest.fail("This needs Docker, or root and `apt-get install buildah debootstrap`.")
        os.environ.update(STORAGE_DRIVER="vfs", BUILDAH_ISOLATION="chroot")
        self.scratch, self._container = scratch, None
        (scratch / "empty").mkdir()

    def build(self, base):
        certificates = "--volume=/etc/ssl/certs:/etc/ssl/certs:ro"
        words = _build_words(base or self._base())
        subprocess.run(["buildah", "build", "--format=docker", certificates, *words], check=True)

    def _base(self):
        if self._BASE in output_of("buildah", "images", "--format={{.Name}}").split():
            return self._BASE
        root, packages = self.scratch / "base", "--include=python3,python3-venv,ca-certificates"
        print("Making the base image", file=sys.stderr)
        output_of("debootstrap", "--variant=minbase", packages, "bookworm", root)
        for folder in ("var/cache/apt", "var/lib/apt/lists"):
            shutil.rmtree(root / folder)
        container = output_of("buildah", "from", "scratch")
        output_of("buildah", "add", container, root, "/")
        output_of("buildah", "commit", "--rm", container, self._BASE)
        shutil.rmtree(root)
        return self._BASE

    def config(self):
        return json.loads(output_of("buildah", "inspect", "--type=image", IMAGE))["OCIv1"]["config"]

    def run(self, program, *words, volumes=(), **environment):
        self._container = self._container or output_of("buildah", "from", "--pull-never", IMAGE)
        covers = [f"{self.scratch / 'empty'}:{folder}:ro" for folder in self._SHARED]
        command = ["unshare", "--net", "buildah", "run"]
        command += [*_run_words([*covers, *volumes], environment), self._container, "--", program]
        return subprocess.run([*command, *words], capture_output=True, text=True)

    def close(self):
        if self._container:
            output_of("buildah", "rm", self._container)
