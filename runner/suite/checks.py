"""The data types of checks. read/checks/ builds them, and `grading` evaluates them."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from runner.record import Record


class Target(Record):
    """The text that a check looks at: by default the final answer."""

    source: Literal["answer", "trace", "created_paths", "file", "mock_calls"] = "answer"
    path: str | None = None
    """For `file`: a path, or a glob, which is satisfied by any one file that it matches."""
    part: Literal["all", "first_line", "after_first_line"] = "all"
    """The first line is the first that is not blank."""


class CallPattern(Record):
    """Matches a tool call. An `mcp__server__` prefix on the call's name is optional.

    `arguments` is a recursive subset of the input: an object may have more keys, while a list
    must have the same length and order. An object whose keys all start with `$` is a constraint,
    all of which must hold: `$pattern` (with `$flags`) and `$contains` on a string; `$gt`, `$gte`,
    `$lt` and `$lte` on a number; `$type` (string, number, boolean, array, object or null);
    `$in`, a list of the values allowed; and `$any`, which asks only that the key be there.

    `input_pattern` is searched in the input as compact JSON.
    """

    name: str
    arguments: dict[str, Any] | None = None
    input_pattern: str | None = None


class ExpectedCall(Record):
    call: CallPattern
    optional: bool = False
    result: Any = None
    """Where set, the call's result (parsed, if it is JSON) matches this as arguments do."""


class CallGroup(Record):
    """Steps that take up one unbroken stretch of calls, in this order or in any."""

    ordered: bool = True
    steps: tuple["ExpectedCall | CallGroup", ...]


class _Check(Record):
    name: str | None = None
    negate: bool = False
    weight: float = Field(default=1.0, gt=0)
    skill_arm_only: bool = False
    """True of a check that only the skill itself can satisfy: left out when arms are compared."""
    gate: bool = False
    """Passing it earns nothing, and failing it scores the whole trial 0."""


class Contains(_Check):
    type: Literal["contains"] = "contains"
    text: str
    ignore_case: bool = False
    target: Target = Target()


class Equals(_Check):
    """The text equals `value`, less white space at both ends.

    A value that is not a string is compared with the text parsed as JSON. After a direct MCP
    call it may instead equal the whole result, its `structuredContent` or its `content`.
    """

    type: Literal["equals"] = "equals"
    value: Any
    target: Target = Target()


class Sanitizer(Record):
    """Takes out what changes from run to run: by regex, or by removing fields from JSON.

    Every match of `pattern` becomes the literal `replacement`. `remove` holds dotted paths; the
    JSON is then written again with an indent of 2, and text that is not JSON stays as it is.
    """

    pattern: str | None = None
    replacement: str = ""
    remove: tuple[str, ...] = ()


class Snapshot(_Check):
    """After each sanitizer in turn, the text equals a stored one, as in `Equals`."""

    type: Literal["snapshot"] = "snapshot"
    file: str
    text: str | None
    """None where the file was not found, and the check is then not measured."""
    sanitizers: tuple[Sanitizer, ...] = ()
    target: Target = Target()


class Size(_Check):
    """The text has between `min_bytes` and `max_bytes` of UTF-8, both included."""

    type: Literal["size"] = "size"
    min_bytes: int = 0
    max_bytes: int | None = None
    target: Target = Target()


class IsError(_Check):
    """The last tool call came back as an error; after a direct call, one whose text is the answer.

    With no call at all it fails, so that its negation passes.
    """

    type: Literal["is_error"] = "is_error"


class Regex(_Check):
    """The pattern is found. `patterns.compile_pattern` compiles it with its flags."""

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


class EveryCall(_Check):
    """Each call of the tool that `call` names also matches the rest of `call`. None need occur."""

    type: Literal["every_call"] = "every_call"
    call: CallPattern


class OnlyTools(_Check):
    type: Literal["only_tools"] = "only_tools"
    tools: tuple[str, ...]


