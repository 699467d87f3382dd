"""The command that installs an optional part of evalrun, in the environment that it runs from."""

import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

_DISTRIBUTION = "evalrun-skills"


def install_fix(extra: str) -> str:
    return f"Install evalrun's `{extra}` extra: {install_command(extra)}"


def install_command(extra: str) -> str:
    """Return the install command. It names packages, as evalrun may be installed from a clone."""
    from importlib.metadata import requires

    declared = (line.partition(";") for line in requires(_DISTRIBUTION) or ())
    packages = [
        package.strip()
        for package, _, marker in declared
        if f"extra == '{extra}'" in marker.replace('"', "'")
    ]
    return shlex.join([*_installer(), *packages])


def _installer() -> list[str]:
    environment = Path(sys.prefix)
    if (environment / "pipx_metadata.json").exists():
        return ["pipx", "inject", environment.name]
    if find_spec("pip") is None:  # uv puts none in the environments that it makes.
        return ["uv", "pip", "install", "--python", sys.executable]
    return [sys.executable, "-m", "pip", "install"]
