"""What goes into an image, and the name that follows from it."""

import hashlib
import io
import json
import re
import shlex
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import IO

from runner.errors import UsageError
from runner.paths import shipped
from runner.sandbox.recording import file_digest
from runner.suite.model import Packages

# Debian adds this file to its store as it installs ca-certificates. Node keeps a store of its own.
_PRIVATE_CA = "/usr/local/share/ca-certificates/evalrun.crt"
_CA_FILE = ".evalrun-ca.crt"
_TRUST = f"COPY {_CA_FILE} {_PRIVATE_CA}\nARG NODE_EXTRA_CA_CERTS={_PRIVATE_CA}"
# No name may pass for an option. To apt, a final "-" means "remove".
_NAMES = {
    "apt": re.compile(r"[a-z0-9][\w.+:~=/*-]*(?<!-)", re.ASCII),
    "pip": re.compile(r"[A-Za-z0-9][ -~]*"),
    "npm": re.compile(r"[A-Za-z0-9@][ -~]*"),
}


@dataclass(frozen=True)
class AgentLayer:
    title: str
    script: str
    """Shell text that installs the agent, run as root."""


@dataclass(frozen=True)
class ImageSpec:
    """The image that a run wants: evalrun's Dockerfile with an agent in it, or the user's own."""

    agent: str
    """The agent that the Dockerfile installs, with its version, for messages."""
    files: Mapping[str, str]
    """The files that the Dockerfile copies in, by their paths in the build context."""
    arguments: Mapping[str, str]
    hint: str = ""
    """What to check first if the build fails."""
    layer: AgentLayer | None = None
    """Another agent, installed on top of the Dockerfile's image."""
    users_image: str | None = None
    """Used in place of the Dockerfile."""
    packages: Packages = field(default_factory=Packages)


@dataclass(frozen=True)
class Recipe:
    """The inputs of one build."""

    repository: str
    files: Mapping[str, str | Path]
    """The build context: each entry's text, or its place on this machine."""
    arguments: Mapping[str, str] = field(default_factory=dict)
    base_id: str = ""  # For a base whose name says too little about its content.

    @cached_property
    def name(self) -> str:
        given = [self.files, self.arguments, self.base_id]
        inputs = json.dumps(given, sort_keys=True, default=_fingerprint)
        return f"{self.repository}:{hashlib.sha256(inputs.encode()).hexdigest()[:12]}"

    def trusting(self, authorities: str) -> "Recipe":
        """The same build, for a network that intercepts TLS. Its image takes this one's name."""
        if not authorities:
            return self
        dockerfile = re.sub(r"(?m)^FROM .*", rf"\g<0>\n{_TRUST}", str(self.files["Dockerfile"]))
        return replace(self, files={**self.files, "Dockerfile": dockerfile, _CA_FILE: authorities})

    @contextmanager
    def context(self) -> Iterator[IO[bytes]]:
        with tempfile.TemporaryFile() as archive:
            with tarfile.open(fileobj=archive, mode="w") as tar:
                for name, source in self.files.items():
                    if isinstance(source, Path):
                        tar.add(source, name, recursive=False)
                    else:
                        entry = tarfile.TarInfo(name)
                        entry.size = len(content := source.encode())
                        tar.addfile(entry, io.BytesIO(content))
            archive.seek(0)
            yield archive


def _fingerprint(path: Path) -> object:
    if path.is_symlink():
        return str(path.readlink())
    return path.stat().st_mode & 0o100, file_digest(path) if path.is_file() else None


def default_base() -> str:
    dockerfile = shipped("Dockerfile").read_text(encoding="utf-8")
    return str(re.findall(r"^ARG BASE=(\S+)", dockerfile, re.MULTILINE)[0])


def standard_recipe(base: str, base_id: str, spec: ImageSpec) -> Recipe:
    files = {"Dockerfile": shipped("Dockerfile").read_text(encoding="utf-8"), **spec.files}
    return Recipe("evalrun", files, {"BASE": base, **spec.arguments}, base_id)


def check_names(packages: Packages) -> None:
    for manager, pattern in _NAMES.items():
        for name in getattr(packages, manager):
            if not pattern.fullmatch(name):
                raise UsageError(
                    f"packages.{manager}: {name!r} is not the name of a package.",
                    fix="Give one name an entry, with a version if you like, and no options.",
                )


def packages_recipe(parent_id: str, parent_user: str, packages: Packages) -> Recipe:
    """One layer on `parent_id`. The order of the names makes no difference."""

    def install(command: str, names: tuple[str, ...]) -> str:
        return f"{command} -- {shlex.join(sorted(set(names)))}"

    steps = ["export HOME=/root DEBIAN_FRONTEND=noninteractive", "cd /"]
    if packages.apt:
        apt = install("apt-get install -y --no-install-recommends", packages.apt)
        steps.append("mkdir -p /usr/share/man/man1")  # Slim bases lack it, and Java needs it.
        steps += ["apt-get update", apt, "apt-get clean", "rm -rf /var/lib/apt/lists/*"]
    if packages.pip:
        steps.append(install("python3 -m pip install --no-cache-dir", packages.pip))
    if packages.npm:
        npm = "npm install --global --no-audit --no-fund --no-update-notifier"
        steps += [install(npm, packages.npm), "rm -rf /root/.npm /tmp/node-compile-cache"]
    # In the JSON form, Docker itself expands nothing.
    run = json.dumps(["/bin/sh", "-c", " && ".join(steps)])
    lines = [f"FROM {parent_id}", "USER 0", f"RUN {run}", f"USER {parent_user or 0}"]
    return Recipe("evalrun-packages", {"Dockerfile": "\n".join(lines)})


def agent_recipe(parent_id: str, layer: AgentLayer) -> Recipe:
    run = json.dumps(["/bin/bash", "-euo", "pipefail", "-c", f"export HOME=/root\n{layer.script}"])
    lines = [f"FROM {parent_id}", "USER 0", f"RUN {run}", "USER agent"]
    return Recipe("evalrun-agent", {"Dockerfile": "\n".join(lines)})
