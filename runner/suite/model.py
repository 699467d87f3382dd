"""Suite and Case: what every reader produces, whatever the file looked like."""

import json
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from runner.errors import FailureKind
from runner.record import Record
from runner.suite.checks import Check, Command, Script, Verifier

Network = Literal["full", "none"]


class Kind(StrEnum):
    """What a case needs in order to run."""

    TASK = "task"
    TRIGGER = "trigger"
    DESKTOP = "desktop"
    MCP_DIRECT = "mcp_direct"
    MCP_HOST = "mcp_host"
    BROWSER = "browser"
    COMPUTER = "computer"


class Fixture(Record):
    """A file or folder to place at `path` in the workspace, from `source` or inline `content`.

    With neither, it was not found: a warning on reading, and an error for its case in a run.
    """

    path: str
    source: Path | None = None
    content: str | None = None


class McpServer(Record):
    """A server over stdio (`command`) or HTTP (`url`)."""

    command: str | None = None
    args: tuple[str, ...] = ()
    env: dict[str, str] = {}
    url: str | None = None
    headers: dict[str, str] = {}


class MockTool(Record):
    """An MCP tool with a fixed reply, in which `{{input.x}}` is filled in."""

    server: str
    name: str
    reply: str
    description: str = ""
    input_schema: dict[str, Any] = {"type": "object"}
    is_error: bool = False
    files: dict[str, str] = {}
    """The texts that `{{file:fixtures/{input.x}.json}}` in the reply can choose, by that name."""


class CommandReply(Record):
    stdout: str = ""
    stderr: str = ""
    exit_code: int = 0


class CommandMock(Record):
    """Stands in for a program on the trial's PATH, for the calls whose arguments it matches."""

    command: str
    match: str | None = None
    """A regex, searched in the arguments joined by spaces. None matches every call."""
    replies: tuple[CommandReply, ...]
    """One for each call in turn. The last one repeats."""


class UserPersona(Record):
    """The user that a model plays. The agent sees only what that user says."""

    description: str
    facts: tuple[str, ...] = ()
    goal: str | None = None
    max_turns: int = 10


class DirectCall(Record):
    """A call of one tool, with its arguments."""

    tool: str
    arguments: dict[str, Any] = {}

    def describe(self) -> str:
        return f"{self.tool}({json.dumps(self.arguments, ensure_ascii=False)})"


class PastTurn(Record):
    """A message or a finished tool call that the model is shown as having already happened."""

    role: Literal["user", "assistant", "tool"]
    text: str = ""
    """The message, or the tool's result."""
    call: DirectCall | None = None


class Container(Record):
    """A case's own container. With neither `image` nor `dockerfile`, the standard image is used."""

    image: str | None = None
    dockerfile: Path | None = None
    context: Path | None = None
    """The folder that the Dockerfile copies from."""
    skills: str | None = None
    """The folder in `context` that holds the skills. It is empty for an arm that lacks them."""
    build_timeout: float | None = None
    workdir: str | None = None
    user: str | None = None
    cpus: float | None = None
    memory_mb: int | None = None
    network: Network | None = None
    project: bool = True
    """Whether the project is copied into the working folder."""
    env: dict[str, str] = {}
    """Variables whose values may name the host's, as `variables.py` describes."""


class CaseFault(Record):
    """Why a case cannot run. Its trials are errors, and nothing is spent on them."""

    kind: FailureKind
    message: str


