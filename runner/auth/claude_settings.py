"""The user's own Claude Code settings, which trials do not follow and may differ from."""

import json
import os
from pathlib import Path
from typing import Any

from runner.auth import network

_NETWORK_VARIABLES = (
    *("ANTHROPIC_BASE_URL", "HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY"),
    *(*network.CA_VARIABLES, network.CUSTOM_HEADERS, network.CLIENT_CERT, network.CLIENT_KEY),
)


def settings_file() -> Path:
    return Path(os.environ.get("CLAUDE_CONFIG_DIR") or Path.home() / ".claude", "settings.json")


def read_settings() -> dict[str, Any]:
    """Return the settings, empty if the file is missing or invalid. `env` is always a mapping."""
    try:
        settings = dict(json.loads(settings_file().read_bytes()))
        return settings | {"env": dict(settings.get("env") or {})}
    except (OSError, ValueError, TypeError, RecursionError):
        return {"env": {}}


def unfollowed_network_settings() -> str | None:
    """A warning of the network variables that only the settings file has, if there are any."""
    exported = {name.upper() for name, value in os.environ.items() if value}
    only_there = [
        name
        for name in read_settings()["env"]
        if name.upper() in _NETWORK_VARIABLES and name.upper() not in exported
    ]
    if not only_there:
        return None
    return (
        f"{settings_file()} sets {', '.join(only_there)} under `env`, which evalrun does not read. "
        "Export the same in your shell if the model can be reached only that way."
    )
