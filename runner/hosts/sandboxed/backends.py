"""Chooses where a run's sandboxes are: on Ray, in Docker, or in temp folders."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from runner.errors import UsageError
from runner.hosts.base import RunContext
from runner.hosts.features import refuse_scripts
from runner.hosts.sandboxed.agent import Agent
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.results.run import Isolation
from runner.sandbox.base import Sandbox, SandboxBackend
from runner.sandbox.docker.recipe import ImageSpec
from runner.sandbox.local.backend import NOTICE, local_backend
from runner.sandbox.local.spawner import inherited_env
from runner.suite.model import Suite

if TYPE_CHECKING:  # It loads Docker's library, which a local run does without.
    from runner.hosts.sandboxed.containers import CaseContainers

_ASSUMED_MEMORY = 2 * 2**30
_LONG_RUN = 5
"""From this many cases on, work that speeds up every container is done at the start."""


@dataclass(frozen=True)
class ChosenBackend:
    open: Callable[[Path, Path], AbstractContextManager[SandboxBackend]]
    """Takes the run's temp folder and the project's snapshot."""
    identity: Callable[[], str | None]
    """What its sandboxes are made from, such as an image's id. None where that is not known."""
    is_local: bool = False
    containers: "CaseContainers | None" = None


class LazyBackend(ExitStack):
    """Opens the chosen backend on first use, so that a run that reuses all starts no container."""

    def __init__(self, chosen: ChosenBackend, scratch: Path, snapshot: Path) -> None:
        super().__init__()
        self.identity = chosen.identity
        self.snapshot = snapshot
        self.isolation: Isolation = "local" if chosen.is_local else "docker"
        self.containers = chosen.containers
        self._open = partial(chosen.open, scratch, snapshot)
        self._opening = threading.Lock()
        self._backend: SandboxBackend | None = None

    def start(self) -> SandboxBackend:
        with self._opening:
            if self._backend is None:
                self._backend = self.enter_context(self._open())
                if self.containers:
                    self.containers.prepare(self._backend)
            return self._backend

    @property
    def engine(self) -> str | None:
        return self._backend.engine if self._backend else None

    @property
    def image(self) -> str | None:
        return self._backend.image if self._backend else None

    @property
    def memory(self) -> int:
        return self._backend.memory if self._backend else _ASSUMED_MEMORY

    def sandbox(
        self, *, sealed: bool = False, names: bool = True, label: str = ""
    ) -> AbstractContextManager[Sandbox]:
        return self.start().sandbox(sealed=sealed, names=names, label=label)


def choose_backend(agent: Agent, options: SandboxedOptions, context: RunContext) -> ChosenBackend:
    """Pick Ray, Docker or local. Raises for an option that the backend cannot honour."""
    _check_container_flags(options, context)
    if options.ray is not None:
        return _ray(agent, options, context)
    if options.isolation != "local":
        from runner.sandbox.docker.engine import EngineAbsent

        try:
            return _docker(agent, options, context)
        except EngineAbsent:
            # Only where there is no Docker at all. One that is merely stopped stops the run.
            if options.isolation == "docker":
                raise
            context.notice("Docker is not installed, nor is Podman, so trials run on this machine.")
    return _local(options, context)


def _image(agent: Agent, options: SandboxedOptions, context: RunContext) -> ImageSpec:
    return replace(agent.image(options), packages=context.suite.packages)


def _ray(agent: Agent, options: SandboxedOptions, context: RunContext) -> ChosenBackend:
    from runner.sandbox.ray.connection import connect

    if options.isolation == "local" or options.claude:
        raise UsageError(
            "--ray runs trials in containers on the cluster's nodes, and not on this machine.",
            fix="Use it with `evalrun docker`, and without --claude.",
        )
    _refuse_containers(context.suite, "on Ray", fix="Leave out --ray, and use --shard.")
    connect(options.ray or "")
    from runner.sandbox.ray.actor import ContainerSpec
    from runner.sandbox.ray.backend import ray_backend

    spec = ContainerSpec(_image(agent, options, context), options.memory_mb * 2**20)
    return ChosenBackend(
        lambda _, snapshot: ray_backend(spec, snapshot, context.notice, context.warn),
        identity=lambda: None,  # Each node builds or pulls an image of its own.
    )


def _docker(agent: Agent, options: SandboxedOptions, context: RunContext) -> ChosenBackend:
    from runner.hosts.sandboxed.containers import CaseContainers
    from runner.sandbox.docker.backend import docker_backend
    from runner.sandbox.docker.building import DockerImage
    from runner.sandbox.docker.engine import connect
    from runner.sandbox.docker.image import ensure_image

    client = connect()
    if options.claude:
        raise UsageError(
            "--claude names a program on this machine, and these trials run in a container.",
            fix="Use --claude-version or --image, or run them locally.",
        )

    memory, is_long = options.memory_mb * 2**20, len(context.suite.cases) >= _LONG_RUN

    @cache
    def image() -> DockerImage:
        return ensure_image(client, _image(agent, options, context), progress=context.notice)

    return ChosenBackend(
        lambda _, snapshot: docker_backend(client, image(), snapshot, memory, is_long_run=is_long),
        identity=lambda: image().id,
        containers=CaseContainers(client.api, lambda: image().id, options, context),
    )


def _local(options: SandboxedOptions, context: RunContext) -> ChosenBackend:
    suite = context.suite
    _refuse_containers(suite, "in local mode", fix="Use `evalrun docker`.")
    if (options.network or suite.network) == "none":
        raise UsageError(
            "Local mode cannot cut the network.", fix="Use `evalrun docker`, or --network full."
        )
    if options.image or options.claude_version:
        raise UsageError(
            "--image and --claude-version need Docker.", fix="Locally, use --claude PATH."
        )
    if not options.allow_scripts:
        refuse_scripts(suite, fix="Read them and pass --allow-scripts, or use `evalrun docker`.")
    if suite.packages:
        context.warn(
            "The suite's packages are installed only in Docker; here they must be present."
        )
    context.notice(NOTICE)
    return ChosenBackend(
        local_backend, lambda: ascii((sys.platform, inherited_env())), is_local=True
    )


def _refuse_containers(suite: Suite, where: str, *, fix: str) -> None:
    if cases := [case.id for case in suite.cases if case.container]:
        raise UsageError(
            f"{suite.path}: case {', '.join(cases[:10])} needs a container of its own, "
            f"which it cannot have {where}.",
            fix=fix,
        )


def _check_container_flags(options: SandboxedOptions, context: RunContext) -> None:
    containers = [case.container for case in context.suite.cases if case.container]
    has_images = any(it.image or it.dockerfile for it in containers)
    if unset := [name for name in options.pass_env if name not in os.environ]:
        raise UsageError(f"--pass-env {unset[0]}: no such variable is set.", fix="Set it first.")
    if wrong := [rule for rule in options.base_images if not rule.rpartition("=")[2].strip()]:
        raise UsageError(f"--base-image {wrong[0]!r} names no image.", fix="Write OLD=NEW, or NEW.")
    if options.base_images and not has_images:
        context.warn("--base-image has no effect: no case has an image of its own.")
    if options.pass_env and not containers:
        context.warn("--pass-env has no effect: it fills only the variables of Harbor tasks.")
    if context.suite.packages and has_images:
        context.warn("The suite's packages are not installed into a case's own image.")
