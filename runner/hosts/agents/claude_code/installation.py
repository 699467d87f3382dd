"""Finds Claude Code on this machine, and describes the image that has it."""

import os
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

from runner.errors import UnavailableError, UsageError
from runner.extras import install_fix
from runner.hosts.agents.claude_code import install_claude
from runner.sandbox.docker.recipe import ImageSpec

COMMAND = "claude"
_INSTALLER = "runner/hosts/agents/claude_code/install_claude.py"


def pinned_claude() -> Path | None:
    """The binary that the `claude` extra installs."""
    spec = find_spec("claude_agent_sdk")
    binary = Path(spec.origin).parent / "_bundled" / "claude" if spec and spec.origin else None
    return binary if binary and binary.is_file() else None


def find_claude(chosen: Path | None) -> Path:
    """The one that the user chose, else the pinned one, else the one on PATH."""
    if chosen is not None:
        found = shutil.which(Path(chosen).absolute()) or shutil.which(chosen)
        if found is None:
            raise UnavailableError(
                f"--claude {chosen} is not a program that can be run.",
                fix="Give the path of the `claude` executable.",
            )
        return Path(os.path.abspath(found))  # noqa: PTH100 (a link's own name can matter)
    if binary := pinned_claude() or shutil.which(COMMAND):
        return Path(binary)
    raise UnavailableError(
        "Claude Code was not found.",
        fix=f"Put it on PATH, pass --claude PATH, or use the tested one. {install_fix('claude')}",
    )


def standard_image(users_image: str | None = None, claude_version: str | None = None) -> ImageSpec:
    """evalrun's image with this version of Claude Code, by default the pinned one."""
    if users_image is not None and claude_version is not None:
        raise UsageError(
            "--image and --claude-version cannot be used together.",
            fix="An image of your own brings its own Claude Code: leave one of them out.",
        )
    version = install_claude.PINNED_CLAUDE if claude_version is None else claude_version
    if not re.fullmatch(r"[0-9]+\.[0-9]+\.[0-9]+", version):
        raise UsageError(
            f"--claude-version {version!r} is not an exact version.",
            fix=f"Give three numbers, such as {install_claude.PINNED_CLAUDE}.",
        )
    return ImageSpec(
        agent=f"Claude Code {version}",
        files={_INSTALLER: Path(install_claude.__file__).read_text(encoding="utf-8")},
        arguments={"CLAUDE_VERSION": version},
        hint=f"Check that Claude Code {version} exists." if claude_version else "",
        users_image=users_image,
    )
