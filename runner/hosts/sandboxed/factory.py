"""Opens the sandboxed host for a run. Whatever cannot work is refused here, before any spending."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from runner.auth.credentials import Credentials
from runner.errors import UsageError
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.agent import AgentContext
from runner.hosts.sandboxed.backends import LazyBackend, choose_backend
from runner.hosts.sandboxed.host import SandboxedHost
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.hosts.sandboxed.registry import DEFAULT_AGENT, load_agent
from runner.hosts.sandboxed.routes import ModelRoutes
from runner.hosts.sandboxed.staging.stager import Stager, snapshot_project
from runner.sandbox.scratch import scratch_folder
from runner.suite.model import Case, Kind


@contextmanager
def open_host(
    options: SandboxedOptions,
    context: RunContext,
    credentials: Credentials | None = None,
    *,
    starts_agent: bool = True,
) -> Iterator[SandboxedHost]:
    """Open the host. Without `starts_agent`, the agent need not be installed on this machine."""
    agent, suite = load_agent(DEFAULT_AGENT), context.suite
    chosen = choose_backend(agent, options, context)
    executable = agent.find_executable(options) if chosen.is_local and starts_agent else None
    network, can_seal = options.network or suite.network, not chosen.is_local

    def is_sealed(case: Case) -> bool:
        return network == "none" or (network is None and can_seal and case.kind is Kind.TRIGGER)

    sealing = any(map(is_sealed, suite.cases))
    if options.allow_hosts and (network == "full" or not can_seal):
        raise UsageError(
            "--allow-host applies only to sealed trials.", fix="Add --network none, in Docker."
        )
    if options.allow_hosts and not sealing:  # Only a warning, as a shard may hold only tasks.
        context.warn("--allow-host limits no task: without --network none, tasks reach every host.")
    for arm in context.arms:
        for warning in () if arm.reference else agent.skill_warnings(arm.all_skills):
            context.warn(warning)
    credentials = credentials or agent.find_credentials(options)
    context.notice(f"Using {credentials.current().label}.")

    with ExitStack() as stack:
        api, hosts = agent.api(credentials.current()), (*suite.allow_hosts, *options.allow_hosts)
        routes = stack.enter_context(
            ModelRoutes(credentials, api, context.redactor, hosts, sealing)
        )
        scratch = stack.enter_context(scratch_folder())
        snapshot = snapshot_project(context, agent.layout, scratch)
        backend = LazyBackend(chosen, scratch, snapshot)
        stack.push(backend)
        stager = Stager(context, agent.layout, snapshot, hooks=options.allow_scripts or can_seal)
        for_agent = AgentContext(
            options, context, backend, routes, str(executable or agent.command)
        )
        yield SandboxedHost(agent, for_agent, backend, stager, is_sealed)
