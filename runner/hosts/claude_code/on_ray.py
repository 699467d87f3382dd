"""`--ray`: the containers are on a cluster's nodes, and this machine needs no engine."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from runner.errors import UsageError
from runner.hosts.base import Job
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.sandbox.base import Backend
from runner.sandbox.ray.connection import connect


def ray_opener(
    options: ClaudeCodeOptions, job: Job
) -> Callable[[Path, Path], AbstractContextManager[Backend]]:
    if options.isolation == "local" or options.claude:
        raise UsageError(
            "--ray runs trials in containers on the cluster's nodes, and not on this machine.",
            fix="Use it with `evalrun docker`, and without --claude.",
        )
    connect(options.ray or "")

    from runner.sandbox.ray.backend import ray_backend
    from runner.sandbox.ray.keeper import Order

    memory = options.memory_mb * 2**20
    order = Order(options.image, options.claude_version, job.suite.packages, memory)
    return lambda _, snapshot: ray_backend(order, snapshot, job.notice, job.warn)
