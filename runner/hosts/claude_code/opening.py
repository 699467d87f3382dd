"""Making Claude Code ready for a run: everything that can be refused is refused here."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from runner.access.claude_settings import unfollowed_network_settings
from runner.access.credentials import Credentials, find_credentials
from runner.access.health import expiry_warning
from runner.errors import UsageError
from runner.hosts.base import Job
from runner.hosts.claude_code.binary import find_claude
from runner.hosts.claude_code.host import ClaudeCodeHost
from runner.hosts.claude_code.options import ClaudeCodeOptions
from runner.hosts.claude_code.preflight import obstacles
from runner.hosts.claude_code.routes import Routes
from runner.hosts.features import refuse_scripts
from runner.hosts.staging import Stager, snapshot_project
from runner.sandbox import local
from runner.sandbox.base import Backend
from runner.sandbox.scratch import scratch_folder
from runner.suite.model import Case, Kind

OpenBackend = Callable[[Path, Path], AbstractContextManager[Backend]]
"""From the run's temp folder and the snapshot."""


@contextmanager
def open_for_run(options: ClaudeCodeOptions, job: Job) -> Iterator[ClaudeCodeHost]:
    """Also tells the user what bears on the money that is about to be spent."""
    with open_host(options, job) as host:
        if not host.credential.is_scripted:
            for warning in (expiry_warning(host.credential), unfollowed_network_settings()):
                if warning:
                    job.warn(warning)
            host.resolve_models()
        yield host


@contextmanager
def open_host(
    options: ClaudeCodeOptions, job: Job, credentials: Credentials | None = None
) -> Iterator[ClaudeCodeHost]:
    network = options.network or job.suite.network
    open_backend, can_seal = _choose_backend(options, job)

    def is_sealed(case: Case) -> bool:
        return network == "none" or (network is None and can_seal and case.kind is Kind.TRIGGER)

    sealing = any(map(is_sealed, job.suite.cases))
    allow_hosts = (*job.suite.allow_hosts, *options.allow_hosts)
    if options.allow_hosts and (network == "full" or not can_seal):
        raise UsageError(
            "--allow-host applies only to sealed trials.", fix="Add --network none, in Docker."
        )
    if options.allow_hosts and not sealing:  # No fault in a shard that was dealt only tasks.
        job.warn("--allow-host limits no task: without --network none, tasks reach every host.")
    for arm in job.arms:
        for obstacle in () if arm.reference else obstacles(arm.all_skills):
            job.warn(obstacle)
    credentials = credentials or find_credentials(cloud=options.cloud)
    job.notice(f"Using {credentials.current().label}.")

    with ExitStack() as stack:
        routes = stack.enter_context(Routes(credentials, job.redactor, allow_hosts, sealing))
        scratch = stack.enter_context(scratch_folder())
        snapshot = snapshot_project(job, scratch)
        backend = stack.enter_context(open_backend(scratch, snapshot))
        stager = Stager(job, snapshot, hooks=options.allow_scripts or backend.isolation != "local")
        yield ClaudeCodeHost(options, job, backend, routes, stager, is_sealed)


def _choose_backend(options: ClaudeCodeOptions, job: Job) -> tuple[OpenBackend, bool]:
    """Also says whether that backend can cut the network."""
    if options.ray is not None:
        from runner.hosts.claude_code.on_ray import ray_opener

        return ray_opener(options, job), True
    if options.isolation != "local":
        from runner.sandbox.docker.engine import EngineAbsent

        try:
            return _docker(options, job), True
        except EngineAbsent:
            # Only where there is no Docker at all. One that is merely stopped stops the run.
            if options.isolation == "docker":
                raise
            job.notice("Docker is not installed, nor is Podman, so trials run on this machine.")
    return _local(options, job), False


def _docker(options: ClaudeCodeOptions, job: Job) -> OpenBackend:
    from runner.sandbox.docker.backend import docker_backend
    from runner.sandbox.docker.engine import connect
    from runner.sandbox.docker.image import ensure_image

    client = connect()
    if options.claude:
        raise UsageError(
            "--claude names a program on this machine, and these trials run in a container.",
            fix="Use --claude-version or --image, or run them locally.",
        )

    def open_backend(_: Path, snapshot: Path) -> AbstractContextManager[Backend]:
        image = ensure_image(
            client,
            image=options.image,
            claude_version=options.claude_version,
            packages=job.suite.packages,
            progress=job.notice,
        )
        return docker_backend(client, image, snapshot, options.memory_mb * 2**20)

    return open_backend


def _local(options: ClaudeCodeOptions, job: Job) -> OpenBackend:
    if (options.network or job.suite.network) == "none":
        raise UsageError(
            "Local mode cannot cut the network.", fix="Use `evalrun docker`, or --network full."
        )
    if options.image or options.claude_version:
        raise UsageError(
            "--image and --claude-version need Docker.", fix="Locally, use --claude PATH."
        )
    if not options.allow_scripts:
        refuse_scripts(
            job.suite, fix="Read them and pass --allow-scripts, or use `evalrun docker`."
        )
    if job.suite.packages:
        job.warn("The suite's packages are installed only in Docker; here they must be present.")
    claude = str(find_claude(options.claude))
    job.notice(local.NOTICE)
    return lambda scratch, snapshot: local.local_backend(scratch, snapshot, claude)
