"""What a case can ask of a trial. These are only declarations; `grading` evaluates them."""

from typing import Annotated, Any, Literal

from pydantic import Field

from runner.record import Record


class Target(Record):
    """The text that a check looks at: by default the final answer."""

    source: Literal["answer", "trace", "created_paths", "file", "mock_calls"] = "answer"
    path: str | None = None


class CallPattern(Record):
    """Matches a tool call. An `mcp__server__` prefix on the call's name is optional.

    `arguments` is a recursive subset of the input, in which {"$pattern", "$flags"} matches a
    string by regex. `input_pattern` is searched in the input as compact JSON.
    """

    name: str
    arguments: dict[str, Any] | None = None
    input_pattern: str | None = None


class _Check(Record):
    name: str | None = None
    negate: bool = False
    weight: float = Field(default=1.0, gt=0)
    skill_arm_only: bool = False
    """True of a check that only the skill itself can satisfy: left out when arms are compared."""


class Contains(_Check):
    type: Literal["contains"] = "contains"
    text: str
    ignore_case: bool = False
    target: Target = Target()


class Regex(_Check):
    type: Literal["regex"] = "regex"
    pattern: str
    flags: str = ""
    count: int | None = None
    """Exactly this many matches, where it is set."""
    target: Target = Target()


class SkillFired(_Check):
    type: Literal["skill_fired"] = "skill_fired"
    skill: str | None = None
    """None stands for the skill under test."""


class ToolCalled(_Check):
    type: Literal["tool_called"] = "tool_called"
    call: CallPattern | None = None
    """None counts every call."""
    min: int = 1
    max: int | None = None


class ToolOrder(_Check):
    """The calls occur in this order, with gaps allowed."""

    type: Literal["tool_order"] = "tool_order"
    calls: tuple[CallPattern, ...]
    first_calls: bool = False
    """Compare only each pattern's first match."""


class OnlyTools(_Check):
    type: Literal["only_tools"] = "only_tools"
    tools: tuple[str, ...]


class FileExists(_Check):
    type: Literal["file_exists"] = "file_exists"
    path: str
    """A path or glob in the workspace."""
    created: bool = False
    """Count only a file that the agent made."""


class FileContains(_Check):
    type: Literal["file_contains"] = "file_contains"
    path: str
    text: str


class JsonSchema(_Check):
    type: Literal["json_schema"] = "json_schema"
    definition: dict[str, Any]
    target: Target = Target()


class MaxCost(_Check):
    type: Literal["max_cost"] = "max_cost"
    usd: float


class MaxTurns(_Check):
    type: Literal["max_turns"] = "max_turns"
    turns: int


class Script(Record):
    """Shell text that the suite brings, run in the workspace."""

    text: str
    timeout: float = 120


class Command(_Check):
    """Passes where the script exits 0. It enters the sandbox only after the agent has ended."""

    type: Literal["command"] = "command"
    script: Script


class Judge(_Check):
    """A claim in prose, for a model to judge."""

    type: Literal["judge"] = "judge"
    criteria: str
    reference: str | None = None
    threshold: float | None = None
    """Pass by score, at this or above, in place of the judge's own verdict."""
    target: Target | None = None
    """None shows the judge the whole trial."""


Check = Annotated[
    Contains
    | Regex
    | SkillFired
    | ToolCalled
    | ToolOrder
    | OnlyTools
    | FileExists
    | FileContains
    | JsonSchema
    | MaxCost
    | MaxTurns
    | Command
    | Judge,
    Field(discriminator="type"),
]
