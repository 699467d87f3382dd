"""Removing containers and volumes: this run's, and those that killed runs left."""

import time
from contextlib import suppress
from datetime import UTC, datetime

from docker import APIClient
from docker.errors import APIError, DockerException, NotFound

from runner.sandbox import owner

LABEL = "evalrun.owner"
ENGINE_ERRORS = (DockerException, OSError)
_ABANDONED_AFTER_S = 24 * 3600


def remove_container(api: APIClient, container: str) -> None:
    """Return once it is gone. The engine may be removing it already, as it does on exit."""
    deadline = time.monotonic() + 30
    with suppress(*ENGINE_ERRORS):
        while time.monotonic() < deadline:
            try:
                return api.remove_container(container, force=True, v=True)
            except NotFound:
                break
            except APIError:
                time.sleep(0.05)
    return None


def clear_dead_runs(api: APIClient) -> None:
    ours = {"label": LABEL}
    for container in api.containers(all=True, filters=ours):
        # A container of a run on another machine stops by itself when that run dies.
        age = 0 if container["State"] == "running" else time.time() - container["Created"]
        if _abandoned(container["Labels"][LABEL], age):
            remove_container(api, container["Id"])
    for volume in api.volumes(filters=ours)["Volumes"] or ():
        age = (datetime.now(UTC) - datetime.fromisoformat(volume["CreatedAt"])).total_seconds()
        if _abandoned(volume["Labels"][LABEL], age):
            with suppress(APIError):
                api.remove_volume(volume["Name"])


def _abandoned(run: str, age_s: float) -> bool:
    alive = owner.is_alive(run)
    return age_s > _ABANDONED_AFTER_S if alive is None else not alive
