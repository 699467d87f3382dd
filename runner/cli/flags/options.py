"""The flags that commands share, in groups.

A command takes a group as one parameter, and `flattened` spreads it out for typer.
"""

import inspect
from collections.abc import Callable, Container
from dataclasses import dataclass, is_dataclass
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command so that typer sees each field of its dataclass parameters as a flag."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        n: p.annotation for n, p in declared.items() if is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def wrapper(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members[name]})
        command(**values)

    flat = [
        member.replace(kind=member.KEYWORD_ONLY)
        for name, parameter in declared.items()
        for member in (members[name].values() if name in groups else [parameter])
    ]
    wrapper.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return wrapper


def field_values(group: Any, *, without: Container[str] = ()) -> dict[str, Any]:
    """Return a group's values by field name, with each enum member as a plain string."""
    values = {name: value for name, value in vars(group).items() if name not in without}
    return {name: v.value if isinstance(v, StrEnum) else v for name, v in values.items()}


def flag(panel: str | None, text: str, *names: str, **settings: Any) -> Any:
    """Declare an option with help `text`, listed under the heading `panel`."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("it must be a number above 0.")
    return value


def fraction(value: float | None) -> float | None:
    if value is not None and not 0 <= value <= 1:
        raise typer.BadParameter("it must be from 0 to 1, such as 0.9.")
    return value


def _jobs(value: str | None) -> str | None:
    if value is not None and value != "auto" and not (value.isdecimal() and int(value) > 0):
        raise typer.BadParameter("it must be a number above 0, or auto.")
    return value


def jobs_flag(text: str) -> Any:
    return flag(HOW, text, "--jobs", "-j", metavar="N|auto", callback=_jobs)


def job_count(jobs: str) -> int | None:
    return None if jobs == "auto" else int(jobs)


def _shard(value: str | None) -> str | None:
    number, _, of = (value or "1/1").partition("/")
    if not (number.isdecimal() and of.isdecimal() and 1 <= int(number) <= int(of)):
        raise typer.BadParameter("it must be like 2/5, counted from 1.")
    return value


class Network(StrEnum):
    FULL = "full"
    NONE = "none"


class JudgeProvider(StrEnum):
    ANTHROPIC = "anthropic"
    OPENAI = "openai"


class Effort(StrEnum):
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"
    XHIGH = "xhigh"
    MAX = "max"


class StopAt(StrEnum):
    NEVER = "never"
    NEAR_LIMIT = "near-limit"
    EXTRA_USAGE = "extra-usage"


class Isolation(StrEnum):
    AUTO = "auto"
    DOCKER = "docker"
    LOCAL = "local"


WHAT, HOW, GRADING, COMPARING, SANDBOX = "What runs", "How", "Grading", "Comparing", "Sandbox"
LOOP = "Tool loop"

Paths = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[PATH]...",
        help="A suite, skill, plugin or repository, or the name of one. Default: this folder.",
    ),
]
MoreSuites = Annotated[
    list[str] | None, flag(None, "The same as a PATH. Repeatable.", "--suite", metavar="X")
]
RunName = Annotated[str, typer.Argument(help="A run's folder, its id or a prefix, or `latest`.")]
Cases = Annotated[
    list[str] | None, flag(WHAT, "Only this case; * is a wildcard. Repeatable.", metavar="ID")
]
Tags = Annotated[list[str] | None, flag(WHAT, "Only cases with this tag. Repeatable.")]
FixtureRoot = Annotated[
    Path | None,
    flag(None, "The project that holds the fixtures.", metavar="DIR", exists=True, file_okay=False),
]
SuiteName = Annotated[
    str, flag(None, "A suite file or folder, a skill folder, or a name.", "--suite", metavar="X")
]
SkillPath = Annotated[
    Path | None,
    flag(None, "The skill or plugin. Default: the suite's.", "--skill", exists=True, metavar="DIR"),
]
Out = Annotated[
    Path | None,
    flag(None, "Where runs are kept. Default: ~/.evalrun/runs.", "--out", metavar="DIR"),
]
AsJson = Annotated[bool, flag(None, "Print JSON, and nothing else.", "--json")]
MaxCost = Annotated[
    float | None,
    flag(HOW, "Cost limit for the run, including the judge.", metavar="USD", callback=positive),
]
Jobs = Annotated[str, jobs_flag("Trials to run in parallel.")]
Project = Annotated[
    Path | None, flag(WHAT, "What the agent works on. Default: the git repository.", metavar="DIR")
]
Agents = Annotated[
    list[str] | None,
    flag(
        WHAT,
        "claude-code, codex, copilot, vibe, or a profile's name or file. Repeat it to compare.",
        "--agent",
        metavar="AGENT",
    ),
]
IsolationFlag = Annotated[
    Isolation, flag(SANDBOX, "Where trials run. auto uses Docker if installed.", "--isolation")
]


@dataclass(frozen=True)
class RunFlags:
    """The flags of every command that runs trials."""

    out: Out = None
    as_json: AsJson = False
    dry_run: Annotated[bool, flag(None, "Show what would run, and stop.", "--dry-run")] = False
    case: Cases = None
    tag: Tags = None
    shard: Annotated[
        str | None, flag(WHAT, "Run only shard I of N.", metavar="I/N", callback=_shard)
    ] = None
    project: Project = None
    model: Annotated[list[str] | None, flag(WHAT, "The model. Repeat it to compare.")] = None
    runs: Annotated[
        int | None,
        flag(
            HOW,
            "Trials per case. Default: 1 for a task, 3 for a trigger query.",
            min=1,
            metavar="N",
        ),
    ] = None
    jobs: Jobs = "auto"
    timeout: Annotated[
        float | None,
        flag(
            HOW,
            "Time limit per trial. Default: 600 for a task, 180 for a trigger query.",
            metavar="SECONDS",
            callback=positive,
        ),
    ] = None
    max_turns: Annotated[
        int | None, flag(HOW, "Maximum model turns per trial.", min=1, metavar="N")
    ] = None
    retries: Annotated[int, flag(HOW, "Retries on transient errors.", min=0, metavar="N")] = 2
    max_cost: MaxCost = None
    min_pass_rate: Annotated[
        float | None,
        flag(GRADING, "Exit 0 if this share of cases passes.", metavar="0..1", callback=fraction),
    ] = None


@dataclass(frozen=True)
class JudgeFlags:
    judge: Annotated[bool, flag(GRADING, "Have a model judge prose expectations.")] = True
    judge_model: Annotated[str | None, flag(GRADING, "The model that judges.")] = None
    judge_provider: Annotated[
        JudgeProvider,
        flag(GRADING, "The judge's API. openai means any compatible API at OPENAI_BASE_URL."),
    ] = JudgeProvider.ANTHROPIC
    judge_context: Annotated[
        int | None,
        flag(
            GRADING,
            "The judge's context window, which limits its input. Default: its model's.",
            min=4000,
            metavar="TOKENS",
        ),
    ] = None
    judge_votes: Annotated[int, flag(GRADING, "Judge votes per trial.", min=1, metavar="N")] = 1
    user_model: Annotated[
        str | None, flag(GRADING, "The model that plays a case's `user`. Default: the judge's.")
    ] = None
    pairwise: Annotated[
        bool, flag(COMPARING, "Have the judge blindly compare the arms' outputs.", "--pairwise")
    ] = False


@dataclass(frozen=True)
class CompareFlags:
    baseline: Annotated[bool, flag(COMPARING, "Also run each task without the skill.")] = False
    against: Annotated[
        str | None, flag(COMPARING, "Also run this skill version.", metavar="PATH_OR_GIT_REF")
    ] = None
    alongside: Annotated[
        list[Path] | None,
        flag(COMPARING, "Install these skills too. Repeatable.", exists=True, metavar="DIR"),
    ] = None


@dataclass(frozen=True)
class ReuseFlags:
    reuse: Annotated[
        bool, flag(HOW, "Take over stored trials whose inputs are unchanged.", "--reuse")
    ] = False
    reuse_max_age: Annotated[
        float, flag(HOW, "Reuse no trial older than this.", metavar="DAYS", callback=positive)
    ] = 7
    changed_since: Annotated[
        str | None,
        flag(WHAT, "Only the cases that changes since this can affect.", metavar="GIT_REF"),
    ] = None


@dataclass(frozen=True)
class TriggerFlags:
    threshold: Annotated[
        float,
        flag(GRADING, "Trigger rate that counts as firing.", metavar="0..1", callback=fraction),
    ] = 0.5
    adaptive: Annotated[
        bool, flag(HOW, "Repeat each query until its verdict is clear.", "--adaptive")
    ] = False


@dataclass(frozen=True)
class SandboxFlags:
    """The flags of the commands that run an agent CLI."""

    agent: Agents = None

    effort: Annotated[
        Effort | None, flag(WHAT, "How hard the model thinks. Default: the agent's.")
    ] = None
    stop_at: Annotated[
        StopAt, flag(HOW, "Stop when a subscription nears its limit, or starts paid usage.")
    ] = StopAt.NEVER
    network: Annotated[
        Network | None,
        flag(
            SANDBOX, "Network access. Default: none for trigger queries in Docker, otherwise full."
        ),
    ] = None
    allow_host: Annotated[
        list[str] | None,
        flag(SANDBOX, "Allow this host despite --network none. Repeatable.", metavar="NAME"),
    ] = None
    image: Annotated[str | None, flag(SANDBOX, "Docker: use this image.")] = None
    base_image: Annotated[
        list[str] | None,
        flag(
            SANDBOX, "Docker: replace the base of cases' images. Repeatable.", metavar="[OLD=]NEW"
        ),
    ] = None
    pass_env: Annotated[
        list[str] | None,
        flag(SANDBOX, "Docker: let tasks read this variable. Repeatable.", metavar="NAME"),
    ] = None
    claude_version: Annotated[str | None, flag(SANDBOX, "Docker: Claude Code's version.")] = None
    memory: Annotated[int, flag(SANDBOX, "Docker: memory per trial.", min=64, metavar="MB")] = 4096
    ray: Annotated[
        str | None, flag(SANDBOX, "Docker: run on this Ray cluster.", metavar="HOST:PORT|auto")
    ] = None
    claude: Annotated[Path | None, flag(SANDBOX, "Local: the Claude Code to run.")] = None
    allow_scripts: Annotated[
        bool, flag(SANDBOX, "Local: run the suite's scripts as your user.", "--allow-scripts")
    ] = False
    builtin_skills: Annotated[bool, flag(SANDBOX, "Keep the agent's built-in skills.")] = True
    cloud: Annotated[bool, flag(SANDBOX, "Use Bedrock or Vertex settings.", "--cloud")] = False


def one_agent(flags: SandboxFlags) -> tuple[str, ...]:
    if len(agents := tuple(flags.agent or ())) > 1:
        raise typer.BadParameter("this command takes one agent.", param_hint="--agent")
    return agents


def named_paths(paths: list[str] | None, suites: list[str] | None) -> list[str]:
    return [*(paths or ()), *(suites or ())] or ["."]


class AgentPattern(StrEnum):
    SINGLE = "single"
    ORCHESTRATOR = "orchestrator"
    ORCHESTRATOR_EXECUTOR = "orchestrator-executor"
    """The same pattern, as metadata.json names it."""


class Provider(StrEnum):
    ANTHROPIC = "anthropic"
    OPENAI = "openai"
    OPENAI_RESPONSES = "openai-responses"


@dataclass(frozen=True)
class LoopFlags:
    agent: Annotated[
        list[AgentPattern] | None, flag(LOOP, "Agent pattern; repeat to compare. Default: single.")
    ] = None
    provider: Annotated[
        Provider | None,
        flag(LOOP, "The model's API. openai means any compatible API at OPENAI_BASE_URL."),
    ] = None
    executor_model: Annotated[
        str | None, flag(LOOP, "The executors' model. Default: the orchestrator's.")
    ] = None
    executor_provider: Annotated[
        Provider | None, flag(LOOP, "The executors' API. Default: the orchestrator's.")
    ] = None
    executor_max_turns: Annotated[
        int, flag(LOOP, "Maximum executor turns per instruction.", min=1, metavar="N")
    ] = 15
    images: Annotated[bool, flag(LOOP, "Show the model the images that tools return.")] = True
    context_tokens: Annotated[
        int | None,
        flag(
            LOOP,
            "The context window. Default: 200000 on anthropic, else learnt from the API.",
            min=1000,
            metavar="N",
        ),
    ] = None
    max_tokens: Annotated[
        int,
        flag(LOOP, "Maximum output tokens per turn, including thinking.", min=1, metavar="N"),
    ] = 16_000
    verbatim: Annotated[
        bool,
        flag(LOOP, "Pass on all tools and untruncated results, unlike Claude Code.", "--verbatim"),
    ] = False
    plain_cases: Annotated[
        bool, flag(LOOP, "mcp, browser: also run cases that name no server or page.")
    ] = True
    pass_score: Annotated[
        float | None,
        flag(GRADING, "The score at which a trial passes.", metavar="0..1", callback=fraction),
    ] = None

    def for_request(self) -> dict[str, Any]:
        """Keywords for `make_request`."""
        agents = (agent.removesuffix("-executor") for agent in self.agent or ())
        return {"agents": tuple(dict.fromkeys(agents)), "pass_score": self.pass_score}

    def for_host(self) -> dict[str, Any]:
        """Keywords for a subclass of `LoopOptions`."""
        return field_values(self, without=("agent", "pass_score"))
