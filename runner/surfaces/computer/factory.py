"""Chooses and opens a backend. This module can be imported without the `computer` extra."""

import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from runner.errors import UnavailableError, UsageError
from runner.extras import install_fix
from runner.surfaces.computer.backend import ComputerBackend
from runner.surfaces.computer.cua import CuaBackend
from runner.surfaces.computer.driver import find_driver, start_driver

BackendName = Literal["cua", "noop"]


def driver_for(backend: BackendName, chosen: Path | None) -> Path | None:
    """Return the driver's path, or None for the noop backend."""
    if backend == "noop" and chosen:
        raise UsageError("The noop backend starts no driver.", fix="Drop --driver.")
    if find_spec("PIL") is None:
        raise UnavailableError("Computer use is not installed.", fix=install_fix("computer"))
    return find_driver(chosen) if backend == "cua" else None


@asynccontextmanager
async def open_backend(
    driver: Path | None, env: Mapping[str, str], apps: Sequence[str]
) -> AsyncIterator[ComputerBackend]:
    if driver is None:
        from runner.surfaces.computer.noop import NoopBackend

        yield NoopBackend(apps)
        return
    async with start_driver(driver, env) as started:
        if sys.platform != "linux":
            yield CuaBackend(started)
            return
        from runner.surfaces.computer.atspi import open_bus
        from runner.surfaces.computer.cua_linux import LinuxBackend

        async with open_bus(env) as bus:
            yield LinuxBackend(started, bus)


async def driver_version(driver: Path) -> str:
    """Start the driver without a desktop to get its version. This also checks its tools."""
    async with start_driver(driver, {}) as started:
        return started.version
