"""The read-only volume that brings the agent and the guest's Python into a case's own image.

Nothing in it is on PATH, so the task's programs see the image as its author built it.
"""

import threading
from contextlib import ExitStack
from pathlib import Path

from docker import APIClient
from docker.types import Mount

from runner.errors import FailureKind, TrialError
from runner.sandbox.docker import fill_toolkit
from runner.sandbox.docker.cleanup import remove_container
from runner.sandbox.docker.volume import new_volume
from runner.text import one_line

TOOLKIT = "/opt/evalrun"
_HOME = f"{TOOLKIT}/python"
PYTHON = f"{_HOME}/start"
PYTHON_WITHOUT_A_SHELL = (
    *(f"{_HOME}/lib/ld.so", "--library-path", f"{_HOME}/lib", f"{_HOME}/bin/python3"),
)
_FILL_TIMEOUT_S = 600


class Toolkit(ExitStack):
    """Fills the volume from the agent's image on first use, and removes it at the end."""

    def __init__(self, api: APIClient, image: str, labels: dict[str, str]) -> None:
        super().__init__()
        self._api, self._image, self._labels = api, image, labels
        self._filling = threading.Lock()
        self._volume: str | None = None

    def mount(self) -> Mount:
        with self._filling:
            self._volume = self._volume or self._fill()
        return Mount(TOOLKIT, self._volume, read_only=True, no_copy=True)

    def _fill(self) -> str:
        api = self._api
        volume = self.enter_context(new_volume(api, self._labels)).name
        # The engine starts an empty volume off with what the image has in that folder.
        config = api.create_host_config(mounts=[Mount(TOOLKIT, volume)], network_mode="none")
        script = Path(fill_toolkit.__file__).read_text(encoding="utf-8")
        container = api.create_container(
            self._image,
            entrypoint=["python3", "-I", "-c", script, TOOLKIT],
            user="0",
            host_config=config,
            labels=self._labels,
        )["Id"]
        # It stays until the end, since a volume that is in no container could be pruned.
        self.callback(remove_container, api, container)
        api.start(container)
        if api.wait(container, timeout=_FILL_TIMEOUT_S)["StatusCode"]:
            cause = one_line(api.logs(container)[-300:].decode(errors="replace"), 300)
            raise TrialError(
                FailureKind.SETUP_FAILED,
                f"The agent could not be copied out of its image: {cause}",
                fix="Check the engine's disk with `evalrun doctor`.",
            )
        return volume
