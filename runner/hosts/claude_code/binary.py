"""Finding Claude Code on this machine."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

from runner.errors import UnavailableError
from runner.extras import install_fix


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
    if binary := pinned_claude() or shutil.which("claude"):
        return Path(binary)
    raise UnavailableError(
        "Claude Code was not found.",
        fix=f"Put it on PATH, pass --claude PATH, or use the tested one. {install_fix('claude')}",
    )
