"""The flags that commands share, in groups.

A command takes a group as one parameter, and `flattened` spreads it out for typer.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        n: p.annotation for n, p in declared.items() if is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def regrouping(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members[name]})
        command(**values)

    flat = [
        member.replace(kind=member.KEYWORD_ONLY)
        for name, parameter in declared.items()
        for member in (members[name].values() if name in groups else [parameter])
    ]
    regrouping.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    regrouping.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouping


def flag(panel: str | None, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("it must be a number above 0.")
    return value


def share(value: float | None) -> float | None:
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
    flag(HOW, "A ceiling for the run, judge included.", metavar="USD", callback=positive),
]
Jobs = Annotated[str, jobs_flag("Trials at once.")]
Project = Annotated[
    Path | None, flag(WHAT, "What the agent works on. Default: the git repository.", metavar="DIR")
]
IsolationFlag = Annotated[
    Isolation, flag(SANDBOX, "auto is Docker where it is installed.", "--isolation")
]


@dataclass(frozen=True)
class RunFlags:
    """For every command that runs trials."""

    out: Out = None
    as_json: AsJson = False
    dry_run: Annotated[bool, flag(None, "Show what would run, and stop.", "--dry-run")] = False
    case: Annotated[
        list[str] | None, flag(WHAT, "Only this case; * matches. Repeatable.", metavar="ID")
    ] = None
    tag: Annotated[list[str] | None, flag(WHAT, "Only cases with this tag. Repeatable.")] = None
    shard: Annotated[
        str | None, flag(WHAT, "Only this part of the cases.", metavar="I/N", callback=_shard)
    ] = None
    project: Project = None
    model: Annotated[list[str] | None, flag(WHAT, "The model. Repeat it to compare.")] = None
    runs: Annotated[
        int | None, flag(HOW, "Trials a case. Default: 1, or 3 a query.", min=1, metavar="N")
    ] = None
    jobs: Jobs = "auto"
    timeout: Annotated[
        float | None,
        flag(HOW, "A trial's limit. Default: 600, or 180.", metavar="SECONDS", callback=positive),
    ] = None
    max_turns: Annotated[
        int | None, flag(HOW, "A trial's limit on the model's turns.", min=1, metavar="N")
    ] = None
    retries: Annotated[int, flag(HOW, "Tries after a passing fault.", min=0, metavar="N")] = 2
    max_cost: MaxCost = None
    min_pass_rate: Annotated[
        float | None,
        flag(GRADING, "Exit 0 if this share of cases passes.", metavar="0..1", callback=share),
    ] = None


@dataclass(frozen=True)
class JudgeFlags:
    judge: Annotated[bool, flag(GRADING, "Have a model judge prose expectations.")] = True
    judge_model: Annotated[str | None, flag(GRADING, "The model that judges.")] = None
    judge_provider: Annotated[
        JudgeProvider,
        flag(GRADING, "The judge's API. openai is any compatible one, at OPENAI_BASE_URL."),
    ] = JudgeProvider.ANTHROPIC
    judge_context: Annotated[
        int | None,
        flag(
            GRADING,
            "The judge's window, which sets how much it is shown. Default: its model's.",
            min=4000,
            metavar="TOKENS",
        ),
    ] = None
    judge_votes: Annotated[int, flag(GRADING, "Judgements a trial.", min=1, metavar="N")] = 1
    pairwise: Annotated[
        bool, flag(COMPARING, "Have the judge compare the arms' outputs blind.", "--pairwise")
    ] = False


@dataclass(frozen=True)
class CompareFlags:
    baseline: Annotated[bool, flag(COMPARING, "Also run each task without the skill.")] = False
    against: Annotated[
        str | None, flag(COMPARING, "Also run another version.", metavar="PATH_OR_GIT_REF")
    ] = None
    alongside: Annotated[
        list[Path] | None,
        flag(COMPARING, "Install these skills too. Repeatable.", exists=True, metavar="DIR"),
    ] = None


@dataclass(frozen=True)
class TriggerFlags:
    threshold: Annotated[
        float,
        flag(
            GRADING, "The rate at which a query counts as firing.", metavar="0..1", callback=share
        ),
    ] = 0.5
    adaptive: Annotated[
        bool, flag(HOW, "Run each query until its verdict is settled.", "--adaptive")
    ] = False


@dataclass(frozen=True)
class ClaudeFlags:
    """For the commands that run Claude Code."""

    effort: Annotated[
        Effort | None, flag(WHAT, "How hard the model thinks. Default: Claude Code's.")
    ] = None
    stop_at: Annotated[
        StopAt, flag(HOW, "Stop when a subscription nears its limit, or starts paid usage.")
    ] = StopAt.NEVER
    network: Annotated[
        Network | None, flag(SANDBOX, "Default: none for trigger checks in Docker, else full.")
    ] = None
    allow_host: Annotated[
        list[str] | None,
        flag(SANDBOX, "A host that sealed trials may reach. Repeatable.", metavar="NAME"),
    ] = None
    image: Annotated[str | None, flag(SANDBOX, "Docker: use this image.")] = None
    claude_version: Annotated[str | None, flag(SANDBOX, "Docker: build on this version.")] = None
    memory: Annotated[int, flag(SANDBOX, "Docker: a trial's memory.", min=64, metavar="MB")] = 4096
    ray: Annotated[
        str | None, flag(SANDBOX, "Docker: run on this Ray cluster.", metavar="HOST:PORT|auto")
    ] = None
    claude: Annotated[Path | None, flag(SANDBOX, "Local: the Claude Code to run.")] = None
    allow_scripts: Annotated[
        bool, flag(SANDBOX, "Local: run the suite's own scripts, as you.", "--allow-scripts")
    ] = False
    builtin_skills: Annotated[bool, flag(SANDBOX, "Let built-in skills compete.")] = True
    cloud: Annotated[bool, flag(SANDBOX, "Pass Bedrock or Vertex settings through.", "--cloud")] = (
        False
    )