class CallSequence(_Check):
    """The trial's tool calls are exactly these steps: none missing, none between, none left over.

    With no steps, no tool may be called. An optional step takes one call or none.
    """

    type: Literal["call_sequence"] = "call_sequence"
    steps: tuple[ExpectedCall | CallGroup, ...]


class ToolScore(_Check):
    """Scores the share of `expected` that some call matches (1 where there are none).

    It takes off 0.5, once, if any call matches one of `forbidden`, and never goes below 0. The
    check passes at 1; below that its score still counts towards the case's `pass_score`.
    """

    type: Literal["tool_score"] = "tool_score"
    expected: tuple[CallPattern, ...] = ()
    forbidden: tuple[CallPattern, ...] = ()


class Asked(_Check):
    """The agent put questions to the user, through a tool or by ending its turn on them."""

    type: Literal["asked"] = "asked"
    about: str | None = None
    """Count only the questions that hold this phrase, in any letter case."""
    min: int = 1
    max: int | None = None
    before: tuple[CallPattern, ...] = ()
    """Count only the questions that came before the first of these calls."""
    before_acting: bool = False
    """Count only the questions that came before the first call that can change something."""


class CommandCalled(_Check):
    """A mocked command was called while the agent worked."""

    type: Literal["command_called"] = "command_called"
    command: str
    match: str | None = None
    """A regex, searched in the arguments joined by spaces."""
    input_pattern: str | None = None
    """A regex, searched in the call's standard input."""
    min: int = 1
    max: int | None = None


class FileExists(_Check):
    type: Literal["file_exists"] = "file_exists"
    path: str
    """A path or glob in the workspace."""
    created: bool = False
    """Count only a file that the agent made."""
    folder: bool = False
    """Look for a folder, which may be empty, and not for a file."""


class FileContains(_Check):
    type: Literal["file_contains"] = "file_contains"
    path: str
    """A path, or a glob, which is satisfied by any one file that it matches."""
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


class ScriptHome(Record):
    """A skill or `evals` folder, of which a copy is in the sandbox while a script runs."""

    folder: Path
    scripts: dict[str, str] = {}
    """Maps each script's path in the shell text to its path within `folder`."""
    is_skill: bool = False


class Placement(Record):
    """How a script runs that expects its folder at a fixed path of the case's own container."""

    path: str
    user: str | None = None
    """None is the image's user."""
    env: dict[str, str] = {}
    """Variables whose values may name the host's, as `variables.py` describes."""
    network: bool | None = None
    """None leaves the network as the agent has it."""


class Script(Record):
    """Shell text that the suite brings, run in the workspace."""

    text: str
    """Run by the interpreter that its `#!` line names, else by bash."""
    timeout: float = 120
    folder: Path | None = None
    """For a script that looks beside itself: a copy of this is there only while it runs."""
    name: str = "script"
    """Its path within `folder`."""
    homes: tuple[ScriptHome, ...] = ()
    """Where the scripts that its text runs are, unless the workspace has them."""
    placement: Placement | None = None


class Command(_Check):
    """Passes where the script exits 0. It enters the sandbox only after the agent has ended."""

    type: Literal["command"] = "command"
    script: Script


class Verifier(_Check):
    """A Harbor task's tests. The reward file that they write is the score, and 1 passes."""

    type: Literal["verifier"] = "verifier"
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
    votes: int | None = None
    """How many judgements to ask for, where the suite says."""
    partial_credit: bool = False
    """Its score from 0 to 1 counts towards the trial's score, in place of 1 or 0 by verdict."""


Check = Annotated[
    Contains
    | Equals
    | Snapshot
    | Size
    | IsError
    | Regex
    | SkillFired
    | ToolCalled
    | ToolOrder
    | EveryCall
    | OnlyTools
    | CallSequence
    | ToolScore
    | Asked
    | CommandCalled
    | FileExists
    | FileContains
    | JsonSchema
    | MaxCost
    | MaxTurns
    | Command
    | Verifier
    | Judge,
    Field(discriminator="type"),
]
