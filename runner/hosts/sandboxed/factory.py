"""Opens the sandboxed host for a run. Whatever cannot work is refused here, before any spending."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from runner.auth.credentials import Credentials
from runner.errors import UsageError
from runner.hosts.base import Host, RunContext
from runner.hosts.features import cannot_run, required_tools, unsupported_keys
from runner.hosts.sandboxed.agent import Agent, AgentContext
from runner.hosts.sandboxed.backends import LazyBackend, choose_backend
from runner.hosts.sandboxed.host import SandboxedHost, SeveralAgents
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.hosts.sandboxed.registry import load_agent
from runner.hosts.sandboxed.routes import ModelRoutes
from runner.hosts.sandboxed.staging.stager import Stager, snapshot_project
from runner.sandbox.scratch import scratch_folder
from runner.suite.model import Case, Kind


@contextmanager
def open_host(options: SandboxedOptions, context: RunContext) -> Iterator[Host]:
    """Open a host for each agent of the run."""
    agents = list(contexts_by_agent(options, context))
    with ExitStack() as stack:
        hosts = {
            own.arms[0].agent: stack.enter_context(open_agent(agent, options, own))
            for agent, own in agents
        }
        yield SeveralAgents(hosts) if len(hosts) > 1 else next(iter(hosts.values()))


def contexts_by_agent(
    options: SandboxedOptions, context: RunContext
) -> Iterator[tuple[Agent, RunContext]]:
    """Yield each agent with its own arms, after refusing what it cannot do."""
    for name in dict.fromkeys(arm.agent for arm in context.arms):
        agent = load_agent(name)
        own = replace(context, arms=tuple(arm for arm in context.arms if arm.agent == name))
        if problems := list(dict.fromkeys(_unsupported(agent, options, own))):
            fix = "Take that out, or choose other cases with --case or --tag."
            raise cannot_run(agent.title, context.suite, problems, fix=fix)
        for arm in own.arms:
            for warning in () if arm.reference else agent.skill_warnings(arm.all_skills):
                context.warn(warning)
        yield agent, own


def _unsupported(agent: Agent, options: SandboxedOptions, context: RunContext) -> Iterator[str]:
    yield from agent.refusals(options, context)
    for case in context.suite.cases if agent.lacks or agent.tools is not None else ():
        yield from unsupported_keys(case, agent.lacks)
        wanted = {name for check in case.checks for name in required_tools(check)}
        absent = sorted(name for name in wanted - (agent.tools or wanted) if name[:1].isupper())
        if absent:
            yield f"case {case.id} expects a call of {', '.join(absent)}, which it does not have"


@contextmanager
def open_agent(
    agent: Agent,
    options: SandboxedOptions,
    context: RunContext,
    credentials: Credentials | None = None,
    *,
    starts_agent: bool = True,
) -> Iterator[SandboxedHost]:
    """Open the host. Without `starts_agent`, the agent need not be installed on this machine."""
    suite = context.suite
    chosen = choose_backend(agent, options, context)
    executable = agent.find_executable(options) if chosen.is_local and starts_agent else None
    network, can_seal = options.network or suite.network, not chosen.is_local

    def is_sealed(case: Case) -> bool:
        wanted = options.network or (case.container and case.container.network) or suite.network
        return wanted == "none" or (
            wanted is None and can_seal and agent.can_seal and case.kind is Kind.TRIGGER
        )

    sealing = any(map(is_sealed, suite.cases))
    if options.allow_hosts and (network == "full" or not can_seal):
        raise UsageError(
            "--allow-host applies only to sealed trials.", fix="Add --network none, in Docker."
        )
    if options.allow_hosts and not sealing:  # Only a warning, as a shard may hold only tasks.
        context.warn("--allow-host limits no task: without --network none, tasks reach every host.")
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
