"""The project's snapshot as a volume, filled through the API so that any engine can see it."""

import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from docker import APIClient
from docker.types import Mount

from runner.sandbox.docker.cleanup import ENGINE_ERRORS, remove_container

AGENT_ID = 1000
PROJECT = "/project"


@contextmanager
def project_volume(
    api: APIClient, image: str, snapshot: Path, labels: dict[str, str]
) -> Iterator[str]:
    name: str = api.create_volume(labels=labels)["Name"]
    try:
        # The API copies only into containers. This one is never started.
        config = api.create_host_config(mounts=[Mount(PROJECT, name, no_copy=True)])
        carrier = api.create_container(image, ["true"], host_config=config, labels=labels)["Id"]
        try:
            with tempfile.TemporaryFile(dir=snapshot.parent) as archive:
                with tarfile.open(fileobj=archive, mode="w", format=tarfile.GNU_FORMAT) as tar:
                    tar.add(snapshot, arcname=".", filter=_owned_by_agent)
                archive.seek(0)
                api.put_archive(carrier, PROJECT, archive)
        finally:
            remove_container(api, carrier)
        yield name
    finally:
        with suppress(*ENGINE_ERRORS):
            api.remove_volume(name, force=True)


def _owned_by_agent(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid = entry.gid = AGENT_ID
    entry.uname = entry.gname = ""
    return entry
