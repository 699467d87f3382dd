"""Keeping a trial's busiest folders off fuse-overlayfs, the driver of many rootless engines.

There a daemon serves every file operation, and each container reads the agent's 300 MB into a
page cache of its own. A volume has neither cost.
"""

import itertools
import threading
from contextlib import suppress

from docker import APIClient
from docker.types import Mount

from runner.sandbox.docker.cleanup import ENGINE_ERRORS
from runner.sandbox.docker.volume import HOME, WORKSPACE, Volume, helper_container

_PROGRAMS = "/usr/local/bin"
_COPY_AT_START = 4
"""The copy takes about as long as it saves in three trials, so a short run goes without.

A run's first container holds no trial: it only asks which model they will use.
"""


class FuseBypass:
    """Supplies the volumes that keep a container's busy folders off fuse-overlayfs."""

    def __init__(
        self, api: APIClient, image: str, programs: Volume, labels: dict[str, str]
    ) -> None:
        """`programs` is an empty volume that lasts as long as the run."""
        self._api = api
        self._image = image
        self._programs = Mount(_PROGRAMS, programs.name, read_only=True)
        self._labels = labels
        self._starts = itertools.count(1)
        self._shared: list[Mount] = []
        self._once = threading.Lock()
        self._copier = threading.Thread(target=self._copy, daemon=True)

    def start_copy(self) -> None:
        """Begin the copy in the background. A long run does so at once, while a core is idle."""
        with self._once:
            if self._copier.ident is None:
                self._copier.start()

    def close(self) -> None:
        if self._copier.ident is not None:
            self._copier.join()

    def mounts(self, *, with_workspace: bool) -> list[Mount]:
        """Return one container's mounts. The engine fills empty volumes from the image."""
        if next(self._starts) >= _COPY_AT_START:
            self.start_copy()
            self._copier.join()  # Waiting for the copy is quicker than starting without it.
        own = (HOME, "/tmp", WORKSPACE) if with_workspace else (HOME, "/tmp")
        return [*self._shared, *(Mount(path, None, labels=self._labels) for path in own)]

    def _copy(self) -> None:
        with (
            suppress(*ENGINE_ERRORS),  # Without the copy, trials are only slower.
            helper_container(self._api, self._programs, self._image, self._labels),
        ):
            self._shared = [self._programs]
