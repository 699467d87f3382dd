"""What the sandboxed host needs to know about an agent CLI.

An agent is three small things, from the longest-lived to the shortest:

- `Agent`: a static description, which `registry.py` finds by name.
- `AgentDriver`: what it keeps for the length of a run.
- `AgentSession`: one trial's process, from its command line to its trace.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Protocol

from runner.auth.credentials import Credential, Credentials
from runner.catalog.skill import Skill
from runner.gateway.profile import ApiProfile
from runner.hosts.base import RunContext
from runner.hosts.sandboxed.command_mocks import CommandMocks
from runner.hosts.sandboxed.options import SandboxedOptions
from runner.hosts.sandboxed.responder import Responder
from runner.hosts.sandboxed.routes import ModelRoute, ModelRoutes
from runner.hosts.sandboxed.staging.layout import Layout
from runner.hosts.sandboxed.staging.stager import StagedFiles
from runner.sandbox.base import Sandbox, SandboxBackend
from runner.sandbox.docker.recipe import ImageSpec
from runner.trace import Trace
from runner.trial import Trial


@dataclass(frozen=True)
class AgentContext:
    """What a driver is given for a run."""

    options: SandboxedOptions
    run: RunContext
    backend: SandboxBackend
    routes: ModelRoutes
    executable: str
    """The agent's program, as it is started inside a sandbox."""

    @property
    def is_local(self) -> bool:
        return self.backend.isolation == "local"

    @contextmanager
    def empty_sandbox(self, *, sealed: bool) -> Iterator[tuple[Sandbox, ModelRoute]]:
        """A sandbox with no trial in it, for asking the agent about itself."""
        with (
            self.backend.sandbox(sealed=sealed, names=False) as sandbox,
            self.routes.into(sandbox, sealed=sealed, in_container=not self.is_local) as route,
        ):
            yield sandbox, route


@dataclass(frozen=True)
class TrialSandbox:
    """A sandbox that holds a trial's files, and has a route to the model."""

    trial: Trial
    sandbox: Sandbox
    staged: StagedFiles
    route: ModelRoute
    mocks: CommandMocks
    responder: Responder


class AgentSession(Protocol):
    @property
    def env(self) -> Mapping[str, str]:
        """The variables that the agent's process gets beyond the sandbox's own."""

    def shell_command(self) -> str:
        """Shell text that runs the agent as the trial would, for `evalrun shell`."""

    def start(self) -> None:
        """Launch the agent, after the case's set-up. It must not act before `converse`."""

    def converse(self, transcript: BinaryIO, on_reply: Callable[[], None]) -> Trace:
        """Send the prompts, copy the redacted output to `transcript`, and return the trace.

        It calls `on_reply` as soon as the model has begun to answer.
        """


class AgentDriver(Protocol):
    """Trials call it from several threads."""

    def preflight(self, *, sealed: bool) -> dict[str, str]:
        """Warn of what bears on spending, and return details for the results, such as the model."""

    def runs_code_at_start(self, trial: Trial) -> bool:
        """Whether starting the agent runs the user's code, such as a plugin's MCP server."""

    def session(self, box: TrialSandbox) -> AgentSession:
        """Called before the case's set-up scripts run."""


@dataclass(frozen=True)
class Agent:
    name: str
    """Its key in the registry."""
    title: str
    """Its name in messages."""
    command: str
    """Its program's name in the image."""
    layout: Layout
    find_executable: Callable[[SandboxedOptions], Path]
    """For local trials. Raises UnavailableError if it is not installed."""
    image: Callable[[SandboxedOptions], ImageSpec]
    """The image that has the agent. The host adds the suite's packages."""
    find_credentials: Callable[[SandboxedOptions], Credentials]
    """Raises CredentialError, with the fix, where the user has none."""
    api: Callable[[Credential], ApiProfile]
    """The model API that the agent calls with this credential, for the gateway."""
    skill_warnings: Callable[[Sequence[Skill]], Iterable[str]]
    """What would keep these skills from firing in this agent, found with no model."""
    driver: Callable[[AgentContext], AgentDriver]
    default_env: Mapping[str, str] = field(default_factory=dict)
    """Variables of the sandbox that a case's `env` may override."""
    lacks: frozenset[str] = frozenset()
    """The keys of a case that it cannot honour, of `runner.hosts.features.FEATURES`."""
    tools: frozenset[str] | None = None
    """Which of Claude Code's tool names its calls go by. None for all of them."""
    refusals: Callable[[SandboxedOptions, RunContext], Iterable[str]] = lambda *_: ()
    """Whatever else the run asks that it cannot do, each as a clause: "it has no ..."."""
    can_seal: bool = True
    """False where evalrun does not know its API, so that queries are not sealed by default."""
