"""A copy-on-write workspace, for projects that are too large to copy for every trial."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from docker import APIClient
from docker.types import DriverConfig, Mount

from runner.sandbox.docker.volume import WORKSPACE, Volume, new_volume

UPPER = "/mnt/.evalrun-changes"
_WORK = "/mnt/.evalrun-work"


@contextmanager
def overlay_mounts(
    api: APIClient, project: Volume, labels: dict[str, str]
) -> Iterator[list[Mount]]:
    """The engine mounts it, so the container needs no privilege. A rootless engine may refuse."""
    with ExitStack() as stack:
        upper, work = (stack.enter_context(new_volume(api, labels)) for _ in range(2))
        layers = f"lowerdir={project.folder},upperdir={upper.folder},workdir={work.folder}"
        # Without redirect_dir, renaming one of the project's folders fails.
        options = {"type": "overlay", "device": "overlay", "o": f"{layers},redirect_dir=on"}
        driver = DriverConfig("local", options)
        yield [
            Mount(WORKSPACE, None, no_copy=True, labels=labels, driver_config=driver),
            # Copying from the image's empty folder makes it, and so the workspace, the agent's.
            Mount(UPPER, upper.name, read_only=True),
            # Unused inside, but a volume that is in no container could be pruned under us.
            Mount(_WORK, work.name, read_only=True, no_copy=True),
        ]
