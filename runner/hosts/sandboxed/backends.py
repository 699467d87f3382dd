"""Chooses where a run's sandboxes are: on Ray, in Docker, or in temp folders."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from runner.errors import UsageError
from runner.hosts.base import RunContext
from runner.hosts.features import refuse_scripts
from runner.hosts.sandboxed.agent import Agent
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.sandbox.base import SandboxBackend
from runner.sandbox.docker.recipe import ImageSpec
from runner.sandbox.local.backend import NOTICE, local_backend


@dataclass(frozen=True)
class ChosenBackend:
    open: Callable[[Path, Path], AbstractContextManager[SandboxBackend]]
    """Takes the run's temp folder and the project's snapshot."""
    is_local: bool = False


def choose_backend(agent: Agent, options: SandboxedOptions, context: RunContext) -> ChosenBackend:
    """Pick Ray, Docker or local. Raises for an option that the backend cannot honour."""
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
    connect(options.ray or "")
    from runner.sandbox.ray.actor import ContainerSpec
    from runner.sandbox.ray.backend import ray_backend

    spec = ContainerSpec(_image(agent, options, context), options.memory_mb * 2**20)
    return ChosenBackend(
        lambda _, snapshot: ray_backend(spec, snapshot, context.notice, context.warn)
    )


def _docker(agent: Agent, options: SandboxedOptions, context: RunContext) -> ChosenBackend:
    from runner.sandbox.docker.backend import docker_backend
    from runner.sandbox.docker.engine import connect
    from runner.sandbox.docker.image import ensure_image

    client = connect()
    if options.claude:
        raise UsageError(
            "--claude names a program on this machine, and these trials run in a container.",
            fix="Use --claude-version or --image, or run them locally.",
        )

    def open_backend(_: Path, snapshot: Path) -> AbstractContextManager[SandboxBackend]:
        image = ensure_image(client, _image(agent, options, context), progress=context.notice)
        return docker_backend(client, image, snapshot, options.memory_mb * 2**20)

    return ChosenBackend(open_backend)


def _local(options: SandboxedOptions, context: RunContext) -> ChosenBackend:
    suite = context.suite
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
    return ChosenBackend(local_backend, is_local=True)
