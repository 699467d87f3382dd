"""Where the `docker` command would look for an engine."""

import hashlib
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

SYSTEM_SOCKET = Path("/var/run/docker.sock")
PODMAN_SOCKET = Path("/run/podman/podman.sock")
APPLICATIONS = Path("/Applications")
_HOME_SOCKETS = {
    ".docker/run/docker.sock": "Docker Desktop",
    ".docker/desktop/docker.sock": "Docker Desktop",
    ".colima/default/docker.sock": "Colima",
    ".config/colima/default/docker.sock": "Colima",
    ".orbstack/run/docker.sock": "OrbStack",
    ".rd/docker.sock": "Rancher Desktop",
}
_COMMANDS = ("docker", "dockerd", "colima", "orbctl", "rdctl")
_APPS = ("Docker.app", "OrbStack.app", "Rancher Desktop.app", "Podman Desktop.app")


class BadSetting(Exception):
    """Docker's settings name an engine, but cannot be followed."""


@dataclass(frozen=True)
class Tls:
    folder: Path  # Holds any of ca.pem, cert.pem and key.pem.
    verify: bool


@dataclass(frozen=True)
class Endpoint:
    address: str
    source: str
    tls: Tls | None = None


def chosen_endpoint() -> Endpoint | None:
    """The engine that the user's settings name. No other may stand in for it."""
    current = _current_context()
    if address := os.environ.get("DOCKER_HOST", "").strip():
        verify = bool(os.environ.get("DOCKER_TLS_VERIFY"))
        folder = Path(os.environ.get("DOCKER_CERT_PATH") or _config_dir())
        tls = Tls(folder, verify) if verify or os.environ.get("DOCKER_TLS") else None
        return Endpoint(address if "://" in address else f"tcp://{address}", "DOCKER_HOST", tls)
    name = os.environ.get("DOCKER_CONTEXT") or current
    return _context(name) if name and name != "default" else None


def usual_endpoints() -> list[Endpoint]:
    """The well-known sockets that exist, whether or not anything listens on them."""
    sockets = {SYSTEM_SOCKET: "the default socket"}
    sockets |= {Path.home() / path: product for path, product in _HOME_SOCKETS.items()}
    if runtime := os.environ.get("XDG_RUNTIME_DIR"):
        sockets[Path(runtime, "docker.sock")] = "rootless Docker"
        sockets[Path(runtime, "podman/podman.sock")] = "rootless Podman"
    sockets[PODMAN_SOCKET] = "Podman"
    return [Endpoint(f"unix://{path}", by) for path, by in sockets.items() if os.path.lexists(path)]


def is_installed() -> bool:
    return any(map(shutil.which, _COMMANDS)) or any((APPLICATIONS / app).exists() for app in _APPS)


def _config_dir() -> Path:
    return Path(os.environ.get("DOCKER_CONFIG") or Path.home() / ".docker")


def _current_context() -> str:
    path = _config_dir() / "config.json"
    try:
        config = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return ""  # The docker command also goes on without a config file that it cannot read.
    if not isinstance(config, dict):
        raise BadSetting(f"{path} must hold a JSON object.")
    return str(config.get("currentContext") or "")


def _context(name: str) -> Endpoint:
    store = _config_dir() / "contexts"
    key = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    meta = store / "meta" / key / "meta.json"
    try:
        settings = json.loads(meta.read_bytes())["Endpoints"]["docker"]
        address, verify = str(settings["Host"]), not settings.get("SkipTLSVerify")
    except FileNotFoundError:
        raise BadSetting(f'The Docker context "{name}" does not exist.') from None
    except (OSError, ValueError, LookupError, TypeError):
        raise BadSetting(f'The Docker context "{name}" names no engine in {meta}.') from None
    folder = store / "tls" / key / "docker"
    tls = Tls(folder, verify) if folder.is_dir() or not verify else None
    return Endpoint(address, f'the context "{name}"', tls)
