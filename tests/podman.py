"""A real Podman from conda-forge, with folders of its own and no network."""

import os
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import mkdtemp
from types import SimpleNamespace

import pytest

from runner.sandbox.docker import podman
from runner.sandbox.docker.engine import connect
from tests.support import missing, write

VERSION = "5.8.2"  # Known to work on cgroups v1, which some CI machines still have.
_ENVIRONMENT = dict(os.environ)  # Read before any test scrubs it: micromamba's settings are in it.


def install(prefix):
    if sys.platform != "linux" or os.getuid() != 0 or not shutil.which("fuse-overlayfs"):
        missing("root on Linux, and fuse-overlayfs")
    if not (prefix / "bin/podman").exists():
        micromamba = shutil.which("micromamba") or missing("micromamba")
        command = [micromamba, "create", "-qy", "-p", prefix, "-c", "conda-forge"]
        subprocess.run([*command, f"podman={VERSION}"], env=_ENVIRONMENT, check=True)
    return prefix


def configure(prefix, folder):
    """Write a `podman` command that keeps everything in `folder`. Returns the folder for PATH."""
    containers = f"""
        [containers]
        netns = "none"
        default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
        seccomp_profile = "{prefix}/share/containers/seccomp.json"
        [network]
        network_backend = "netavark"
        firewall_driver = "none"
        network_config_dir = "{folder}/networks"
        [engine]
        runtime = "{prefix}/bin/runc"
        conmon_path = ["{prefix}/bin/conmon"]
        helper_binaries_dir = ["{prefix}/lib/podman", "{prefix}/libexec/podman", "{prefix}/bin"]
        cgroup_manager = "cgroupfs"
        events_logger = "file"
        lock_type = "file"
        tmp_dir = "{folder}/tmp"
    """
    storage = f"""
        [storage]
        driver = "overlay"
        graphroot = "{folder}/graph"
        runroot = "{folder}/run"
        [storage.options.overlay]
        mount_program = "{shutil.which("fuse-overlayfs")}"
    """
    command = f"""#!/bin/sh
        export HOME={folder} CONTAINERS_CONF={folder}/containers.conf
        export CONTAINERS_STORAGE_CONF={folder}/storage.conf PODMAN_IGNORE_CGROUPSV1_WARNING=1
        exec unshare --net {prefix}/bin/podman "$@"
    """
    policy = (prefix / "etc/containers/policy.json").read_text()
    files = {"containers.conf": containers, "storage.conf": storage, "bin/podman": command}
    write(folder, files | {".config/containers/policy.json": policy})
    (folder / "bin/podman").chmod(0o755)
    return folder / "bin"


@contextmanager
def running(prefix, docker_client, images):
    """Yields its client and its command. Those `images` are copied from Docker."""
    folder = Path(mkdtemp(prefix="podman-", dir="/tmp"))  # Short, since it will hold sockets.
    command = configure(install(prefix), folder) / "podman"
    try:
        with podman.service(str(command)) as socket, pytest.MonkeyPatch.context() as patch:
            patch.setenv("DOCKER_HOST", f"unix://{socket}")
            patch.delenv("DOCKER_TLS_VERIFY", raising=False)
            with closing(connect()) as client:
                patch.undo()
                client.api.timeout = 900
                for name in images:
                    list(client.api.load_image(docker_client.api.get_image(name)))
                yield SimpleNamespace(client=client, command=command)
    finally:
        subprocess.run([command, "rm", "--all", "--force", "--time=0"], capture_output=True)
        subprocess.run(["umount", folder / "graph/overlay"], capture_output=True)
        shutil.rmtree(folder)