class Case(Record):
    """One test: a prompt, the environment that it runs in, and the checks on its result."""

    id: str
    prompt: str
    kind: Kind = Kind.TASK
    tags: tuple[str, ...] = ()
    followups: tuple[str, ...] = ()
    """Further user turns, each sent when the one before has been answered."""

    checks: tuple[Check, ...] = ()
    expected_output: str | None = None
    """Background for the judge."""
    should_trigger: bool | None = None
    """Decides a trigger query. On a task it is only a label, backed by a `skill_fired` check."""
    skill: str | None = None
    """The name of the skill that it is about. None where it is about several, or none."""
    fault: CaseFault | None = None
    acceptable_skills: tuple[str, ...] = ()
    """Other skills whose firing satisfies a should-trigger query as well."""
    forbidden_skills: tuple[str, ...] = ()
    """Other skills whose firing fails the query, whether or not its own should fire."""
    no_skill: bool = False
    """True of a should-not-trigger query in a routing set: none of its skills may fire."""
    runs: int | None = None
    pass_rate: float = 1.0
    """The share of its trials that must pass."""
    pass_score: float | None = None
    """The weighted score at which a trial passes. None asks that every check pass."""

    files: tuple[Fixture, ...] = ()
    overlays: tuple[Path, ...] = ()
    """Folders laid over the workspace, in order."""
    setup: tuple[Script, ...] = ()
    teardown: tuple[Script, ...] = ()
    solution: tuple[Script, ...] = ()
    """Does the task in the agent's place. Only `evalrun prove` runs it."""
    env: dict[str, str] = Field(default_factory=dict)
    container: Container | None = None

    model: str | None = None
    timeout: float | None = None
    max_turns: int | None = None
    allowed_tools: tuple[str, ...] | None = None
    """None permits every tool."""
    disallowed_tools: tuple[str, ...] = ()
    append_system_prompt: str | None = None
    history: Path | None = None
    """A Claude Code session file that the prompt continues."""
    plugins: tuple[Path, ...] = ()
    mcp_servers: dict[str, McpServer] = Field(default_factory=dict)
    mocks: tuple[MockTool, ...] = ()
    command_mocks: tuple[CommandMock, ...] = ()
    """The first that matches a call answers it."""
    answers: dict[str, str] = Field(default_factory=dict)
    """The reply to each question that holds this phrase, in any letter case."""
    user: UserPersona | None = None

    call: DirectCall | None = None
    provider: str | None = None
    """Whose API serves `model` in a tool loop, as the suite wrote it."""
    before_prompt: tuple[PastTurn, ...] = ()
    after_prompt: tuple[PastTurn, ...] = ()
    """With `before_prompt`, the conversation that a tool loop starts from. Checks ignore it."""
    start_page: str | None = None
    external_host: dict[str, Any] = Field(default_factory=dict)
    """The `externalHost` block as written; the desktop host validates it."""
    apps: tuple[str, ...] = ()
    """The only desktop apps that the agent may act on. Empty allows any."""

    @property
    def is_interactive(self) -> bool:
        """Whether something replies to the agent's questions."""
        return bool(self.answers or self.user) and self.kind is not Kind.TRIGGER

    def map_scripts(self, change: Callable[[Script], Script]) -> "Case":
        """Return the case with `change` applied to each script, including those of its checks."""
        return self.replace(
            setup=tuple(map(change, self.setup)),
            teardown=tuple(map(change, self.teardown)),
            solution=tuple(map(change, self.solution)),
            checks=tuple(
                check.replace(script=change(check.script))
                if isinstance(check, Command | Verifier)
                else check
                for check in self.checks
            ),
        )


class Packages(Record):
    """The packages to install in the container."""

    apt: tuple[str, ...] = ()
    pip: tuple[str, ...] = ()
    npm: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.apt or self.pip or self.npm)


class Include(Record):
    """Which normally excluded files the project's snapshot keeps."""

    ignored: bool = False
    env_files: bool = False
    agent_config: bool = False
    git_history: bool = False


class Suite(Record):
    """A set of cases, with the settings that apply to the whole run."""

    name: str
    path: Path
    format: str = "evalrun"
    cases: tuple[Case, ...]
    sources: tuple[Path, ...] = ()
    """Every file and folder that holds an answer key, and that the agent must not see."""
    skill: Path | None = None
    """The skill or plugin that the suite names or lies in, or the folder that holds them all."""
    subjects: dict[str, Path] = {}
    """By case id: the skill, plugin or folder of skills that the case is about."""
    empty_workspace: bool = False
    """Its cases start from nothing, unless the user names a project."""
    packages: Packages = Packages()
    include: Include = Include()
    network: Network | None = None
    allow_hosts: tuple[str, ...] = ()
    base_url: str | None = None
    server: McpServer | None = None
    warnings: tuple[str, ...] = ()

    @property
    def folder(self) -> Path:
        """Where its relative paths start."""
        return self.path if self.path.is_dir() else self.path.parent
